"""Whole lattices. They go straight to the file, each rank writing its own rows."""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np

from mpilv.base.rows import blocks, rows_per_block
from mpilv.base.tasks import BLOCKED_IN_SNAPSHOT, Variable
from mpilv.lattice.settings import AXES
from mpilv.record.observable import Observable, RecordContext, Sample, text_labels
from mpilv.record.times import Times, numbers
from mpilv.schema.descriptions import described
from mpilv.schema.fields import Check

_VARIABLE, _TIME, _REALIZATION = "snapshots", "snapshot_time", "snapshot_realization"
_FIELDS = "field_snapshots"
_ALL = "all"


def _chosen(value: Any) -> tuple[int, ...] | str:
    if isinstance(value, str) and value.strip().lower() == _ALL:
        return _ALL
    try:
        return numbers(value)
    except ValueError as error:
        raise ValueError(f'{error}; or give "{_ALL}"') from None


class _Settings(Times):
    realizations: Annotated[tuple[int, ...] | str, Check(_chosen)] | None = described(
        None,
        "Those that get snapshots.",
        takes='a number, a list of numbers, or `"all"`',
        unset="the first",
    )

    COSTLY = True


class Snapshots(Observable):
    KEY, NAME = "snapshots", "snapshot"
    DESCRIPTION = "Whole lattices of chosen realizations."
    EXAMPLE = (0, 100, 1000)
    SETTINGS = _Settings
    VARIABLES = {}  # Its one variable depends on the model.

    def __init__(self, context: RecordContext, settings: _Settings) -> None:
        super().__init__(context, settings)
        chosen, running = settings.realizations or context.realizations[:1], context.realizations
        # With dilution each realization comes here, so all of them must not be gone through.
        self.realizations = (
            running if isinstance(chosen, str) else [n for n in chosen if n in running]
        )
        if not self.realizations:
            raise ValueError(f"names realizations {list(chosen)}, none of which the job runs")
        self._taken = None if isinstance(chosen, str) else frozenset(self.realizations)

    def takes(self, realization: int) -> bool:
        return self._taken is None or realization in self._taken

    def coords(self) -> dict[str, np.ndarray]:
        axes = dict(zip(AXES, map(np.arange, self.shape), strict=False))
        if names := list(self.context.model.field_types):
            axes["field"] = text_labels(names)
        own = self.realizations
        numbers = np.arange(own.start, own.stop) if isinstance(own, range) else np.array(own)
        return {_REALIZATION: numbers, **axes}

    def variables(self) -> dict[str, Variable]:
        dims = (_TIME, *AXES[: len(self.shape)])
        if self.context.model.exclusive:
            variable = Variable(dims, "int8", "0 is empty, k the k-th species", _REALIZATION)
        else:
            dtype = "int16" if self.context.most_per_site < 2**15 else "int32"
            variable = Variable((*dims, "species"), dtype, "individuals on the site", _REALIZATION)
        if not self.context.model.field_types:
            return {_VARIABLE: variable}
        fields = Variable((*dims, "field"), "float64", "a kernel's field on the site", _REALIZATION)
        return {_VARIABLE: variable, _FIELDS: fields}

    def measure(self, sample: Sample) -> Iterator[None]:
        SnapshotWriter(self.context, sample).write()
        return iter(())

    def record(self, sample: Sample) -> Iterator[None]:
        return self.measure(sample)

    def resume(self, sample: Sample, visited: int) -> None:
        """The file's axis may have changed since."""
        last = self.times[visited - 1] if visited else -1
        sample.frames = int(sample.placement.layout.coords[_TIME].searchsorted(last, "right"))

    def finish(self, sample: Sample) -> None:
        writer = SnapshotWriter(self.context, sample)
        writer.blank_until(len(writer.times))


class SnapshotWriter:
    """Frames are written in order and none is left out, so a checkpoint need only count them."""

    def __init__(self, context: RecordContext, sample: Sample) -> None:
        self.sample, self.domain, self.layout = sample, sample.view.domain, sample.placement.layout
        self.times, everyone = self.layout.coords[_TIME], self.layout.coords["species"].tolist()
        own = context.model.species_names
        self.states = np.array([0, *(everyone.index(name) + 1 for name in own)], np.int8)
        # A sweep may have larger lattices, more axes and fields at other points.
        self.frame = self.layout.shape(self.layout.variables[_VARIABLE].dims[1:])
        self.axes = sum(axis in self.layout.variables[_VARIABLE].dims for axis in AXES)

    def write(self) -> None:
        domain = self.domain
        self.blank_until(int(np.searchsorted(self.times, self.sample.time)))
        for first, end in blocks(domain.first, domain.end, rows_per_block(self.frame)):
            self._stream(first, self._padded(first, end))
        if domain.team.rank == 0:
            self._blank(domain.shape[0], self.frame[0])
        self.sample.frames += 1

    def blank_until(self, frame: int) -> None:
        size, rank, rows = self.domain.team.size, self.domain.team.rank, self.frame[0]
        while self.sample.frames < frame:
            self._blank(rows * rank // size, rows * (rank + 1) // size)
            self.sample.frames += 1

    def _blank(self, first: int, end: int) -> None:
        for low, high in blocks(first, end, rows_per_block(self.frame)):
            self._stream(low, self._blank_rows(high - low))

    def _blank_rows(self, count: int) -> dict[str, np.ndarray]:
        return {
            name: np.full((count, *self.layout.shape(each.dims[2:])), each.fill, each.dtype)
            for name in (_VARIABLE, _FIELDS)
            if (each := self.layout.variables.get(name))
        }

    def _padded(self, first: int, end: int) -> dict[str, np.ndarray]:
        view, lattice, padded = self.sample.view, self.domain.lattice, self._blank_rows(end - first)
        own: Any = (..., *map(slice, lattice.shape[1:]), *[0] * (self.axes - len(lattice.shape)))
        rows, blocked = view.rows(first, end), lattice.blocked_rows(first, end)
        if rows.ndim > len(lattice.shape):
            padded[_VARIABLE][*own, :][..., self.states[1:] - 1] = rows
        else:
            is_renumbered = (self.states != np.arange(len(self.states))).any()
            padded[_VARIABLE][own] = self.states[rows] if is_renumbered else rows
        if lattice.blocked:
            padded[_VARIABLE][np.nonzero(blocked)] = BLOCKED_IN_SNAPSHOT
        for name, values in view.fields(first, end).items():
            column = self.layout.coords["field"].tolist().index(name)
            padded[_FIELDS][*own, column] = np.where(blocked, np.nan, values.astype(float))
        return padded

    def _stream(self, first: int, padded: dict[str, np.ndarray]) -> None:
        for name, rows in padded.items():
            start = (self.sample.frames * self.frame[0] + first) * rows[0].size
            self.sample.slot.stream(name, start, rows.ravel())
