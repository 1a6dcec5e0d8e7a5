"""Three ways to read a length from a spatial correlation."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from mpilv.base.errors import InputError
from mpilv.estimates.counting import Rule
from mpilv.estimates.datasets import require
from mpilv.estimates.groups import Groups
from mpilv.estimates.intervals import fieller, student
from mpilv.estimates.options import fraction_option
from mpilv.estimates.points import over_runs
from mpilv.estimates.runs import Point
from mpilv.estimates.tables import NoAnswer, Table, or_problem, stacked
from mpilv.schema.tables import choice
from mpilv_analysis._estimators.oscillations import vertex
from mpilv_analysis._estimators.spatial import (
    chosen_direction,
    connected,
    pair_moments,
    pair_window,
    require_origin,
)
from mpilv_analysis._estimators.temporal import species_pairs

METHODS = ("exponential", "threshold", "maximum")
LENGTH = "correlation length (sites)"
SAME_SPECIES = "a maximum is read from two different species"
FURTHER = "raise max_distance in the [record] key 'correlations'"
Reader = Callable[[np.ndarray], float]


def correlation_length(
    results: xr.Dataset,
    *,
    method: str = "exponential",
    threshold: float = 0.1,
    start: float | None = None,
    stop: float | None = None,
    region: str | None = None,
    direction: str | None = None,
    survivors: bool | str = False,
) -> xr.Dataset:
    """A length in sites, read from `spatial_correlation`.

    One that is past half the lattice gives no number.

    Args:
        results: Those of a job with `record.correlations`, or a selection.
        method: "exponential" fits exp(−r/length) from r = 1 until C sinks into its error or below 2
            % of C(1). "threshold" is where C(r)/C(0) first falls to `threshold`. "maximum" is where
            the cross-correlation of two species is highest.
        threshold: For that method; between 0 and 1.
        start: The window's first time; by default half the run.
        stop: The window's last time; by default the run's.
        region: A region of the recorded correlations; by default the first.
        direction: "x", "y", "z" or "radial"; by default "radial", or else the first recorded.
        survivors: True counts a run only while all species live; a name, while that one does.

    Returns:
        Lengths in sites, as `value` ± `error` by sweep point and `species`, and for "maximum"
        `other_species`. `problem` says why a value is missing.

    Example:
        >>> import mpilv, mpilv_analysis
        >>> job = {"seed": 1, "realizations": 8, "steps": 200, "model": {"kind": "cyclic"},
        ...        "record": {"correlations": {"from": 100, "every": 20, "max_distance": 30}}}
        >>> results = mpilv.ensemble(job)
        >>> mpilv_analysis.correlation_length(results)[["value", "error"]].to_pandas().round(2)
                 value  error
        species
        1         4.56   0.14
        2         4.46   0.12
        3         4.60   0.18
    """
    require(results, "pair_sums")
    try:
        method = choice(method, METHODS)
    except ValueError as error:
        raise InputError(f"method {error}") from None
    fraction_option("threshold", threshold)

    def at(point: Point) -> Table:
        window = pair_window(point, start, stop)
        distances, groups = pair_moments(point, window, region, direction)
        require_origin(distances)
        correlation, error = groups.jackknife(connected)
        half = min(_sides(point, direction)) / 2

        def fit(i: int, j: int) -> Table:
            curve, noise = correlation[:, i, j], np.nan_to_num(error[:, i, j])
            margin = np.nan_to_num(student(groups.size, 0.99)) * noise
            for column in (i, j):
                point.column_of(pairs["species"][column])  # It says which one is absent.
            if method == "maximum" and i == j:
                raise NoAnswer(SAME_SPECIES)
            if not np.nanmax(np.abs(curve), initial=0) > 1e-15:
                raise NoAnswer("nothing varies from site to site")
            if method == "exponential":
                read = _exponential(distances, curve, margin)
            elif method == "threshold":
                read = _threshold(distances, threshold)
            else:
                read = _maximum(distances, curve, margin)
            if read(curve) > half:
                raise NoAnswer("the length is past half the lattice; use a larger one")

            def length(product: np.ndarray, origin: np.ndarray, target: np.ndarray) -> float:
                return read(connected(product, origin, target)[:, 0, 0])

            one, other = slice(i, i + 1), slice(j, j + 1)
            own = groups.parts(np.s_[:, one, other], np.s_[:, :, one], np.s_[:, :, other])
            resample = own.jackknife if method == "exponential" else own.bootstrap
            found = own.fitted(LENGTH, {}, resample(length))
            if method == "maximum" and np.isfinite(found["error"]):
                low, high = _flat_top(own, distances, found)
                return found.adding(low=low, high=high)
            return found

        pairs = species_pairs(point)
        size = len(pairs["species"])
        if method == "maximum":
            places: Any = np.ndindex(size, size)
        else:
            places, pairs = ((i, i) for i in range(size)), {"species": pairs["species"]}
        fits = [or_problem(LENGTH, {}, groups.runs[0, i, j], fit, i, j) for i, j in places]
        return point.counted(stacked(fits, pairs), window.end)

    return over_runs(results, at, Rule(survivors))


def _sides(point: Point, direction: str | None) -> tuple[int, ...]:
    shape = tuple(point.job_point.lattice.shape)
    direction = chosen_direction(point, direction)
    return shape if direction == "radial" else (shape["xyz".index(direction)],)


def _exponential(distances: np.ndarray, curve: np.ndarray, margin: np.ndarray) -> Reader:
    # Distance 0 is left out: there a site's own variance adds to the correlation.
    clear = (curve > np.maximum(1.5 * margin, 0.02 * curve[1:2].sum()))[1:]
    fitted = slice(1, 1 + int(np.logical_and.accumulate(clear).sum()))
    if fitted.stop < 4:
        raise NoAnswer("fewer than 3 distances show a correlation, so there is nothing to fit")
    weights = curve[fitted]  # an error in C is one of error / C in ln C

    def read(resampled: np.ndarray) -> float:
        if not (resampled[fitted] > 0).all():
            raise NoAnswer("the correlation is lost in its error")
        slope = np.polyfit(distances[fitted], np.log(resampled[fitted]), 1, w=weights)[0]
        if not slope < 0:
            raise NoAnswer("the correlation does not decay")
        return -1 / slope

    return read


def _threshold(distances: np.ndarray, threshold: float) -> Reader:
    def read(curve: np.ndarray) -> float:
        ratio = curve / curve[0]
        below = np.flatnonzero(ratio <= threshold)
        if not len(below):
            raise NoAnswer(
                f"C(r)/C(0) stays above {threshold:g} out to distance {distances[-1]}; "
                f"if that is less than half the lattice, {FURTHER}"
            )
        around = [below[0], below[0] - 1]
        return float(np.interp(threshold, ratio[around], distances[around]))

    return read


def _flat_top(groups: Groups, distances: np.ndarray, found: Table) -> tuple[float, float]:
    """The interval of a maximum: where, near it, the slope could be 0."""
    grid = (found["value"] + found["error"] * np.linspace(-5, 5, 401)).clip(0, distances[-1])
    between = (distances[1:] + distances[:-1]) / 2

    def slope(*means: np.ndarray) -> np.ndarray:
        return np.interp(grid, between, np.diff(connected(*means)[:, 0, 0]))

    value, error = groups.jackknife(slope)
    return fieller(grid, value, student(groups.size) * error, float(found["value"]))


def _maximum(distances: np.ndarray, curve: np.ndarray, margin: np.ndarray) -> Reader:
    if not curve.max() > 1.5 * margin[curve.argmax()]:
        raise NoAnswer("the cross-correlation has no maximum that stands out of its error")

    def read(resampled: np.ndarray) -> float:
        peak = int(resampled.argmax())
        if peak == len(resampled) - 1:
            raise NoAnswer(
                f"the cross-correlation still rises at distance {distances[-1]}; "
                f"if that is less than half the lattice, {FURTHER}"
            )
        place = vertex(resampled, peak) if peak else 0
        return float(np.interp(place, np.arange(len(distances)), distances))

    return read
