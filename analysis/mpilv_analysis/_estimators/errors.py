"""Errors over realizations, from one pass over them: of means, by jackknife and by bootstrap."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from mpilv.base.errors import InputError
from mpilv.base.schema import whole
from mpilv_analysis._estimators.tables import NoAnswer, Table

GROUPS = 32
FEWEST_GROUPS = 8
GROUP_VALUES = 2**23  # fewer groups are kept where all together would hold more values than this
RESAMPLES = 200
UNSTABLE = "the answer changes too much between runs; more realizations are needed"
NOT_LASTED = "no run has values throughout the window"

Statistic = Callable[..., Any]


def student(runs: Any, level: float = 0.95) -> Any:
    """How many standard errors an interval reaches to either side."""
    distinct, places = np.unique(runs, return_inverse=True)
    factors = stdtrit(np.where(distinct > 1, distinct - 1, np.nan), (1 + level) / 2)
    return factors[places].reshape(np.shape(runs))


def estimate(
    name: str,
    coords: Mapping[str, Any],
    value: Any,
    error: Any,
    runs: Any,
    *,
    interval: tuple[Any, Any] | None = None,
    problem: Any = None,
) -> Table:
    """The table that every estimator returns. Where there is a problem, there is no number."""
    if interval is None:
        reach = student(np.asarray(runs)) * error
        interval = (value - reach, value + reach)
    shape = tuple(len(values) for values in coords.values())
    missing = ~np.isfinite(value) | (False if problem is None else np.asarray(problem) != "")
    numbers = zip(("value", "error", "low", "high"), (value, error, *interval), strict=True)
    columns = {key: np.where(missing, np.nan, column) for key, column in numbers}
    columns["runs"] = np.asarray(runs, np.int64)
    if problem is not None:
        columns["problem"] = np.asarray(problem, object)
    filled = {key: np.broadcast_to(column, shape) for key, column in columns.items()}
    return Table(filled, coords, name)


def mean_of(blocks: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean, its standard error and the number of runs, along the blocks' first axis."""
    shift: Any = None
    total: Any = 0.0
    squares: Any = 0.0
    runs: Any = 0
    for block in blocks:
        if shift is None:
            # Squares are taken about a typical value, so that no digits cancel.
            shift = np.nan_to_num(np.fmax.reduce(block, axis=0))
        deviation = block - shift
        sums = deviation.sum(axis=0)
        runs = runs + len(block)
        if np.isnan(sums).any():
            missing = np.isnan(deviation)
            np.copyto(deviation, 0.0, where=missing)
            sums, runs = deviation.sum(axis=0), runs - missing.sum(axis=0)
        total = total + sums
        squares = squares + np.einsum("r...,r...->...", deviation, deviation)
    runs = np.broadcast_to(runs, np.shape(total))
    variance = np.maximum(squares - total**2 / runs, 0) / np.where(runs > 1, runs - 1, np.nan)
    return shift + total / runs, np.sqrt(variance / runs), runs


def proportion(share: Any, runs: Any) -> tuple[Any, Any]:
    """Wilson's interval, which keeps a width at 0 and 1."""
    pull = ndtri(0.975) ** 2 / runs
    reach = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    low, high = ((share + pull / 2 + side * reach) / (1 + pull) for side in (-1, 1))
    return np.clip(low, 0, share), np.clip(high, share, 1)


