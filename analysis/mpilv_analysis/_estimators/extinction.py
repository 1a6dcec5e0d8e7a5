"""Extinction times, with runs that ended first counted as censored (Kaplan and Meier)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from mpilv.base.errors import InputError
from mpilv_analysis._estimators.errors import (
    RESAMPLES,
    UNSTABLE,
    count_option,
    estimate,
    proportion,
    spread,
)
from mpilv_analysis._estimators.points import Point, over_sweep, place_of, require
from mpilv_analysis._estimators.tables import Table

# No species has a space in its name.
SEVERAL = "several at once"
NONE = "none of them"
NOBODY = "no species died out in any run"
FEWEST_IN_TAIL = 10
# What `extinction_time` gives, and why each may be missing.
TYPICAL_TIMES = {
    "mean": "the longest run ended with no extinction; raise steps, or see extrapolated_mean",
    "median": "half the runs or more ended with no extinction; raise steps",
    "restricted_mean": "",
    "extrapolated_mean": "too few runs died out to extrapolate from; raise steps",
}


@dataclass(frozen=True)
class LifeTable:
    """How many runs had their extinction, and how many ended without one, at each time."""

    times: np.ndarray
    lost: np.ndarray
    censored: np.ndarray

    @classmethod
    def at(cls, point: Point, species: str | None) -> "LifeTable":
        extinction, ends = lifetimes(point, species)
        times, places = np.unique(np.fmin(extinction, ends), return_inverse=True)
        lost = np.bincount(places, np.isfinite(extinction))
        return cls(times, lost, np.bincount(places) - lost)

    @property
    def runs(self) -> int:
        return int(self.at_risk[0])

    @property
    def at_risk(self) -> np.ndarray:
        return np.cumsum((self.lost + self.censored)[::-1])[::-1]

    @property
    def curve(self) -> np.ndarray:
        """The chance to outlive each of `times`."""
        return np.cumprod(1 - self.lost / np.maximum(self.at_risk, 1))

    def survival(self, times: np.ndarray) -> np.ndarray:
        """The curve at any times; NaN where it is unknown, since the longest run had ended."""
        values = np.append(1.0, self.curve)[np.searchsorted(self.times, times, "right")]
        return np.where((times > self.times[-1]) & (values > 0), np.nan, values)

    def survival_with_error(self, times: np.ndarray) -> tuple[Any, Any, tuple[Any, Any]]:
        """With Greenwood's error, and Wilson's interval for as many runs as that amounts to."""
        places = np.searchsorted(self.times, times, "right")
        at_risk, value = self.at_risk, self.survival(times)
        terms = self.lost / at_risk / np.maximum(at_risk - self.lost, 1)
        error = value * np.sqrt(np.append(0.0, np.cumsum(terms))[places])
        watched = (
            self.runs - np.append(0, np.cumsum(self.censored))[np.searchsorted(self.times, times)]
        )
        runs = np.where(error > 0, value * (1 - value) / error**2, np.maximum(watched, 1))
        return value, error, proportion(value, runs)

    def bootstrap(self, statistic: Callable[["LifeTable"], Any]) -> np.ndarray:
        shares = np.concatenate([self.lost, self.censored]) / self.runs
        random = np.random.default_rng(0)
        draws = (random.multinomial(self.runs, shares).reshape(2, -1) for _ in range(RESAMPLES))
        return np.array([statistic(LifeTable(self.times, *draw)) for draw in draws])


def lifetimes(point: Point, species: str | None) -> tuple[np.ndarray, np.ndarray]:
    """When each run lost `species`, or else its first one (NaN if it did not); and its end."""
    times = point.per_run("extinction_time", "species")
    if species is not None:
        times = times[:, [place_of(point.results, "species", species)]]
    return np.fmin.reduce(times, axis=1), point.per_run("end_time")


def _latest(results: xr.Dataset, reach: Callable[[Point], float]) -> int:
    reached = over_sweep(results, lambda point: Table({"time": float(reach(point))}))
    return int(reached["time"].max())


def survival(
    results: xr.Dataset, *, species: str | None = None, stop: float | None = None
) -> xr.Dataset:
    """The Kaplan-Meier curve over `time`: the chance that `species`, or else all, still live."""
    require(results, "extinction_time")
    if stop is None:
        stop = _latest(results, lambda point: LifeTable.at(point, species).times[-1])
    last = max(1, count_option("stop", stop, 0))
    # Logarithmic steps too, since a sweep's points may die on very different scales.
    times = np.union1d(np.linspace(0, last, 501).round(), np.geomspace(1, last, 300).round())

    def at(point: Point) -> Table:
        table = LifeTable.at(point, species)
        value, error, interval = table.survival_with_error(times)
        coords = {"time": times.astype(np.int64)}
        return estimate("survival probability", coords, value, error, table.runs, interval=interval)

    return over_sweep(results, at).assign_attrs(steps="post")


def extinction_probability(
    results: xr.Dataset, *, species: str | None = None, stop: float | None = None
) -> xr.Dataset:
    """The chance that `species`, or else any, has died out by `stop` or the last step."""
    require(results, "extinction_time")

    def at(point: Point) -> Table:
        table = LifeTable.at(point, species)
        time = point.steps if stop is None else count_option("stop", stop, 0)
        value, error, (low, high) = table.survival_with_error(np.array(time))
        return estimate(
            "extinction probability",
            {},
            1 - value,
            error,
            table.runs,
            interval=(1 - high, 1 - low),
            problem=f"no run was followed until time {time}" if np.isnan(value) else "",
        )

    return over_sweep(results, at)


def extinction_histogram(
    results: xr.Dataset, *, species: str | None = None, bins: int = 40, stop: float | None = None
) -> xr.Dataset:
    """The probability per step of an extinction, in up to `bins` bins labelled by their `time`.

    The area is below 1 by the share of runs that outlive the last bin.
    """
    require(results, "extinction_time")
    if stop is None:
        stop = _latest(
            results, lambda point: np.fmax.reduce(lifetimes(point, species)[0], initial=-1)
        )
        if stop < 0:
            raise InputError(f"{species} died out in no run" if species else NOBODY)
    last = max(1, count_option("stop", stop, 0))
    # Whole widths, so that every bin holds equally many steps. The first takes time 0 too.
    width = -(-last // count_option("bins", bins))
    edges = np.arange(0, last + width, width)

    def at(point: Point) -> Table:
        table = LifeTable.at(point, species)
        ends = np.append(-1, np.minimum(edges[1:], last))
        watched = np.diff(np.maximum(ends, 0))

        def shares(drawn: LifeTable) -> np.ndarray:
            return -np.diff(drawn.survival(ends))

        value, error = shares(table), spread(table.bootstrap(shares))
        runs = np.where(error > 1e-12, value * (1 - value) / error**2, table.runs)
        low, high = proportion(value, np.minimum(runs, table.runs))
        coords = {"time": edges[:-1] + (width + 1) / 2}
        interval = (low / watched, high / watched)
        name = "extinctions per run and step"
        return estimate(
            name, coords, value / watched, error / watched, table.runs, interval=interval
        )

    return over_sweep(results, at).assign_attrs(steps="mid")


def extinction_time(results: xr.Dataset, *, species: str | None = None) -> xr.Dataset:
    """When `species`, or else the first one, dies out. The answers are labelled by `quantity`.

    "median" needs half the runs to have died, and "mean" the longest. "restricted_mean" counts
    no run for longer than the longest was followed. "extrapolated_mean" adds to that an
    exponential tail, at the rate of the later half of the extinctions.
    """
    require(results, "extinction_time")
    coords = {"quantity": list(TYPICAL_TIMES)}

    def at(point: Point) -> Table:
        table = LifeTable.at(point, species)
        value = _typical_times(table)
        error = spread(table.bootstrap(_typical_times)) * np.sqrt(
            table.runs / np.float64(table.runs - 1)
        )
        error = np.where(table.runs > 1, error, np.nan)
        error[0] = error[2]
        unstable = np.where(np.isnan(error) & (table.runs > 1), UNSTABLE, "")
        problem = np.where(np.isnan(value), list(TYPICAL_TIMES.values()), unstable)
        return estimate(
            "extinction time (steps)", coords, value, error, table.runs, problem=problem
        )

    return over_sweep(results, at)


def _typical_times(table: LifeTable) -> np.ndarray:
    curve, times = table.curve, table.times
    gaps = np.diff(times, prepend=0)
    restricted = float(gaps @ np.append(1.0, curve[:-1]))
    # Where the curve rests at one half, the median lies midway, as for an even number of runs.
    halfway = [times[curve <= 0.5 + slack][:1] for slack in (1e-9, -1e-9)]
    median = np.concatenate(halfway).mean() if len(halfway[0]) else np.nan
    if curve[-1] == 0:
        return np.array([restricted, median, restricted, restricted])
    late = np.cumsum(table.lost) - table.lost >= table.lost.sum() / 2
    lost = table.lost[late].sum()
    lifetime = (gaps * table.at_risk)[late].sum() / lost if lost >= FEWEST_IN_TAIL else np.nan
    return np.array([np.nan, median, restricted, restricted + curve[-1] * lifetime])


def first_extinction(results: xr.Dataset) -> xr.Dataset:
    """The share of runs in which each `species` was the first to die out.

    Two more labels take the rest: "several at once" and "none of them".
    """
    require(results, "extinction_time")

    def at(point: Point) -> Table:
        times = point.per_run("extinction_time", "species")
        first = times == np.fmin.reduce(times, axis=1)[:, None]
        together = first.sum(axis=1, keepdims=True)
        share = np.hstack([first & (together == 1), together > 1, together == 0]).mean(axis=0)
        runs = len(times)
        return estimate(
            "share of runs that lost it first",
            {"species": [*point.labels("species"), SEVERAL, NONE]},
            share,
            np.sqrt(share * (1 - share) / (runs - 1)),
            runs,
            interval=proportion(share, runs),
        )

    return over_sweep(results, at)
