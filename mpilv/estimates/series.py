"""Each run's densities over time, on the whole lattice or in a region."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np
import xarray as xr

from mpilv.base.errors import InputError
from mpilv.estimates.datasets import is_weighted, place_of, require
from mpilv.estimates.intervals import symmetric
from mpilv.estimates.means import mean_of
from mpilv.estimates.options import count_option
from mpilv.estimates.runs import Block, Point, Window
from mpilv.estimates.tables import NoAnswer, Table, estimate
from mpilv.estimates.weights import ratio_of_sums

EMPTY = "empty sites"  # no species has a space in its name
_FEWEST_EVEN = 8
_UNEVEN = "the samples are not evenly spaced; record at a fixed interval"


def require_counts(results: xr.Dataset, region: str | None) -> None:
    require(results, "counts" if region is None else "region_counts")


def with_counts(results: xr.Dataset, region: str | None, last_state: bool = False) -> xr.Dataset:
    """The same check. Where no counts were recorded, the last states give the last step's.

    It passes weighted ensembles too, for `series_at`.
    """
    if is_weighted(results) and region is None and not last_state:
        require(results)
        return results
    if last_state:
        require(results, "final_counts")
        if region is not None:
            raise InputError("the last state is not kept by region; leave out region or last_state")
        if "counts" not in results:
            steps = np.unique(results["steps"].values)
            time = xr.DataArray(steps[np.isfinite(steps)].astype(np.int64), dims="time")
            counts = results["final_counts"].where(results["end_time"] == time)
            results = results.assign(
                counts=counts.transpose(..., "time", "species", missing_dims="ignore")
            )
            results = results.assign_coords(time=time)
    require_counts(results, region)
    return results


def with_empty(point: Point) -> list[str]:
    """The species' labels, and one more for empty sites."""
    model = point.job_point.model
    if not model.exclusive:
        raise InputError(
            f"empty sites cannot be told from counts: {model.kind} lets sites be shared"
        )
    if not set(model.species_names) <= set(point.labels("species")):
        raise InputError("counting empty sites needs all species; leave out the selection")
    return [*point.labels("species"), EMPTY]


def add_empty(counts: np.ndarray, sites: np.ndarray | float) -> np.ndarray:
    recorded = np.isfinite(counts).any(axis=-1, keepdims=True)
    rest = sites - np.nansum(counts, axis=-1, keepdims=True)
    return np.concatenate([counts, np.where(recorded, rest, np.nan)], axis=-1)


def forcing_period(point: Point, period: float | None) -> float:
    """`period` if given, or else the length of the job's seasonal cycle."""
    if period is not None:
        if not 0 < period < np.inf:
            raise InputError(f"period must be above 0, not {period}")
        return period
    seasons = [s for s in point.job_point.model.seasons().values() if not (s.constant or s.once)]
    if not seasons or any(season.random or season.end < math.inf for season in seasons):
        raise NoAnswer("the job has no periodic season; give period")
    periods = [Fraction(sum(season.lengths)).limit_denominator(10**6) for season in seasons]
    return math.lcm(*(p.numerator for p in periods)) / math.gcd(*(p.denominator for p in periods))


