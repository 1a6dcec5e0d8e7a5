"""A sweep's axes, the numbers that change along them, and an estimate's lines along one."""

import contextlib
import json
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from mpilv.base.errors import InputError
from mpilv.estimates.counting import TALLIES, BiasWarning, summed_up
from mpilv.estimates.datasets import coords_along, sweep_axes
from mpilv.estimates.jobs import job_of, job_table
from mpilv.estimates.tables import Table, stacked
from mpilv.schema.tables import suggestion

SHAPE = "lattice.shape"
# Values along these come from the same runs, so their errors are not independent.
WITHIN_A_POINT = (
    *("realization", "time", "lag", "frequency", "distance", "efficacy", "position", "order"),
    *("size", "count", "crossing"),
)


def axis_named(key: str, axes: Sequence[str]) -> str | None:
    """The one axis that `key` names, in full or by its ending."""
    matches = [key] if key in axes else [axis for axis in axes if axis.endswith(f".{key}")]
    return matches[0] if len(matches) == 1 else None


def axis_suggestion(key: str, axes: Sequence[str]) -> str:
    """What to say where `axis_named` found none. A short key is compared with short names."""
    endings = {axis: axis.rpartition(".")[2] for axis in axes}
    short = [end if axis_named(end, axes) == axis else axis for axis, end in endings.items()]
    return suggestion(key, axes if "." in key else short)


@dataclass(frozen=True)
class SweptNumber:
    """A number that changes along the sweep axis `dim`: its label, or a key that its cases set."""

    name: str
    dim: str
    values: np.ndarray

    def as_axis(self, table: xr.Dataset) -> xr.Dataset:
        """An estimate over the sweep, with this number in place of `dim`."""
        table = table if self.name == self.dim else table.drop_vars(self.name, errors="ignore")
        relabelled = table.assign_coords({self.dim: self.values})
        return relabelled if self.name == self.dim else relabelled.rename({self.dim: self.name})


def swept_number(results: xr.Dataset, along: str | None) -> SweptNumber:
    """The one that `along` names, or else the first."""
    return number_named(list(_swept_numbers(results, sweep_axes(results))), along)


def numbers_in(estimate: xr.Dataset) -> list[SweptNumber]:
    """Those that an estimate is over. A lattice's shape stands for the side of a cube as large."""
    axes = [str(dim) for dim in estimate.dims if dim not in WITHIN_A_POINT]
    if SHAPE in estimate.coords and (shapes := estimate[SHAPE]).ndim:
        with contextlib.suppress(ValueError, TypeError):
            sides = [json.loads(label) for label in shapes.values]
            means = [round(math.prod(each) ** (1 / len(each)), 9) for each in sides]
            estimate = estimate.assign_coords({SHAPE: (shapes.dims, means)})
    return list(_swept_numbers(estimate, axes))


def sizes_and_other(
    estimate: xr.Dataset, between: str | None, along: str | None
) -> tuple[SweptNumber, SweptNumber]:
    """The swept number that tells lattices' sizes, and one on another axis."""
    numbers = numbers_in(estimate)
    if len({number.dim for number in numbers}) < 2:
        raise InputError("this needs a [sweep] over lattice sizes, and over another number")
    if between is None:
        taken = along and number_named(numbers, along).dim
        free = [number for number in numbers if number.dim != taken]
        whole = [each for each in free if each.values.dtype.kind in "iu" and each.name != "case"]
        if len(likely := [each for each in free if each.name == SHAPE] or whole) != 1:
            names = ", ".join(number.name for number in free)
            raise InputError(f"give between: the one of {names} that tells the sizes")
        between = likely[0].name
    sizes = number_named(numbers, between)
    return sizes, number_named([number for number in numbers if number.dim != sizes.dim], along)


def scattered_keys(table: xr.Dataset, dim: str, along: str | None = None) -> list[str]:
    """The numbers that change along `dim`, if they have no order: not all rise or fall with one."""
    keys = {
        name: coord.values
        for name, coord in table.coords.items()
        if coord.dims == (dim,) and name != "case" and coord.dtype.kind in "iuf"
        if np.ptp(coord.values) > 0
    }
    if len(keys) < 2:
        return []
    order = np.argsort(keys.get(along, next(iter(keys.values()))), kind="stable")
    steps = (np.diff(values[order]) for values in keys.values())
    in_order = all((each >= 0).all() or (each <= 0).all() for each in steps)
    return [] if in_order else list(map(str, keys))


def over_lines(estimate: xr.Dataset, dim: str, fit: Callable[[xr.Dataset], Table]) -> xr.Dataset:
    """Apply `fit` to each line of points along `dim`, which it takes as independent."""
    if estimate.attrs.get("common_random_numbers"):
        warnings.warn(
            "the error takes the sweep's points as independent, which with common_random_numbers "
            "they are not",
            BiasWarning,
            stacklevel=4,
        )
    others = {str(name): estimate[name].values for name in estimate["value"].dims if name != dim}
    places = np.ndindex(*map(len, others.values()))
    parts = [fit(estimate.isel(dict(zip(others, place, strict=True)))) for place in places]
    return stacked(parts, others).dataset().assign_coords(coords_along(estimate, list(others)))


def worst_tallies(stretch: xr.Dataset) -> dict[str, int]:
    """The tallies of the sweep point that has the most to report."""
    tallies = {key: stretch[key].values for key in TALLIES[1:] if key in stretch}
    place = np.argmax(sum(tallies.values()))
    return summed_up({key: counts[place] for key, counts in tallies.items()})


def number_named(among: Sequence[SweptNumber], along: str | None) -> SweptNumber:
    numbers = {number.name: number for number in among}
    if not numbers:
        raise InputError("this needs a [sweep] over two or more numbers")
    name = next(iter(numbers)) if along is None else axis_named(along, list(numbers))
    if name is None:
        hint = axis_suggestion(str(along), list(numbers))
        raise InputError(f"'{along}' is not a swept number; {hint}")
    number = numbers[name]
    values, repeats = np.unique(number.values, return_counts=True)
    if repeats.max() > 1:
        raise InputError(
            f"{name} is {values[repeats.argmax()]:g} at several points; "
            f"select points of {number.dim} at which it differs"
        )
    return number


def _swept_numbers(results: xr.Dataset, dims: Sequence[str]) -> Iterator[SweptNumber]:
    """Axes of numbers come first, then what the cases set, and last their own numbers."""
    axes = [axis for axis in dims if results.sizes[axis] > 1]
    for axis in sorted(axes, key=lambda axis: axis == "case"):
        labels = {axis: results[axis].values}
        labels |= {str(name): c.values for name, c in results[axis].coords.items() if c.ndim}
        if axis == "case":
            cases = labels.pop(axis)
            labels = _case_values(results, cases) | labels | {axis: cases}
        for name, values in labels.items():
            if values.dtype.kind in "iuf" and (name == axis or np.ptp(values) > 0):
                yield SweptNumber(name, axis, values)


def _case_values(results: xr.Dataset, chosen: np.ndarray) -> dict[str, np.ndarray]:
    """Those that are no coordinates: `steps`, and all in a file of an earlier release."""
    cases = job_table(results).get("sweep", {}).get("case", ())
    if not cases or (coords_along(results, ["case"]) and not any("steps" in c for c in cases)):
        return {}
    job = job_of(results)
    places = {label: place for place, label in enumerate(job.axes["case"].tolist())}
    if len(set(chosen)) < len(chosen) or not set(chosen) <= places.keys():
        return {}  # Files were joined, and the job is only the first one's.
    rows = [places[label] for label in chosen]
    return {key: values[rows] for key, values in job.case_values().items()}
