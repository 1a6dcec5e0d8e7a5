"""Where behaviour changes along a sweep, and how a density decays near such a place."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import xarray as xr

from mpilv.base.errors import InputError
from mpilv.estimates.counting import TALLIES, Rule, summed_up
from mpilv.estimates.datasets import labels, place_of, require
from mpilv.estimates.groups import RESAMPLES, Groups, spread
from mpilv.estimates.intervals import NORMAL, fieller, student, symmetric
from mpilv.estimates.means import mean_of
from mpilv.estimates.options import fraction_option
from mpilv.estimates.points import Point, over_runs
from mpilv.estimates.series import Series, require_counts
from mpilv.estimates.tables import NoAnswer, Table, estimate, no_estimate, stacked
from mpilv_analysis._estimators.extinction import extinction_probability
from mpilv_analysis._estimators.sweeps import SweptNumber, swept_number, warn_if_dependent

# A side counts once it is this certain, so that noise about zero makes no crossing.
CERTAINTY = 0.997


def extinction_threshold(
    results: xr.Dataset,
    *,
    along: str | None = None,
    species: str | None = None,
    level: float = 0.5,
    stop: float | None = None,
    survivors: bool | str = False,
) -> xr.Dataset:
    """The values along a sweep at which `extinction_probability` passes `level`.

    A crossing is interpolated linearly between swept values at which the probability is clearly on
    either side. It holds for the job's lattice and steps, and is not extrapolated to infinite ones.

    Args:
        results: Those of `mpilv.open`, or a selection.
        along: A sweep axis of numbers, or a key that its cases set; by default the first.
        species: The one to follow; by default, the first extinction of any counts.
        level: A probability between 0 and 1.
        stop: The time by which extinctions count; by default the last step.
        survivors: Count an extinction only while all other species, or the named one, live.

    Returns:
        Values of the swept key, as `value` ± `error` over the sweep's other axes and `crossing`,
        which counts from 1. `problem` says why a value is missing. Each lies between the swept
        values `after` and `before`.

    Example:
        Half of all individuals die within 100 steps at the rate ln 2 / 100 = 0.0069.

        >>> import mpilv, mpilv_analysis
        >>> job = {"seed": 1, "realizations": 100, "steps": 100, "lattice": {"shape": [16]},
        ...        "model": {"kind": "rules", "species": ["A"], "rules": ["A -> 0 @ death"]},
        ...        "initial": {"single": "A"},
        ...        "sweep": {"model.rates.death": [0.003, 0.006, 0.009, 0.012]}}
        >>> found = mpilv_analysis.extinction_threshold(mpilv.ensemble(job)).to_pandas()
        >>> found[["value", "error", "after", "before"]].round(4)
                   value   error  after  before
        crossing
        1         0.0073  0.0009  0.003   0.012
    """
    require(results, "extinction_time")
    fraction_option("level", level)
    number = swept_number(results, along)
    chance = extinction_probability(results, species=species, stop=stop, survivors=survivors)
    # The width of the interval, unlike the standard error, is not 0 when all runs agree.
    error = (chance["high"] - chance["low"]) / (2 * NORMAL)
    gap = chance.assign(
        value=chance["value"] - level,
        error=error,
        units=chance["runs"],
        side=(chance["low"] > level) * 1 - (chance["high"] < level),
        saturated=(chance["value"] == 0) | (chance["value"] == 1),
    )
    return crossings(gap, number, f"the extinction probability does not clearly pass {level:g}")


def density_crossing(
    results: xr.Dataset,
    *,
    species: str | None = None,
    other_species: str | None = None,
    along: str | None = None,
    start: float | None = None,
    stop: float | None = None,
    region: str | None = None,
    survivors: bool | str = False,
) -> xr.Dataset:
    """The values along a sweep at which two late densities are equal.

    A crossing is interpolated linearly between swept values at which the difference is clearly of
    either sign. With one run, every change of sign counts.

    Args:
        results: Those of `mpilv.open`, or a selection.
        species: One of the two; by default the first.
        other_species: The other; by default the next.
        along: A sweep axis of numbers, or a key that its cases set; by default the first.
        start: The window's first time; by default half the run.
        stop: The window's last time; by default the run's.
        region: A recorded region, in place of the whole lattice.
        survivors: True counts a run only while all species live; a name, while that one does.

    Returns:
        Values of the swept key, as `value` ± `error` over the sweep's other axes and `crossing`,
        which counts from 1. `problem` says why a value is missing. Each lies between the swept
        values `after` and `before`.

    Example:
        Two states are equally common where they turn into each other at the same rate.

        >>> import mpilv, mpilv_analysis
        >>> rules = ["A -> B @ rate", "B -> A @ 0.3"]
        >>> job = {"seed": 1, "realizations": 4, "steps": 40,
        ...        "model": {"kind": "rules", "species": ["A", "B"], "rules": rules},
        ...        "sweep": {"model.rates.rate": [0.24, 0.28, 0.32, 0.36]}}
        >>> found = mpilv_analysis.density_crossing(mpilv.ensemble(job)).to_pandas()
        >>> found[["value", "error", "after", "before"]].round(4)
                   value   error  after  before
        crossing
        1         0.3003  0.0006   0.28    0.32
    """
    require_counts(results, region)
    number = swept_number(results, along)
    species, other_species = two_species(results, species, other_species)
    one, other = (place_of(results, "species", name) for name in (species, other_species))

    def difference(point: Point) -> Table:
        series = Series(point, region)
        window = series.window(start, stop)
        means = (densities.mean(axis=1) for densities in series.densities(window))
        found = mean_of((mean[:, one] - mean[:, other] for mean in means), point.bundles)
        table = found.estimate("", {}, signed=True).adding(units=found.units * 1.0)
        return point.counted(table, window.end)

    gap = sides(over_runs(results, difference, Rule(survivors)))
    absent = f"the densities of {species} and {other_species} do not clearly cross"
    return crossings(gap, number, absent)


def two_species(results: xr.Dataset, species: str | None, other: str | None) -> tuple[str, str]:
    """The two that were named, or else the first that were not."""
    given = [str(name) for name in (species, other) if name is not None]
    for name in given:
        place_of(results, "species", name)
    rest = [str(name) for name in labels(results, "species") if name not in given]
    if len(set(given)) < len(given) or len(given) + len(rest) < 2:
        raise InputError("this needs two different species")
    first = rest.pop(0) if species is None else str(species)
    return first, rest[0] if other is None else str(other)


def sides(gap: xr.Dataset) -> xr.Dataset:
    """A difference of means over so many `units`, with the side of 0 that it is clearly on."""
    margin = np.nan_to_num(student(gap["units"].values, CERTAINTY) * gap["error"].values)
    side = (gap["value"] > margin) * 1 - (gap["value"] < -margin)
    return gap.assign(side=side, saturated=xr.zeros_like(side, bool))


def crossings(gap: xr.Dataset, number: SweptNumber, absent: str) -> xr.Dataset:
    """Where `gap` changes its side. `absent` is the problem where it does not."""
    warn_if_dependent(gap)
    along = number.name
    gap = number.as_axis(gap).sortby(along)
    others = [str(dim) for dim in gap["value"].dims if dim != along]
    parts = []
    for place in np.ndindex(*(gap.sizes[dim] for dim in others)):
        line = gap.isel(dict(zip(others, place, strict=True)))
        known = np.flatnonzero(np.isfinite(line["value"].values + line[along].values))
        signs = line["side"].values[known]
        found = [
            _crossing(line.isel({along: known[first : last + 1]}), along, len(signs)).tallied(
                worst_tallies(line.isel({along: slice(known[first], known[last] + 1)}))
            )
            for first, last in pairwise(np.flatnonzero(signs))
            if signs[first] != signs[last]
        ]
        if not found:
            runs = line["runs"].values[known].max(initial=0)
            nothing = no_estimate(along, {}, runs, f"{absent} along {along}")
            found = [nothing.adding(after=np.nan, before=np.nan).tallied(worst_tallies(line))]
        parts.append(stacked(found, {"crossing": np.arange(1, len(found) + 1)}))
    return stacked(parts, {dim: gap[dim].values for dim in others}).dataset()


def worst_tallies(stretch: xr.Dataset) -> dict[str, int]:
    """The tallies of the sweep point that has the most to report."""
    tallies = {key: stretch[key].values for key in TALLIES[1:] if key in stretch}
    place = np.argmax(sum(tallies.values()))
    return summed_up({key: counts[place] for key, counts in tallies.items()})


def _crossing(stretch: xr.Dataset, along: str, points: int) -> Table:
    swept, errors = stretch[along].values.astype(float), stretch["error"].values
    gaps = stretch["value"].values * stretch["side"].values[0]
    runs = int(stretch["runs"].min())

    def place(drawn: np.ndarray) -> np.ndarray:
        """The start plus the length over which the broken line is positive, however it wiggles."""
        left, right = drawn[..., :-1], drawn[..., 1:]
        extent = np.abs(left) + np.abs(right)
        positive = (np.maximum(left, 0) + np.maximum(right, 0)) / np.where(extent > 0, extent, 1)
        return swept[0] + np.where(extent > 0, positive, 0.5) @ np.diff(swept)

    if points == 2 or (len(swept) == 2 and stretch["saturated"].any()):
        # With no other point, or a flat curve at either, nothing tells where between them it is.
        error, interval = np.ptp(swept) / np.sqrt(12), (swept[0], swept[1])
    else:
        noise = np.random.default_rng(0).standard_normal((5 * RESAMPLES, len(gaps)))
        with np.errstate(invalid="ignore"):
            error = spread(place(gaps + errors * noise))
        grid = np.linspace(swept[:-1], swept[1:], 1001).ravel()
        weights = np.array([np.interp(grid, swept, unit) for unit in np.eye(len(swept))])
        margin = student(stretch["units"].values.min()) * np.sqrt(errors**2 @ weights**2)
        interval = fieller(grid, gaps @ weights, margin, float(place(gaps)))
        interval = interval if runs > 1 else (np.nan, np.nan)
    found = estimate(along, {}, place(gaps), error, runs, interval=interval, problem="")
    return found.adding(after=swept[0], before=swept[-1])


def decay_exponent(
    results: xr.Dataset,
    *,
    species: str | None = None,
    ratio: float = 4.0,
    stop: float | None = None,
    region: str | None = None,
    survivors: bool | str = False,
) -> xr.Dataset:
    """The effective exponent ln(ρ(t / ratio) / ρ(t)) / ln(ratio).

    It is constant for a power law, as at a threshold. ρ is the mean over all runs: one that was
    stopped after the species had died out counts as 0.

    Args:
        results: Those of `mpilv.open`, or a selection.
        species: By default the first.
        ratio: Of the two times; above 1.
        stop: The window's last time; by default the run's.
        region: A recorded region, in place of the whole lattice.
        survivors: True counts a run only while all species live; a name, while that one does.

    Returns:
        Exponents, as `value` ± `error` by sweep point, up to 60 values of `time` (steps) and that
        one `species`.

    Example:
        Walkers on a ring that annihilate when they meet thin out as 1/√t.

        >>> import mpilv, mpilv_analysis
        >>> rules = ["A + 0 -> 0 + A @ 1", "A + A -> 0 + 0 @ 1"]
        >>> job = {"seed": 1, "realizations": 8, "steps": 400, "lattice": {"shape": [10_000]},
        ...        "model": {"kind": "rules", "species": ["A"], "rules": rules}}
        >>> exponent = mpilv_analysis.decay_exponent(mpilv.ensemble(job)).sel(species="A", time=400)
        >>> print(f"{exponent.value:.2f} ± {exponent.error:.2f}")
        0.51 ± 0.01
    """
    require_counts(results, region)
    if not 1 < ratio < np.inf:
        raise InputError(f"ratio must be above 1, not {ratio}")
    name = str(labels(results, "species")[0] if species is None else species)

    def at(point: Point) -> Table:
        column = point.column_of(name)
        series = Series(point, region)
        window = series.window(1, stop, whole=False)
        times = window.times
        wanted = np.geomspace(times[0] * ratio, times[-1], 60)
        late = np.unique(np.searchsorted(times, wanted[wanted <= times[-1]]))
        early = np.searchsorted(times, times[late] / ratio, "right") - 1
        late, early = late[early >= 0], early[early >= 0]
        if not len(late):
            raise NoAnswer(f"the recorded times do not span a factor of {ratio:g}")
        places = np.concatenate([early, late])
        spans = np.log(times[late] / times[early])[:, None]

        def sampled() -> Iterator[list[np.ndarray]]:
            for block in series.blocks(window):
                counts = series.counts(block, window)[:, places, column]
                lost = block.read("extinction_time", "species")[:, [column]]
                is_gone = (times[places] >= lost) & block.counts_at(window.reach[places])
                counts = np.where(is_gone, 0.0, counts)
                yield [counts, np.sign(counts[:, len(early) :, None])]

        def exponent(mean: np.ndarray, _alive: np.ndarray) -> np.ndarray:
            before, after = np.where(mean > 0, mean, np.nan).reshape(2, -1, 1)
            return np.log(before / after) / spans

        groups = Groups.of(sampled(), point.bundles)
        coords = {"time": times[late], "species": [name]}
        value, error = groups.jackknife(exponent)
        runs, units = groups.runs[len(late) :, None], groups.units[len(late) :, None]
        # Where runs die, a few survivors may show no decay by chance: allow for one more death.
        alive = groups.means()[1]
        one_death = np.where(alive < 1, 1 / (alive * runs) / spans, 0)
        interval = symmetric(value, np.hypot(error, one_death), units)
        found = estimate("effective decay exponent", coords, value, error, runs, interval=interval)
        return point.counted(found, window.reach[late])

    return over_runs(results, at, Rule(survivors, only=name))
