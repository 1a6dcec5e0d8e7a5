"""Applying an estimator at each point of a sweep."""

import contextlib
import math
import warnings
from collections.abc import Callable, Container, Iterator
from typing import Any

import numpy as np
import xarray as xr

from mpilv.estimates import counting, jobs
from mpilv.estimates.counting import Rule, Tallies
from mpilv.estimates.datasets import coords_along, in_order, labels, sweep_axes
from mpilv.estimates.folding import folded_tables
from mpilv.estimates.runs import Point
from mpilv.estimates.tables import NoAnswer, Table, stacked

Estimator = Callable[[Point], Table]
_PLAIN = Rule()


def points_of(
    results: xr.Dataset, rule: Rule = _PLAIN, skipped: Container[int] = ()
) -> Iterator[Point]:
    """The sweep points, in C order, but for those of some numbers."""
    axes = sweep_axes(results)
    own = jobs.job_axes(results)
    joined = [
        axis
        for axis in axes
        if not any(name in own and coord.ndim for name, coord in results[axis].coords.items())
        or (axis == "case" and len(set(labels(results, axis))) < results.sizes[axis])
    ]
    for number, place in enumerate(np.ndindex(*(results.sizes[axis] for axis in axes))):
        if number not in skipped:
            yield Point(results.isel(dict(zip(axes, place, strict=True))), joined, rule)


def over_sweep(
    results: xr.Dataset, estimator: Estimator, rule: Rule = _PLAIN, *, fold: bool = False
) -> xr.Dataset:
    """Points without an answer get NaN, unless all do. `folding` says when to `fold`."""
    axes, ordered = sweep_axes(results), in_order(results)
    known = folded_tables(ordered, estimator) if fold else {}
    points = points_of(ordered, rule, known)
    parts: list[Table | str] = []
    unanswered: dict[int, Point] = {}
    for number in range(math.prod(results.sizes[axis] for axis in axes)):
        if number in known:
            parts.append(known[number])
            continue
        try:
            parts.append(_estimate_at(point := next(points), estimator))
        except NoAnswer as reason:
            unanswered[number] = point
            parts.append(str(reason))
    found = stacked(parts, {axis: results[axis].values for axis in axes})
    if counting.LEFT_OUT in found.columns:
        _tally_unanswered(found, unanswered, len(parts))
    attrs: dict[str, Any] = {"all_species": list(map(str, labels(results, "species")))}
    if jobs.job_table(results).get("common_random_numbers"):
        attrs["common_random_numbers"] = 1
    return found.dataset().assign_coords(coords_along(results, axes)).assign_attrs(attrs)


def over_runs(
    results: xr.Dataset, estimator: Estimator, rule: Rule, *, fold: bool = False
) -> xr.Dataset:
    """The same for an estimator that tallies its runs. It warns of a bias in them."""
    found = over_sweep(results, estimator, rule, fold=fold)
    assert counting.LEFT_OUT in found
    if bias := counting.in_words({key: found[key] for key in counting.WARNED_OF if key in found}):
        warnings.warn(bias, counting.BiasWarning, stacklevel=3)
    return found


def _estimate_at(point: Point, estimator: Estimator) -> Table:
    if not point.finished.any():
        raise NoAnswer("no realization is finished yet")
    if not point.has_species.any():
        raise NoAnswer("the model has none of the selected species at this point")
    _warn_of_repeats(point)
    with np.errstate(invalid="ignore", divide="ignore"):
        return estimator(point)


def _tally_unanswered(found: Table, points: dict[int, Point], total: int) -> None:
    """Of a point without an answer, say which runs did not count at its last step."""
    for row, point in points.items():
        tallies: Tallies = {counting.UNFINISHED: point.unfinished}
        with contextlib.suppress(NoAnswer):
            tallies |= point.census.left_out(point.steps) if point.finished.any() else {}
        for key, count in counting.summed_up(tallies).items():
            column = found.columns.setdefault(key, np.zeros_like(found[counting.LEFT_OUT]))
            column.reshape(total, -1)[row] = count


def _warn_of_repeats(point: Point) -> None:
    """Two files of one job and seed hold the same runs, so pooling them only feigns precision."""
    index = point.results.indexes.get("realization")
    if index is None or index.is_unique or not {"checksum", "final_counts"} <= set(point.results):
        return
    numbers, sums = index.values[point.finished], point.results["checksum"].values[point.finished]
    distinct = len(set(zip(numbers, sums, strict=True)))
    final = np.nan_to_num(point.per_run("final_counts", "species"))
    if distinct == len(set(numbers)) < len(numbers) and (final != final[0]).any():
        warnings.warn(
            "the same runs occur more than once, so the errors are too small; "
            "files that are pooled need different seeds",
            stacklevel=1,
        )
