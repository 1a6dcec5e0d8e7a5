"""Reading results one sweep point, and one block of realizations, at a time."""

import functools
import math
import tomllib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mpilv.base.errors import InputError
from mpilv.base.schema import suggestion
from mpilv_analysis._estimators.tables import NoAnswer, Table, stacked

# Values per block. Small enough that the passes over a block stay in the cache.
BLOCK_VALUES = 2**18

RECORD_KEYS = {
    "counts": "every",
    "region_counts": "regions",
    "profile_counts": "profile",
    "pair_sums": "correlations",
    "overlap_sums": "two_time",
    "efficacy_counts": "efficacy",
    "efficacy_mean": "efficacy",
    "efficacy_spread": "efficacy",
    "snapshots": "snapshots",
}


def require(results: xr.Dataset, *names: str) -> None:
    """Raise InputError, naming what to add to the job, unless `results` has these variables."""
    if not isinstance(results, xr.Dataset) or "status" not in results:
        raise InputError("expected the dataset that mpilv.open gives, or a selection from it")
    for name in names:
        if name in results:
            continue
        kind = results.attrs.get("kind", "ensemble")
        if kind != "ensemble":
            raise InputError(f"this needs the results of lattice runs, not of a {kind} survey")
        if name not in RECORD_KEYS:
            raise InputError(f"the results have no variable '{name}'")
        key = RECORD_KEYS[name]
        if key == "efficacy" and _model_kind(results) not in ("traits", None):
            raise InputError("only the traits model has efficacies")
        fix = "set every = 1 under" if key == "every" else f"add the key '{key}' to"
        raise InputError(f"{name} was not recorded; {fix} [record] and run the job again")


def _model_kind(results: xr.Dataset) -> str | None:
    return tomllib.loads(results.attrs.get("job", "")).get("model", {}).get("kind")


def sweep_axes(results: xr.Dataset) -> list[str]:
    return [str(dim) for dim in results["status"].dims if dim != "realization"]


def axis_named(key: str, axes: Sequence[str]) -> str | None:
    """The one axis that `key` names, in full or by its ending."""
    matches = [key] if key in axes else [axis for axis in axes if axis.endswith(f".{key}")]
    return matches[0] if len(matches) == 1 else None


def axis_suggestion(key: str, axes: Sequence[str]) -> str:
    """What to say where `axis_named` found none. A short key is compared with short names."""
    endings = {axis: axis.rpartition(".")[2] for axis in axes}
    short = [end if axis_named(end, axes) == axis else axis for axis, end in endings.items()]
    return suggestion(key, axes if "." in key else short)


def labels(results: xr.Dataset, dim: str) -> np.ndarray:
    """A dimension's labels, also after a selection has left only one."""
    return np.atleast_1d(results[dim].values)


def place_of(results: xr.Dataset, dim: str, label: object) -> int:
    known = [str(name) for name in labels(results, dim)]
    if str(label) not in known:
        what = dim.removeprefix("pair_").removeprefix("other_")
        raise InputError(f"the results have no {what} '{label}'; {suggestion(str(label), known)}")
    return known.index(str(label))


@dataclass(frozen=True)
class Window:
    """The entries of a time axis that one point recorded between two times."""

    times: np.ndarray
    places: np.ndarray

    def __getitem__(self, which: Any) -> "Window":
        return Window(self.times[which], self.places[which])


