"""The mean time to extinction from weighted ensembles, and whether their rate has settled."""

import functools
import math
from fractions import Fraction
from typing import Any

import numpy as np

from mpilv.estimates import intervals
from mpilv.estimates.tables import NoAnswer
from mpilv.estimates.weights import ESCAPES, MOST_ESCAPED, Weights

RAISE_STEPS = "; raise steps"
_UNSETTLED = "the rate of extinction has not settled; raise steps"
NEVER_SETTLES = "the rate of extinction never settles in a series; draw its rows"
_NOISY = "with disorder each ensemble needs a lifetime of its own; raise steps or rare.walkers"
_NEGLIGIBLE = 1e-6
_SURE = 0.999  # the level at which two spans of time count as different
# Pairs of spans, made of the half before the window and its own two, and the change that matters.
_RATE_CHANGES = ([[0, 0], [1, 0], [0, 1]], 0.04), ([[1, 0], [0, 1], [0, 1]], 0.2)
_LEAST_DRIFT = 0.15  # of a count between the window's halves, in its standard deviations


class Lifetime:
    """The mean time to extinction: that of the weight which has died out, and a tail for the rest.

    The tail has the rate of about the later half of the steps, in whole cycles of the seasons. As
    in plain runs, the weight that another loss stops is left out.
    """

    def __init__(self, weights: Weights) -> None:
        self.weights, self.model = weights, weights.job.model
        self.left, self.lost = weights.read("surviving"), weights.read("extinct")
        self.escaped = weights.read("escaped")
        self.ended = self.lost + self.escaped + weights.read("competing")
        self.steps = self.left.shape[1] - 1

    def mean(self) -> tuple[float, float]:
        """With its error, by the jackknife. Raise NoAnswer if it is not to be believed."""
        weights, runs = self.weights, self.weights.runs
        if doubt := weights.doubts(self.lost.sum(axis=1)).item():
            raise NoAnswer(doubt)
        columns = [self.lost.sum(axis=1), self.lost @ self._times_of_death()]
        if not self.is_over:
            columns += self._tail()
        sums = np.array(columns)
        left_out = self._from_sums(*(sums.sum(axis=1, keepdims=True) - sums) / (runs - 1))
        value = float(self._from_sums(*sums.mean(axis=1)))
        return value, value * float(np.std(np.log(left_out / (value or 1)))) * math.sqrt(runs - 1)

    @property
    def is_over(self) -> bool:
        """Whether so little is left, and goes so fast, that the tail is of no account."""
        left, late = self.left[:, -1].sum(), self.ended[:, self.steps // 2 + 1 :].sum()
        return bool(left <= _NEGLIGIBLE * min(late, self.lost.sum()) or not left)

    def _from_sums(self, died: Any, times: Any, *tail: Any) -> Any:
        if not tail:
            return times / died
        left, lost, ended, at_risk = tail
        later, wait = left * lost / ended, at_risk / ended
        return (times + later * (self.steps + wait - self._early_by(1 / wait))) / (died + later)

    def _times_of_death(self) -> np.ndarray:
        shares = self.ended.sum(axis=0)[1:] / self.left.sum(axis=0)[:-1]
        return np.append(0, np.arange(1, self.steps + 1) - self._early_by(np.nan_to_num(shares)))

    def _early_by(self, share: Any) -> Any:
        """In continuous time: how long before a step's end, at a steady rate that takes a share."""
        job = self.weights.job
        if not job.spec.continuous or job.extinct_below:
            return 0
        share = np.clip(share, 1e-6, 1 - 1e-12)
        return 1 / share + 1 / np.log1p(-share)

    def _tail(self) -> list[np.ndarray]:
        """By ensemble: what is left; and in the window, what was lost, ended, and was at risk."""
        lost, ended, escaped = map(self._by_halves, (self.lost, self.ended, self.escaped))
        at_risk, left = self._by_halves(self.left[:, :-1]), self.left[:, -1]
        if escaped.sum() > MOST_ESCAPED * ended.sum():
            raise NoAnswer(ESCAPES)
        if not ended.any():
            raise NoAnswer(_UNSETTLED)
        if self.weights.job.has_disorder:
            tail = self._with_disorder(left, lost, ended, at_risk)
        else:
            tail = [left, *(each.sum(axis=1) for each in (lost, ended, at_risk))]
            if doubt := self.weights.doubts(tail[2]).item():
                raise NoAnswer(doubt)
        if not self._has_settled():
            raise NoAnswer(_UNSETTLED)
        return tail

    def _with_disorder(
        self, left: np.ndarray, lost: np.ndarray, ended: np.ndarray, at_risk: np.ndarray
    ) -> list[np.ndarray]:
        """Each landscape has a rate of its own, and it is the lifetimes that are averaged.

        Noise biases the inverse of a rate upwards, by as much as its two halves differ.
        """
        rates = ended / at_risk
        unbiased = 4 * rates.prod(axis=1) / rates.sum(axis=1) ** 2
        later = np.where(left > 0, left * lost.sum(axis=1) / ended.sum(axis=1), 0)
        waits = np.where(left > 0, later * at_risk.sum(axis=1) / ended.sum(axis=1), 0)
        corrected = np.where(left > 0, waits * unbiased, 0)
        if not corrected.sum() > 0.8 * waits.sum():
            raise NoAnswer(_NOISY)
        if self.weights.doubts(corrected).item():
            raise NoAnswer("a few landscapes carry most of the lifetime; raise realizations")
        return [later, later, later, corrected]

    def _by_halves(self, values: np.ndarray, halves: int = 2) -> np.ndarray:
        """Sums over the halves of the window, which ends with the values, or over one more."""
        window = values[:, -halves * self._half :]
        return window.reshape(len(values), halves, self._half, *values.shape[2:]).sum(axis=2)

    @functools.cached_property
    def _half(self) -> int:
        seasons = [each for each in self.model.seasons().values() if not each.constant]
        if any(each.end < math.inf for each in seasons):
            raise NoAnswer(NEVER_SETTLES)
        began = max([math.ceil(each.lengths[0]) for each in seasons if each.once], default=0)
        periods = [sum(each.lengths) for each in seasons if not (each.once or each.random)]
        periods += [each.lengths[0] for each in seasons if each.shares]
        cycle = math.lcm(*(Fraction(each).limit_denominator(10**6).numerator for each in periods))
        # A random season forgets its start within this time.
        memories = [1 / sum(1 / n for n in each.lengths) for each in seasons if each.random]
        needed = began + max(8, 4 * cycle, *(math.ceil(8 * each) for each in memories))
        if self.steps < needed:
            raise NoAnswer(f"the rate of extinction cannot have settled; raise steps to {needed:,}")
        return (self.steps - began) // 4 // cycle * cycle

    def _has_settled(self) -> bool:
        """Neither the rate nor the survivors' counts, which are far less noisy, may drift.

        A transient shows best just before the window, where it is much larger than within.
        """
        point, sure = self.weights.point, intervals.student(self.weights.runs, _SURE)
        ended, at_risk = (self._by_halves(each, 3) for each in (self.ended, self.left[:, :-1]))
        ended, at_risk = self._pooled(ended, at_risk)
        rate = ended[:, 1:].sum() / at_risk[:, 1:].sum()
        for spans, least in _RATE_CHANGES:
            change, error = _change(ended @ np.array(spans), at_risk @ np.array(spans))
            if not abs(change) <= max(sure * error, least * rate):
                return False
        counts = point.per_run("weighted_counts", "time", "species")[:, : self.steps + 1]
        left = self._by_halves(self.left)[..., None]
        drift, error = _change(*self._pooled(self._by_halves(counts), left))
        late = slice(self.steps + 1 - 2 * self._half, self.steps + 1)
        samples = point.per_run("sampled_counts", "time", "sample", "species", time=late)
        deviation = np.sqrt(np.nan_to_num(np.ma.masked_invalid(samples).var(axis=(0, 1, 2)).data))
        return not (abs(drift) > np.maximum(sure * error, _LEAST_DRIFT * deviation + 1e-2)).any()

    def _pooled(self, tops: np.ndarray, bottoms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With disorder all ensembles count alike, or the loss of frail ones would be a drift."""
        if not self.weights.job.has_disorder:
            return tops, bottoms
        return np.nan_to_num(tops / bottoms), np.sign(bottoms)


def _change(tops: np.ndarray, bottoms: np.ndarray) -> tuple[Any, Any]:
    """Of a ratio of sums from the first span to the second, with its error."""
    ratios = tops.sum(axis=0) / bottoms.sum(axis=0)
    shares = (tops - ratios * bottoms) / bottoms.sum(axis=0)
    error = np.std(shares[:, 1] - shares[:, 0], axis=0, ddof=1) * math.sqrt(len(tops))
    return ratios[1] - ratios[0], error
