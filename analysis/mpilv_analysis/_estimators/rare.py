"""What only weighted ensembles can tell: the far tails of risk and of the counts."""

import numpy as np
import xarray as xr

from mpilv.estimates.counting import Rule
from mpilv.estimates.datasets import require
from mpilv.estimates.points import Point, over_runs
from mpilv.estimates.tables import NoAnswer, Table, estimate
from mpilv.estimates.weights import Weights, by_factors, ratio_of_sums


def extinction_risk(results: xr.Dataset, *, species: str | None = None) -> xr.Dataset:
    """The chance of extinction by each time, however small, from a job with `[rare]`.

    Args:
        results: Those of `mpilv.open`, or a selection.
        species: The one that the job's `rare.species` names, which is also the default.

    Returns:
        A probability, as `value` ± `error` by sweep point and `time` (steps). `problem` says why a
        value is missing, as the earliest often are.

    Example:
        A well-mixed contact process on 60 sites lives 10⁵ steps, and is seldom gone after 30.

        >>> import mpilv, mpilv_analysis
        >>> rules = ["A + 0 -> A + A @ 2", "A -> 0 @ 1"]
        >>> job = {"seed": 1, "realizations": 20, "steps": 30, "rare": {}, "initial": {"A": 1},
        ...        "lattice": {"shape": [60], "neighbours": "all"},
        ...        "model": {"kind": "rules", "species": ["A"], "rules": rules}}
        >>> risk = mpilv_analysis.extinction_risk(mpilv.ensemble(job))
        >>> print(f"{risk.value.sel(time=30):.0e}")
        2e-04
    """
    require(results, "extinct_weight")

    def at(point: Point) -> Table:
        times = np.arange(int(point.ends.min()) + 1)
        return Weights(point, species).risk("extinction probability", {"time": times}, times)

    return over_runs(results, at, Rule())


def count_distribution(results: xr.Dataset, *, start: float | None = None) -> xr.Dataset:
    """The quasi-stationary distribution of each species' count, from a job with `[rare]`.

    It is that of the survivors, averaged up to the last step. Counts above 255 are in classes, each
    labelled by its least. Only the tails that lead to extinction are followed far.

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
        if not sums.any():
            raise NoAnswer(f"no weight survives from time {first} on; lower start")
        end = np.flatnonzero(sums.any(axis=(0, 2)))[-1] + 1
        widths = np.diff(counts, append=counts[-1] + max(1, counts[-1] // 192))[:end, None]
        value, error = ratio_of_sums(sums[:, :end] / widths, sums.sum(axis=1, keepdims=True))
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

    return over_runs(results, at, Rule())