class Series:
    """Counts with the axes (run, time, species), and the `sites` that make them densities."""

    def __init__(self, point: Point, region: str | None, empty: bool = False) -> None:
        self.point, self.empty = point, empty
        self.species = with_empty(point) if empty else list(point.labels("species"))
        self.chosen: dict[str, int] = {}
        if region is None:
            self.name, self.axis = "counts", "time"
            self.sites = float(point.constant("sites"))
        else:
            self.name, self.axis = "region_counts", "region_time"
            self.chosen = {"region": place_of(point.results, "region", region)}
            self._own_sites = point.extents("region_sites", **self.chosen)
            self.sites = float(self._own_sites.mean())
            if not self.sites > 0:
                raise NoAnswer(f"the region '{region}' has no sites")

    def window(self, start: float | None, stop: float | None, *, whole: bool = True) -> Window:
        return self.point.window(self.name, self.axis, start, stop, whole=whole)

    def late_window(
        self, start: float | None, stop: float | None, periods: int | None, period: float | None
    ) -> Window:
        """The window, or the last `periods` whole periods of it."""
        if periods is None:
            if period is not None:
                raise InputError("period needs periods: how many of them to average over")
            return self.window(start, stop)
        length = count_option("periods", periods) * forcing_period(self.point, period)
        window = self.window(start or 0, stop)
        if window.times[-1] - length < window.times[0]:
            raise NoAnswer(f"{periods} periods take {length:g} steps, more than the window has")
        first = np.searchsorted(window.times, window.times[-1] - length, "right")
        if not window[max(first - 2, 0) :].is_regular:
            raise NoAnswer(_UNEVEN)
        return window[first:]

    def even_window(self, start: float | None, stop: float | None) -> Window:
        return evenly_spaced(self.window(start, stop))

    def blocks(self, window: Window, values_per_sample: int = 1) -> Iterator[Block]:
        span = int(window.places[-1] - window.places[0]) + 1
        return self.point.blocks(span * len(self.species) * values_per_sample)

    def counts(self, block: Block, window: Window) -> np.ndarray:
        times = {self.axis: window.places}
        counts = block.read(self.name, self.axis, "species", **times, **self.chosen)
        if self.chosen:
            counts = counts / block.read("region_samples", self.axis, **times)[..., None]
            counts *= self.sites / self._own_sites[block.runs, None, None]
        if self.point.rule.last_state:
            last = block.read("final_counts", "species")[:, None]
            counts = np.where(block.held(window)[..., None], last, counts)
        if self.empty:
            counts = add_empty(counts, self.sites)
        return counts

    def densities(self, window: Window) -> Iterator[np.ndarray]:
        return (self.counts(block, window) / self.sites for block in self.blocks(window))

    def density(self, window: Window) -> Table:
        counts = (self.counts(block, window) for block in self.blocks(window))
        coords = {"time": window.times, "species": self.species}
        found = mean_of(counts, self.point.bundles).divided_by(self.sites)
        return self.point.counted(found.estimate("density", coords), window.reach)

    def samples(self, block: Block, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """Counts by run and sample, and the weight of each in a mean over the window."""
        return self.counts(block, window), block.counts_at(window.reach) * window.weights

    def averages(self, window: Window) -> Iterator[np.ndarray]:
        """Each run's densities, averaged over time."""
        weights = None if window.is_regular else window.weights
        return (np.average(densities, 1, weights) for densities in self.densities(window))

    def late_density(self, window: Window) -> Table:
        found = mean_of(self.averages(window), self.point.bundles)
        table = found.estimate("late density", {"species": self.species})
        return self.point.counted(table, window.end)

    def unbroken(self, window: Window) -> Iterator[np.ndarray]:
        """Densities, with NaN throughout for a run that lacks any of the window."""
        for densities in self.densities(window):
            yield np.where(np.isnan(densities).any(axis=1, keepdims=True), np.nan, densities)


class WeightedSeries(Series):
    """Of the survivors in weighted ensembles."""

    def __init__(self, point: Point, empty: bool) -> None:
        sought = point.job_point.rare.species
        ends_with_any = point.job_point.stop == "any" or point.job_point.model.ENDS_WITH_ANY_SPECIES
        if sought and point.rule.survivors not in (False, None, sought) and not ends_with_any:
            fix = 'leave out survivors, or put stop = "any" in the job'
            raise InputError(f"these ensembles count a walker while {sought} lives; {fix}")
        point.must_live = []  # Walkers that lose one are gone already.
        super().__init__(point, None, empty)
        self.name = "weighted_counts"

    def _sums(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """Of weight times density, and of weight."""
        point, times = self.point, {"time": window.places}
        left = point.per_run("surviving_weight", "time", **times)[..., None]
        sums = point.per_run(self.name, "time", "species", **times) / self.sites
        return add_empty(sums, left) if self.empty else sums, left

    def _estimate(self, name: str, coords: dict[str, Any], *sums: np.ndarray) -> Table:
        (value, error), runs = ratio_of_sums(*sums), len(sums[0])
        interval = symmetric(value, error, runs)
        found = estimate(f"{name} of survivors", coords, value, error, runs, interval=interval)
        return self.point.tallied(found, {})

    def density(self, window: Window) -> Table:
        coords = {"time": window.times, "species": self.species}
        return self._estimate("density", coords, *self._sums(window))

    def late_density(self, window: Window) -> Table:
        sums = (each.sum(axis=1) for each in self._sums(window))
        return self._estimate("late density", {"species": self.species}, *sums)

    def samples(self, block: Block, window: Window) -> tuple[np.ndarray, np.ndarray]:
        counts = block.read("sampled_counts", "time", "sample", "species", time=window.places)
        left = block.read("surviving_weight", "time", time=window.places)
        return counts.reshape(len(left), -1, counts.shape[-1]), left.repeat(counts.shape[2], axis=1)


def series_at(point: Point, region: str | None, empty: bool = False) -> Series:
    if is_weighted(point.results):
        return WeightedSeries(point, empty)
    return Series(point, region, empty)


def evenly_spaced(window: Window) -> Window:
    """Drop the first and last sample if they are out of step, as a run's last step may be."""
    if len(window.times) < _FEWEST_EVEN:
        raise NoAnswer(f"the window has {len(window.times)} samples, and {_FEWEST_EVEN} are needed")
    gaps = np.diff(window.times)
    spacing = gaps[len(gaps) // 2]
    if (gaps[1:-1] != spacing).any():
        raise NoAnswer(_UNEVEN)
    return window[int(gaps[0] != spacing) : len(window.times) - int(gaps[-1] != spacing)]