class Point:
    """The results at one sweep point."""

    def __init__(self, results: xr.Dataset) -> None:
        self.results = results
        self.finished = np.atleast_1d(results["status"].values) > 0

    def labels(self, dim: str) -> np.ndarray:
        return labels(self.results, dim)

    def constant(self, name: str, *dims: str, **chosen: Any) -> np.ndarray:
        """A variable as floats, with the axes `dims`, at the places `chosen` along some axes."""
        variable = self.results.variables[name]
        # A file is read much faster by slices than by lists of places.
        spans = {dim: _span(places) for dim, places in chosen.items() if dim in variable.dims}
        variable = variable.isel(spans)
        values = variable.values
        if values.dtype.kind != "f":  # opened by plain xarray
            values = np.where(values < 0, np.nan, values)
        if variable.dims != dims:
            values = xr.Variable(variable.dims, values).set_dims(dims).values
        for dim, places in chosen.items():
            if isinstance(places, np.ndarray) and len(places) != values.shape[dims.index(dim)]:
                values = values.take(places - places[0], axis=dims.index(dim))
        return values.astype(float, copy=False)

    def blocks(self, values_per_run: int) -> Iterator["Block"]:
        size = max(1, BLOCK_VALUES // max(1, values_per_run))
        for first in range(0, len(self.finished), size):
            if self.finished[first : first + size].any():
                yield Block(self, slice(first, first + size))

    def per_run(self, name: str, *dims: str) -> np.ndarray:
        """A small variable for all finished runs."""
        return Block(self, slice(None)).read(name, *dims)

    @property
    def steps(self) -> int:
        return int(self.constant("steps"))

    def window(
        self, name: str, axis: str, start: float | None, stop: float | None, *, whole: bool = True
    ) -> Window:
        """The times from `start` (by default half the run) to `stop` at which `name` has values.

        If `whole`, some run must have lasted to the window's end.
        """
        for option, value in (("start", start), ("stop", stop)):
            if value is not None and not value >= 0:
                raise InputError(f"{option} must be a time of 0 or later, not {value}")
        if start is not None and stop is not None and start > stop:
            raise InputError(f"start ({start:g}) must not be after stop ({stop:g})")
        times = self.labels(axis)
        ends = self.per_run("end_time")
        end = min(self.steps, times.max(), math.inf if stop is None else stop)
        if whole and ends.max() < end:
            raise NoAnswer(
                f"no run lasted until time {end:g}; set stop to {ends.max():.0f} or earlier"
            )
        # The axis is the union over the sweep. The longest run tells which times are this point's.
        longest = int(np.flatnonzero(self.finished)[ends.argmax()])
        others = [str(d) for d in self.results[name].dims if d not in ("realization", axis)]
        sample = self.constant(name, axis, *others, realization=longest)
        own = np.isfinite(sample).reshape(len(times), -1).any(axis=1) & (times <= end)
        if start is None:
            start = end / 2 if (own & (times >= end / 2)).any() else 0
        places = np.flatnonzero(own & (times >= start))
        if not len(places):
            if start > end:
                raise NoAnswer(f"start ({start:g}) is after the last sample, at time {end:g}")
            last = end if stop is None else stop
            raise NoAnswer(f"{name} has no sample at times from {start:g} to {last:g}")
        return Window(times[places], places)

    @functools.cached_property
    def job_point(self) -> Any:
        """The job's values here: `.model`, `.lattice` and `.steps`."""
        job = _job(self.results.attrs.get("job"), self.results.encoding.get("source"))
        number = 0
        for axis, values in job.axes.items():
            if axis not in self.results.coords:
                raise InputError(f"the label of '{axis}' was dropped; select without drop=True")
            number = number * len(values) + list(values).index(self.results[axis].item())
        return job.point(number)


@dataclass(frozen=True)
class Block:
    """The finished runs among some neighbouring realizations."""

    point: Point
    rows: slice

    def read(self, name: str, *dims: str, **chosen: Any) -> np.ndarray:
        """Like `Point.constant`, with a first axis for the runs. It must not be written to."""
        values = self.point.constant(name, "realization", *dims, realization=self.rows, **chosen)
        finished = self.point.finished[self.rows]
        return values if finished.all() else values[finished]


def _span(places: Any) -> Any:
    return slice(places[0], places[-1] + 1) if isinstance(places, np.ndarray) else places


@functools.lru_cache(maxsize=4)
def _job(text: str | None, source: str | None) -> Any:
    from mpilv.job import ExpandedJob

    if source and Path(source).exists():  # the file also holds the job's masks
        return ExpandedJob.load(source)
    if text is None:
        raise InputError("this needs the job, but the dataset has lost its attributes")
    return ExpandedJob(tomllib.loads(text))


def over_sweep(results: xr.Dataset, estimator: Callable[[Point], Table]) -> xr.Dataset:
    """Apply `estimator` at every point. Points without an answer get NaN, unless all do."""
    axes = sweep_axes(results)
    shape = [results.sizes[axis] for axis in axes]
    parts: list[Table | str] = []
    for place in np.ndindex(*shape):
        point = Point(results.isel(dict(zip(axes, place, strict=True))))
        try:
            if not point.finished.any():
                raise NoAnswer("no realization is finished yet")
            with np.errstate(invalid="ignore", divide="ignore"):
                parts.append(estimator(point))
        except NoAnswer as reason:
            parts.append(str(reason))
    found = stacked(parts, {axis: results[axis].values for axis in axes}).dataset()
    return found.assign_attrs(all_species=[str(name) for name in labels(results, "species")])
