"""The chance of an extinction by a given time."""

import math
from numbers import Real

import numpy as np

from mpilv.estimates.datasets import is_weighted
from mpilv.estimates.life_tables import EXACT, LifeTable
from mpilv.estimates.options import count_option
from mpilv.estimates.runs import Point
from mpilv.estimates.tables import Table, estimate
from mpilv.estimates.weights import Weights

_NAME = "extinction probability"


def horizon(stop: float, is_continuous: bool) -> float:
    if is_continuous and isinstance(stop, Real) and 0 < stop < math.inf and stop % 1:
        return stop
    return count_option("stop", stop, 0)


def extinction_probability_at(
    point: Point, species: str | None, stop: float | None = None
) -> Table:
    if stop is None:
        return risk_at(point, species, np.array(point.steps))
    is_exact = EXACT in point.results and not LifeTable.at(point, species).in_steps.any()
    return risk_at(point, species, np.array(horizon(stop, is_exact)))


def risk_at(point: Point, species: str | None, times: np.ndarray) -> Table:
    """Over several times, or at one, which is then given as the `horizon`."""
    coords, beside = ({"time": times}, {}) if times.ndim else ({}, {"horizon": float(times)})
    if is_weighted(point.results):
        return Weights(point, species).risk(_NAME, coords, times).adding(**beside)
    table = LifeTable.at(point, species)
    value, error, (low, high) = table.survival_with_error(times)
    too_late = np.char.add("no run was followed until time ", times.astype(str))
    ends, problem = (1 - high, 1 - low), np.where(np.isnan(value), too_late, "")
    found = estimate(_NAME, coords, 1 - value, error, table.runs, interval=ends, problem=problem)
    return point.tallied(found.adding(**beside), table.tallies(times))
