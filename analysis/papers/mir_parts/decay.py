"""The period and the decay time in the text on Fig. 5, and ways to read them."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from common.claims import under
from common.measured import Measured, jackknife, vertex
from common.study import Rows, Study, part
from scipy.optimize import curve_fit
from scipy.signal import find_peaks

import mpilv
import mpilv_analysis as analysis

# The first swing is not yet a damped cosine. The paper does not say where its fit starts.
FIT_FROM = 50
LATE_FROM = 300
MAXIMA = 10  # later ones are lost in the noise
SHORTEST_PERIOD = 40
SPACING = 2  # the steps between two samples, in all these jobs
LEVEL_STEPS = 200  # the last ones, whose mean is the level that the swings are measured from
COARSE_UNIT = 10  # steps
SINGLE_RUNS = 32  # that are fitted one by one


class Oscillation(NamedTuple):
    period: Measured | None = None
    decay: Measured | None = None


def fitted(
    results: xr.Dataset, start: int = FIT_FROM, species: str = "1", region: str = "habitat"
) -> Oscillation:
    try:
        fit = analysis.damped_oscillation(
            results.sel(species=[species]), region=region, start=start
        )
    except mpilv.InputError:  # No oscillation stands out of the noise.
        return Oscillation(*[Measured(math.nan, runs=results.sizes["realization"])] * 2)
    return Oscillation(*(Measured.of(fit, quantity=name) for name in ("period", "relaxation_time")))


def fitted_to(results: xr.Dataset, counts: xr.DataArray) -> Oscillation:
    """To sums of the recorded counts. Neither their scale nor their sign changes the answer."""
    return fitted(results.assign(region_counts=counts.broadcast_like(results["region_counts"])))


def one_by_one(results: xr.Dataset) -> Oscillation:
    """Runs that drift out of phase would make their mean fade sooner than each of them."""
    runs = range(min(SINGLE_RUNS, results.sizes["realization"]))
    fits = [fitted(results.isel(realization=[run])).decay for run in runs]
    return Oscillation(decay=jackknife(np.array([fit.value for fit in fits if fit])))


def excess(density: np.ndarray) -> np.ndarray:
    return density - density[-LEVEL_STEPS // SPACING :].mean()


def maxima(density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The times of the first maxima, and their heights above the level."""
    tops = find_peaks(density, distance=SHORTEST_PERIOD / SPACING)[0][:MAXIMA]
    return SPACING * np.array([vertex(density, top) for top in tops]), excess(density)[tops]


def mean_spacing(density: np.ndarray, first: int = 0) -> float:
    return np.diff(maxima(density)[0][first:]).mean()


def through_maxima(density: np.ndarray, used: slice = slice(None)) -> float:
    """By a straight line through the logarithms of their heights."""
    times, heights = maxima(density)
    return -1 / np.polyfit(times[used], np.log(np.abs(heights[used])), 1)[0]


def exponential(times: np.ndarray, values: np.ndarray) -> float:
    """The decay time of an exponential with a free offset, by least squares."""

    def curve(time: np.ndarray, decay: float, height: float, offset: float) -> np.ndarray:
        return offset + height * np.exp((times[0] - time) / decay)

    guess = (SHORTEST_PERIOD, values[0] - values[-1], values[-1])
    return curve_fit(curve, times, values, guess, bounds=([0, -np.inf, -np.inf], np.inf))[0][0]


def from_highest(values: np.ndarray) -> float:
    after = values[values.argmax() :]
    return exponential(SPACING * np.arange(len(after)), after)


def first_extrema(density: np.ndarray) -> float:
    (top, *_), (height, *_) = maxima(density)
    times, depths = maxima(-density)
    return (times[times > top][0] - top) / math.log(abs(height / depths[times > top][0]))


def first_fall(density: np.ndarray) -> float:
    """The steps in which the highest swing falls to 1/e."""
    top = int(density.argmax())
    left = excess(density)[top:] / excess(density)[top]
    falling = left[: np.argmax(left < 1 / math.e) + 1]
    place = np.interp(-1 / math.e, -falling, np.arange(len(falling)))
    return SPACING * (top + place - vertex(density, top))


