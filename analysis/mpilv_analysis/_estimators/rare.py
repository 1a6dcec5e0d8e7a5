"""What only weighted ensembles can tell: the far tail of the counts."""

import numpy as np
import xarray as xr

from mpilv.base.errors import InputError
from mpilv.estimates.counting import Rule
from mpilv.estimates.datasets import require
from mpilv.estimates.points import over_runs
from mpilv.estimates.runs import Point
from mpilv.estimates.tables import NoAnswer, Table, estimate
from mpilv.estimates.weights import Weights, by_factors, ratio_of_sums


def count_distribution(results: xr.Dataset, *, start: float | None = None) -> xr.Dataset:
    """The quasi-stationary distribution of each species' count, from a job with `[rare]`.

    It is that of the survivors, averaged up to the last step. Counts above 255 are in classes of
    some `width`, labelled by their least. Only the tails that lead to extinction are followed far.

    Args:
        results: Those of a job with `[rare]`, or a selection.
        start: The window begins at the last power of 2 up to this time; by default half the run.

    Returns:
        The probability of one count, as `value` ± `error` by sweep point, `count` and `species`.
        `problem` says why a value is missing.

    Example:
        A well-mixed contact process on 60 sites holds about 29, and seldom just one.

        >>> import mpilv, mpilv_analysis
        >>> rules = ["A + 0 -> A + A @ 2", "A -> 0 @ 1"]
        >>> job = {"seed": 1, "realizations": 20, "steps": 30, "rare": {}, "initial": {"A": 1},
        ...        "lattice": {"shape": [60], "neighbours": "all"},
        ...        "model": {"kind": "rules", "species": ["A"], "rules": rules}}
        >>> found = mpilv_analysis.count_distribution(mpilv.ensemble(job)).sel(species="A")
        >>> [f"{chance:.0e}" for chance in found.value.sel(count=[1, 30]).values]
        ['9e-06', '7e-02']
    """
    require(results, "count_weights")

    def at(point: Point) -> Table:
        weights, spans, counts = Weights(point), point.labels("count_time"), point.labels("count")
        first = point.window("surviving_weight", "time", start, None).times[0]
        late = np.flatnonzero((2 * spans >= first + bool(first)) & (spans <= point.ends.min()))
        dims = "count_time", "count", "species"
        sums = np.nansum(point.per_run("count_weights", *dims, count_time=late), axis=1)
        total, times = sums.sum(axis=1, keepdims=True), point.labels("time")
        summed = (spans[late[0]] <= times) & (times < max(1, 2 * spans[late[-1]]))
        left = np.nansum(point.per_run("surviving_weight", "time")[:, summed], axis=1)
        if not np.allclose(total.max(axis=(1, 2)), left, atol=0):
            raise InputError("a distribution needs all counts and times; select afterwards")
        if not sums.any():
            raise NoAnswer(f"no weight survives from time {first} on; lower start")
        end = np.flatnonzero(sums.any(axis=(0, 2)))[-1] + 1
        value, error = ratio_of_sums(sums[:, :end] / _widths(counts[:end, None]), total)
        found = estimate(
            "probability among survivors",
            {"count": counts[:end], "species": point.labels("species")},
            value,
            error,
            weights.runs,
            interval=by_factors(value, error, weights.runs),
            problem=np.where(value > 0, weights.doubts(sums[:, :end]), ""),
        )
        return point.tallied(found, {})

    found = over_runs(results, at, Rule())
    return found.assign(width=("count", _widths(found["count"].values)))


def _widths(counts: np.ndarray) -> np.ndarray:
    """Above 255 there are 128 classes for each doubling."""
    return 2 ** np.maximum(np.frexp(counts)[1] - 8, 0)