class Groups:
    """Sums of some arrays over up to `GROUPS` groups of runs, which are resampled as wholes.

    A statistic is a function of the arrays' ensemble means.
    """

    def __init__(self, sums: list[np.ndarray], counts: list[np.ndarray]) -> None:
        used = counts[0].reshape(len(counts[0]), -1).any(axis=1)
        if not used.any():
            raise NoAnswer(NOT_LASTED)
        self.sums = sums if used.all() else [part[used] for part in sums]
        self.counts = counts if used.all() else [part[used] for part in counts]
        self.size = int(used.sum())

    @classmethod
    def of(cls, blocks: Iterable[Sequence[np.ndarray]]) -> "Groups":
        """Deal runs out to the groups in turn, skipping those that have no value."""
        sums: list[np.ndarray] = []
        counts: list[np.ndarray] = []
        dealt = size = 0
        for arrays in blocks:
            if not sums:
                values = sum(array[0].size for array in arrays)
                size = int(np.clip(GROUP_VALUES // values, FEWEST_GROUPS, GROUPS))
                sums = [np.zeros((size, *a.shape[1:]), a.dtype) for a in arrays]
                counts = [np.zeros(part.shape, np.int32) for part in sums]
            used = np.isfinite(arrays[0]).reshape(len(arrays[0]), -1).any(axis=1)
            for array, total, count in zip(arrays, sums, counts, strict=True):
                present = np.isfinite(array[used])
                filled = np.where(present, array[used], 0)
                for offset in range(min(size, len(filled))):
                    total[(dealt + offset) % size] += filled[offset::size].sum(axis=0)
                    count[(dealt + offset) % size] += present[offset::size].sum(axis=0)
            dealt += int(used.sum())
        return cls(sums, counts)

    def parts(self, *indices: tuple[Any, ...]) -> "Groups":
        """The same groups for a part of each array."""
        sums, counts = (
            [array[:, *index] for array, index in zip(arrays, indices, strict=True)]
            for arrays in (self.sums, self.counts)
        )
        return Groups(sums, counts)

    @property
    def runs(self) -> np.ndarray:
        """For each entry of the first array."""
        return self.counts[0].sum(axis=0)

    def means(self, weights: np.ndarray | None = None) -> list[np.ndarray]:
        weights = np.ones(self.size) if weights is None else weights
        return [
            np.einsum("g,g...->...", weights, total) / np.einsum("g,g...->...", weights, count)
            for total, count in zip(self.sums, self.counts, strict=True)
        ]

    def jackknife(self, statistic: Statistic) -> tuple[Any, Any]:
        """A smooth statistic and its standard error."""
        value = np.asarray(statistic(*self.means()), float)
        if self.size < 2:
            return value, value * np.nan
        left_out = (_attempt(statistic, self.means(w), value) for w in 1 - np.eye(self.size))
        _, error, answers = mean_of(answer[None] for answer in left_out)
        return value, np.where(answers == self.size, error * (self.size - 1), np.nan)

    def bootstrap(self, statistic: Statistic) -> tuple[Any, Any]:
        """The same for one that can jump, such as the place of a maximum."""
        value = np.asarray(statistic(*self.means()), float)
        if self.size < 2:
            return value, value * np.nan
        # Drawing one group fewer than there are makes the variance of a mean unbiased.
        even = np.full(self.size, 1 / self.size)
        draws = np.random.default_rng(0).multinomial(self.size - 1, even, RESAMPLES)
        return value, spread([_attempt(statistic, self.means(w * 1.0), value) for w in draws])

    def interval(self, value: Any, error: Any) -> tuple[Any, Any]:
        reach = student(self.size) * error
        return value - reach, value + reach

    def estimate(
        self, name: str, coords: Mapping[str, Any], found: tuple[Any, Any], runs: Any = None
    ) -> Table:
        runs = self.runs if runs is None else runs
        return estimate(name, coords, *found, runs, interval=self.interval(*found))

    def fitted(self, name: str, coords: Mapping[str, Any], found: tuple[Any, Any]) -> Table:
        """An estimate that stands only if the resamples gave one too."""
        unstable = np.isnan(found[1]) & (self.size > 1)
        problem = np.where(unstable, UNSTABLE, "")
        interval = self.interval(*found)
        return estimate(name, coords, *found, self.runs.max(), interval=interval, problem=problem)


def spread(resampled: Any) -> Any:
    """The standard deviation of bootstrap answers; NaN if more than a tenth are missing."""
    _, error, answers = mean_of([np.asarray(resampled, float)])
    return np.where(answers >= 0.9 * len(resampled), error * np.sqrt(answers), np.nan)


def _attempt(statistic: Statistic, means: list[np.ndarray], like: np.ndarray) -> np.ndarray:
    try:
        return np.asarray(statistic(*means), float)
    except NoAnswer:
        return np.full_like(like, np.nan)


def or_problem(
    name: str, coords: Mapping[str, Any], runs: int, fit: Callable[..., Table], *given: Any
) -> Table:
    """`fit(*given)`, or an estimate with no number that says why."""
    try:
        return fit(*given)
    except NoAnswer as reason:
        return estimate(name, coords, np.nan, np.nan, runs, problem=str(reason))


def fieller(grid: np.ndarray, curve: Any, margin: Any, zero: float) -> tuple[float, float]:
    """An interval for a curve's `zero`: the span of the places where 0 is within the margin.

    Unlike zero ± t · error, it holds when the curve's slope is uncertain too.
    """
    possible = np.append(grid[np.abs(curve) <= margin], zero)
    return possible.min(), possible.max()


def vertex(values: np.ndarray, peak: int) -> float:
    """Where a parabola through an inner maximum and its neighbours is highest."""
    before, at, after = values[peak - 1 : peak + 2]
    bend = before - 2 * at + after
    return peak + (float((before - after) / bend / 2) if bend < 0 else 0.0)


def count_option(name: str, value: Any, low: int = 1) -> int:
    try:
        return whole(value, low)
    except ValueError as error:
        raise InputError(f"{name} {error}") from None


def fraction_option(name: str, value: float) -> None:
    if not 0 < value < 1:
        raise InputError(f"{name} must lie between 0 and 1, not {value}")
