"""Estimating at many sweep points at once, since a small point's time goes into Python.

Points whose runs all ended alike count the same runs. So they are folded into one point that has
all their species side by side, and the estimator is none the wiser.
"""

import contextlib
import math
from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr

from mpilv.estimates.counting import UNDEFINED, Rule
from mpilv.estimates.datasets import labels, sweep_axes
from mpilv.estimates.runs import BLOCK_VALUES, Point
from mpilv.estimates.tables import NoAnswer, Table

_SHARED = {"status": ("realization",), "end_time": ("realization",), "sites": (), "steps": ()}
_FOLDED = {"counts": ("realization", "time", "species"), "final_counts": ("realization", "species")}
_DIMS = _SHARED | _FOLDED
_FEWEST_POINTS = 4


def folded_tables(results: xr.Dataset, estimator: Callable[[Point], Table]) -> dict[int, Table]:
    """By the point's number, where folding serves.

    The estimator must read only `counts`, take each species alone, and give a table over just them.
    """
    axes = sweep_axes(results)
    if not {*_DIMS, "realization", "time"} <= {*results.variables}:
        return {}
    is_plain = all({*results[name].dims} <= {*axes, *dims} for name, dims in _DIMS.items())
    numbers, sizes = labels(results, "realization"), [results.sizes[axis] for axis in axes]
    most = BLOCK_VALUES * math.prod(sizes) // results["counts"].size
    if (
        not is_plain
        or min(most, math.prod(sizes)) < _FEWEST_POINTS
        or len({*numbers}) < len(numbers)
    ):
        return {}
    coords = {dim: labels(results, dim) for dim in _FOLDED["counts"]}
    found: dict[int, Table] = {}
    for places, points in _stretches(np.arange(math.prod(sizes)).reshape(sizes), most):
        stretch = dict(zip(axes, places, strict=False))
        lead = dict(zip(axes, points.shape, strict=True))
        arrays = {}
        for name, dims in _DIMS.items():
            own = {dim: len(coords[dim]) for dim in dims}
            variable = results.variables[name].isel(stretch, missing_dims="ignore").compute()
            arrays[name] = variable.set_dims(lead | own).values.reshape(-1, *own.values())
        for rows in _alike(arrays):
            with contextlib.suppress(NoAnswer), np.errstate(invalid="ignore", divide="ignore"):
                table = estimator(_folded(arrays, rows, coords, results.attrs))
                # Else some point lacks a time that the others have.
                if UNDEFINED not in table.columns and table["runs"].all():
                    tables = _unfolded(table, len(rows), coords["species"])
                    found.update(zip(points.ravel()[rows].tolist(), tables, strict=True))
    return found


def _stretches(points: np.ndarray, most: int) -> Iterator[tuple[tuple[slice, ...], np.ndarray]]:
    """Boxes of up to so many points: their slices along the first axes, and their numbers."""
    depth = next(k for k in range(points.ndim) if math.prod(points.shape[k + 1 :]) <= most)
    step = most // math.prod(points.shape[depth + 1 :])
    for outer in np.ndindex(points.shape[:depth]):
        for first in range(0, points.shape[depth], step):
            places = (*(slice(k, k + 1) for k in outer), slice(first, first + step))
            yield places, points[places]


def _alike(arrays: dict[str, np.ndarray]) -> list[list[int]]:
    """Sets of rows that agree in all that is shared, and have some finished run."""
    marks = np.column_stack([arrays[name] for name in _SHARED])
    sets: dict[bytes, list[int]] = {}
    for row in np.flatnonzero((arrays["status"] > 0).any(axis=1)).tolist():
        sets.setdefault(marks[row].tobytes(), []).append(row)
    return [rows for rows in sets.values() if len(rows) > 1]


def _folded(
    arrays: dict[str, np.ndarray], rows: list[int], coords: dict[str, np.ndarray], attrs: dict
) -> Point:
    variables = {name: (dims, arrays[name][rows[0]]) for name, dims in _SHARED.items()}
    for name, dims in _FOLDED.items():
        values = np.moveaxis(arrays[name][rows], 0, -2)
        variables[name] = dims, values.reshape(*values.shape[:-2], -1)
    columns = np.arange(len(rows) * len(coords["species"]))
    return Point(xr.Dataset(variables, coords | {"species": columns}, attrs), (), Rule())


def _unfolded(table: Table, points: int, species: np.ndarray) -> Iterator[Table]:
    coords = {"species": list(species)}
    columns = (table[key].reshape(points, -1) for key in table.columns)
    for own in zip(*columns, strict=True):
        yield Table(dict(zip(table.columns, own, strict=True)), coords, table.name)