def readings_of(results: xr.Dataset) -> dict[str, Oscillation]:
    ours, whole = fitted(results), fitted(results, start=0)
    counts = results["region_counts"]
    runs = counts.sel(region="habitat", species="1").transpose("realization", ...).values

    def decay_by(statistic: Callable[[np.ndarray], float]) -> Oscillation:
        return Oscillation(decay=jackknife(runs, statistic))

    def rescaled(oscillation: Oscillation, factor: float) -> Oscillation:
        return Oscillation(decay=oscillation.decay and oscillation.decay * factor)

    deviations = np.abs([excess(run) for run in runs])
    return {
        "ours": ours,
        "whole": whole,
        "late": fitted(results, start=LATE_FROM),
        "second-species": fitted(results, species="2"),
        "third-species": fitted(results, species="3"),
        "third-species-whole": fitted(results, start=0, species="3"),
        "centre": fitted(results, region="habitat_centre"),
        "outside": fitted(results, region="outside"),
        "lattice": fitted_to(results, counts.sel(region=["habitat", "outside"]).sum("region")),
        "empty": fitted_to(results, counts.sum("species")),
        "single-runs": one_by_one(results),
        "all-maxima": Oscillation(jackknife(runs, mean_spacing), jackknife(runs, through_maxima)),
        "later-maxima": Oscillation(jackknife(runs, partial(mean_spacing, first=1))),
        "steepest": decay_by(partial(through_maxima, used=slice(1, 3))),
        "offset": decay_by(lambda density: exponential(*maxima(density))),
        "first-extrema": decay_by(first_extrema),
        "deviations": Oscillation(decay=jackknife(deviations, from_highest)),
        "density": decay_by(from_highest),
        "first-fall": decay_by(first_fall),
        "half-life": rescaled(ours, math.log(2)),
        "squared": rescaled(ours, 1 / 2),
        "over-two-pi": rescaled(ours, 1 / (2 * math.pi)),
        "coarse": rescaled(whole, 1 / COARSE_UNIT),
    }


def remaining(period: float, decay: float) -> float:
    """The share of a swing that is left after one period."""
    return math.exp(-period / decay)


def escapes(results: xr.Dataset) -> list[xr.Dataset]:
    """At α = 0.15 and 0.30, which are the last axis of the sweep."""
    return [results.isel({results["status"].dims[-2]: place}) for place in (0, 1)]


def rows_of(weak: Oscillation, strong: Oscillation) -> Rows:
    if weak.period and strong.period:
        yield from (("period-weak", weak.period), ("period-strong", strong.period))
    if weak.decay and strong.decay:
        yield from (("decay-weak", weak.decay), ("decay-strong", strong.decay))
        yield "decay-ratio", weak.decay / strong.decay


def rows_under(reading: str, weak: Oscillation, strong: Oscillation) -> Rows:
    return ((under(key, reading), row) for key, row in rows_of(weak, strong))


def rows_of_cases(results: xr.Dataset, *readings: str) -> Rows:
    for case, reading in enumerate(readings):
        yield from rows_under(reading, *map(fitted, escapes(results.isel(case=case))))


@part("decay")
def other_fits(study: Study, results: xr.Dataset) -> Rows:
    weak, strong = map(readings_of, escapes(results))
    yield from rows_of(weak["ours"], strong["ours"])
    for reading in weak:
        yield from rows_under(reading, weak[reading], strong[reading])


@part("other-rules")
def other_rules(study: Study, results: xr.Dataset) -> Rows:
    return rows_of_cases(results, "first-acts", "no-swap")


@part("other-rates")
def other_rates(study: Study, results: xr.Dataset) -> Rows:
    return rows_of_cases(results, "as-rules", "no-hop", "share-fails", "normalised")


@part("other-setups")
def other_setups(study: Study, results: xr.Dataset) -> Rows:
    return rows_of_cases(results, "full", "sparse", "larger", "smaller", "smallest")
