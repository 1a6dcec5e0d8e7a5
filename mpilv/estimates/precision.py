"""How well the results at one sweep point give a quantity of `[until]`."""

import copy
import math
from typing import NamedTuple

import numpy as np

from mpilv.estimates.chances import extinction_probability_at
from mpilv.estimates.intervals import NORMAL
from mpilv.estimates.lifetimes import FALLING, TYPICAL_TIMES, extinction_time_at
from mpilv.estimates.runs import Point
from mpilv.estimates.series import series_at
from mpilv.estimates.tables import NoAnswer, Table
from mpilv.estimates.weighted_lifetimes import RAISE_STEPS
from mpilv.job.until import CHANCE, TIME


class Precision(NamedTuple):
    """Errors are over the value, and so NaN where that is 0 or missing."""

    value: float = math.nan
    error: float = math.nan
    # What the rounds aim with, since stopping on an error that is small by chance would spoil the
    # coverage. It is the larger of the error and what the interval's width amounts to, with a
    # bundle's lanes taken as independent: an error over a few bundles is far noisier.
    uncertainty: float = math.nan
    censored: float = 0.0  # the share of the runs that ended with no extinction
    problem: str = ""

    @property
    def falls(self) -> bool:
        return self.problem == FALLING

    @property
    def is_too_short(self) -> bool:
        """Of weighted ensembles: whether only more steps can give a value."""
        return RAISE_STEPS in self.problem


def precision_at(point: Point, quantity: str, species: str | None) -> Precision:
    found = _as_reported(point, quantity, species)
    if point.bundles is None or found.problem:
        return found
    by_lane = copy.copy(point)
    by_lane.bundles = None
    return found._replace(uncertainty=_as_reported(by_lane, quantity, species).uncertainty)


def _as_reported(point: Point, quantity: str, species: str | None) -> Precision:
    with np.errstate(invalid="ignore", divide="ignore"):
        try:
            if quantity == TIME:
                place = list(TYPICAL_TIMES).index("extrapolated_mean")
                return _precision(extinction_time_at(point, species), place)
            if quantity == CHANCE:
                return _precision(extinction_probability_at(point, species), ())
            series = series_at(point, None)
            table = series.late_density(series.late_window(None, None, None, None))
            columns = [point.column_of(species)] if species else np.flatnonzero(point.has_species)
            each = [_precision(table, int(column)) for column in columns]
            return each[np.argmax([found.uncertainty for found in each])]  # NaN is the largest.
        except NoAnswer as reason:
            return Precision(problem=str(reason))


def _precision(table: Table, place: int | tuple[()]) -> Precision:
    value, error, low, high, runs = (
        table[column][place] for column in ("value", "error", "low", "high", "runs")
    )
    errors = np.array([error, np.maximum(error, (high - low) / 2 / NORMAL)]) / (value or np.nan)
    censored = table["censored"][place] / runs if "censored" in table.columns else 0.0
    problem = table["problem"][place] if "problem" in table.columns else ""
    return Precision(float(value), errors.item(0), errors.item(1), float(censored), str(problem))
