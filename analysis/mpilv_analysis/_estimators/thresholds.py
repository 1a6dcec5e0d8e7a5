"""Where behaviour changes along a sweep: the places at which an estimate crosses another."""

from itertools import pairwise

import numpy as np
import xarray as xr

from mpilv.base.errors import InputError
from mpilv.estimates.counting import Rule
from mpilv.estimates.datasets import labels, place_of, require
from mpilv.estimates.groups import RESAMPLES, spread
from mpilv.estimates.intervals import NORMAL, fieller, student
from mpilv.estimates.means import mean_of
from mpilv.estimates.options import fraction_option
from mpilv.estimates.points import over_runs
from mpilv.estimates.runs import Point
from mpilv.estimates.series import Series, require_counts
from mpilv.estimates.tables import Table, estimate, no_estimate, stacked
from mpilv_analysis._estimators.extinction import extinction_probability
from mpilv_analysis._estimators.sweeps import SweptNumber, over_lines, swept_number, worst_tallies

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
        gaps = (means[:, one] - means[:, other] for means in series.averages(window))
        found = mean_of(gaps, point.bundles)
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
    along = number.name

    def on(line: xr.Dataset) -> Table:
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
        return stacked(found, {"crossing": np.arange(1, len(found) + 1)})

    return over_lines(number.as_axis(gap).sortby(along), along, on)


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
