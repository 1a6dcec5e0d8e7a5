"""What weighted ensembles say of extinction, and when not to believe them.

Each ensemble's weights are unbiased, so errors come from the scatter between ensembles. But that
scatter can have a long tail, and a sample that misses the tail is far off with a small error. So an
estimate that rests on a few ensembles is withheld.
"""

from typing import Any

import numpy as np

from mpilv.base.errors import InputError
from mpilv.estimates import intervals
from mpilv.estimates.runs import Point
from mpilv.estimates.tables import NoAnswer, Table, estimate

NOT_ARRIVED = "no weight has arrived at extinction; raise steps or rare.resamplings"
_ONE_ENSEMBLE = "one ensemble has no error; raise realizations to 20 or more"
ESCAPES = "too much weight has reached site_limit; raise model.site_limit"
MOST_ESCAPED = 0.01


def ratio_of_sums(tops: np.ndarray, bottoms: np.ndarray) -> tuple[Any, Any]:
    """Over the first axis, with its standard error."""
    runs, total = len(tops), bottoms.sum(axis=0)
    value = tops.sum(axis=0) / total
    shares = (tops - value * bottoms) / total / np.where(value, value, 1)  # Squares may underflow.
    error = np.sqrt((shares**2).sum(axis=0) * runs / (runs - 1 or np.nan))
    return value, error * np.abs(np.where(value, value, 1))


def by_factors(value: Any, error: Any, runs: int) -> intervals.Interval:
    """Student's interval for the logarithm, at a higher level to allow for the weights' skew."""
    factor = np.exp(intervals.student(runs, 0.97) * error / np.where(value, value, 1))
    return value / factor, value * factor


class Weights:
    """The finished ensembles at one sweep point. Arrays are by ensemble and time."""

    def __init__(self, point: Point, species: str | None = None) -> None:
        self.point, self.job, self.runs = point, point.job_point, len(point.statuses)
        names = self.job.model.species_names
        self.sought = names[0] if len(names) == 1 else self.job.rare.species
        if species is not None and str(species) != self.sought:
            point.column_of(species)
            what = f"that of {self.sought}" if self.sought else "the first of any species"
            raise NoAnswer(f"these ensembles sought one extinction, {what}; set rare.species")

    def read(self, name: str) -> np.ndarray:
        """Up to the last step that all have reached."""
        point, times = self.point, self.point.labels("time")
        if point.rule.survivors:
            raise InputError('weighted ensembles take no survivors; put stop = "any" in the job')
        if not np.array_equal(times, np.arange(len(times))):
            raise InputError("this needs every time from 0 on; leave out the selection of times")
        return point.per_run(f"{name}_weight", "time")[:, : int(point.ends.min()) + 1]

    def doubts(self, weights: np.ndarray) -> np.ndarray:
        """The problem, if any, of a mean over the first axis."""
        shares = weights / weights.sum(axis=0)
        few = 1 / (shares**2).sum(axis=0) < min(self.runs / 2, 10 + self.runs / 10)
        cure = "raise rare.walkers or realizations"
        if self.job.rare.bin_width or self.job.rare.resamplings:
            cure += ", and leave rare.bin_width and rare.resamplings unset"
        found = np.where(few, f"a few ensembles carry most of the weight; {cure}", "")
        found = np.where(self.runs > 1, found, _ONE_ENSEMBLE)
        return np.where(weights.any(axis=0), found, NOT_ARRIVED).astype(object)

    def risk(self, name: str, coords: dict[str, Any], times: Any) -> Table:
        """The chance of extinction by those times."""
        lost, escaped = (_so_far(self.read(each), times) for each in ("extinct", "escaped"))
        value, error = ratio_of_sums(lost, np.ones_like(lost))
        problem = np.where(escaped.mean(axis=0) > MOST_ESCAPED, ESCAPES, self.doubts(lost))
        problem = np.where(np.isnan(value), "no ensemble was followed so far; raise steps", problem)
        low, high = by_factors(value, error, self.runs)
        interval = low.clip(max=1), high.clip(max=1)
        found = estimate(
            name, coords, value.clip(max=1), error, self.runs, interval=interval, problem=problem
        )
        return self.point.tallied(found, {})

    def survival(self, name: str, times: np.ndarray) -> Table:
        """Whichever of it and its complement is smaller has the digits."""
        others = np.cumsum(self.read("competing") + self.read("escaped"), axis=1)
        left, lost = (
            _at(self.read("surviving") + others, times),
            _so_far(self.read("extinct"), times),
        )
        is_most = lost.mean(axis=0) < 0.5
        value, error = ratio_of_sums(np.where(is_most, lost, left), np.ones_like(lost))
        ends = np.clip(by_factors(value, error, self.runs), 0, 1)
        value, (low, high) = (
            np.where(is_most, 1 - value, value),
            np.where(is_most, 1 - ends[::-1], ends),
        )
        found = estimate(name, {"time": times}, value, error, self.runs, interval=(low, high))
        return self.point.tallied(found, {})


def _at(weights: np.ndarray, times: Any) -> np.ndarray:
    """NaN after the last step."""
    if np.any(np.mod(times, 1)):
        raise InputError("weighted ensembles know only whole steps; round stop")
    padded = np.pad(weights, [(0, 0), (0, 1)], constant_values=np.nan)
    return padded[:, np.minimum(times, weights.shape[1]).astype(int)]


def _so_far(weights: np.ndarray, times: Any) -> np.ndarray:
    return _at(np.cumsum(weights, axis=1), times)
