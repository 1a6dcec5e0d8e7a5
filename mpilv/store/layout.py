"""Laying out a results file, and where each slot lies in it afterwards."""

import functools
import hashlib
import json
import math
import os
import platform
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpilv.base import __version__
from mpilv.base.errors import MpilvError
from mpilv.base.tasks import Constant, Layout, Variable
from mpilv.store.files import FORMAT, dimensions, labels, offset_of, opened
from mpilv.store.inputs import Inputs

STATUS, CHECKSUM = "status", "checksum"
CASE_VALUES = "case_values"  # an attribute: by key, the value in each case
REPACKED = -1  # The offset of a dataset that another program has stored in chunks.
MARKS = {
    STATUS: Variable((), "int8", "what became of the task"),
    CHECKSUM: Variable((), "uint64", "0 until the slot is complete"),
}


@dataclass(frozen=True)
class Extent:
    """A variable in the file, as rows of `size` values: one for each task that has it."""

    name: str
    offset: int
    dtype: np.dtype
    shape: tuple[int, ...]  # of one slot
    # For a streamed variable: the length of the last task axis, and the positions on it with a row.
    listed: tuple[int, tuple[int, ...]] | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def row(self, task: int) -> int | None:
        if not self.listed:
            return task
        length, positions = self.listed
        point, position = divmod(task, length)
        place = bisect_left(positions, position)
        return point * len(positions) + place if position in positions[place : place + 1] else None

    def count_rows(self, tasks: np.ndarray) -> int:
        """How many of these tasks have a row."""
        if not self.listed:
            return len(tasks)
        length, positions = self.listed
        return int(np.isin(tasks % length, positions).sum())


@dataclass(frozen=True)
class FileMap:
    """The byte offsets of a results file's slots, for reading and writing without HDF5."""

    path: Path
    tasks: int
    of: dict[str, Extent]
    # A digest of the seed and of the labels within a slot: what a checkpoint's arrays mean.
    meaning: str

    @classmethod
    def read(cls, path: Path) -> "FileMap":
        with opened(path) as file:
            inner, marks = {}, file[CHECKSUM]
            for name in (*json.loads(file.attrs["slot_variables"]), *MARKS):
                offset_of(file, file[name])  # It refuses a repacked file.
                inner[name] = dimensions(file[name])[marks.ndim :]
            return cls(path, marks.size, extents_in(file), _meaning(file, inner))

    @property
    def held(self) -> list[Extent]:
        """The variables that a task keeps in memory until it ends."""
        return [
            extent for extent in self.of.values() if not extent.listed and extent.name not in MARKS
        ]

    @property
    def streamed(self) -> list[Extent]:
        return [extent for extent in self.of.values() if extent.listed]

    def values(self, name: str, start: int, count: int) -> np.ndarray:
        """From a flat position on."""
        extent = self.of[name]
        offset = extent.offset + start * extent.dtype.itemsize
        values = np.fromfile(self.path, extent.dtype, count, offset=offset)
        if len(values) < count:
            raise MpilvError(f"{self.path} was cut off while it was in use")
        return values

    def values_in_row(self, extent: Extent, row: int, start: int, count: int) -> np.ndarray:
        return self.values(extent.name, row * extent.size + start, count)


def extents_in(file: h5py.File) -> dict[str, Extent]:
    """Of the variables that tasks fill, as far as the file has them."""
    marks, extents = file[CHECKSUM], {}
    for name in (*json.loads(file.attrs["slot_variables"]), *MARKS):
        if (dataset := file.get(name)) is None:
            continue
        listed = None
        if dim := dataset.attrs.get("streamed_for"):
            listed = listed_positions(labels(file[dimensions(marks)[-1]]), labels(file[dim]))
        offset = dataset.id.get_offset() or REPACKED
        extents[name] = Extent(name, offset, dataset.dtype, dataset.shape[marks.ndim :], listed)
    return extents


def listed_positions(everyone: np.ndarray, chosen: np.ndarray) -> tuple[int, tuple[int, ...]]:
    """See `Extent.listed`."""
    return len(everyone), tuple(np.flatnonzero(np.isin(everyone, chosen)).tolist())


def _meaning(file: h5py.File, inner: dict[str, tuple[str, ...]]) -> str:
    digest = hashlib.sha256(json.dumps([file.attrs["seed"], inner]).encode())
    for dim in sorted({dim for dims in inner.values() for dim in dims}):
        values = labels(file[dim])
        is_text = values.dtype == object
        digest.update(json.dumps(values.tolist()).encode() if is_text else values.data)
    return digest.hexdigest()


def all_dims(layout: Layout, variable: Variable) -> tuple[str, ...]:
    if variable.streamed_for:
        return (*layout.task_dims[:-1], variable.streamed_for, *variable.dims)
    return layout.task_dims + variable.dims


def slot_bytes(layout: Layout) -> int:
    """What a task holds in memory."""
    held = (v for v in (layout.variables | MARKS).values() if not v.streamed_for)
    return sum(math.prod(layout.shape(v.dims)) * np.dtype(v.dtype).itemsize for v in held)


def file_bytes(layout: Layout) -> int:
    slots = (
        math.prod(layout.shape(all_dims(layout, v))) * np.dtype(v.dtype).itemsize
        for v in (layout.variables | MARKS).values()
    )
    return sum(slots) + sum(8 * len(values) for values in layout.coords.values()) + 2**15


def create(
    path: Path,
    layout: Layout,
    constants: Mapping[str, Constant],
    attributes: Mapping[str, str],
    inputs: Inputs,
) -> None:
    with h5py.File(path, "w", libver=("earliest", "v110"), locking=False) as file:
        file.attrs.update(file_attributes(layout, attributes))
        scales = {}
        for dim, values in layout.coords.items():
            text = np.asarray(values).dtype.kind in "OU"
            data = np.array(list(map(str, values)), h5py.string_dtype()) if text else values
            scales[dim] = file.create_dataset(dim, data=data, track_times=False)
            scales[dim].make_scale(dim)
        for name, constant in constants.items():
            dataset = file.create_dataset(name, data=constant.values, track_times=False)
            _describe(dataset, constant.dims, constant.description, scales)
        inputs.copy_to(file)
        for name, variable in (MARKS | layout.variables).items():
            dims = all_dims(layout, variable)
            dataset = _unfilled(file, name, layout.shape(dims), variable.dtype)
            _describe(dataset, dims, variable.description, scales)
            if variable.streamed_for:
                dataset.attrs["streamed_for"] = variable.streamed_for
        file[STATUS].attrs.update(status_attributes(layout))
        marks = [(file[name].id.get_offset(), file[name].nbytes) for name in MARKS]
    _reserve_marks(path, marks)


def file_attributes(layout: Layout, of_job: Mapping[str, str]) -> dict[str, Any]:
    lists = {"versions": versions(), "slot_variables": list(layout.variables)}
    texts = {name: json.dumps(value) for name, value in lists.items()}
    return {"format": FORMAT, "format_version": layout.version, **of_job, **texts}


def status_attributes(layout: Layout) -> dict[str, Any]:
    words = "not_done", *layout.statuses
    return {"flag_values": np.arange(len(words), dtype=np.int8), "flag_meanings": " ".join(words)}


def versions() -> dict[str, str]:
    libraries = {name: _version(name) for name in ("numpy", "numba", "h5py", "mpi4py")}
    own = {"mpilv": __version__, "python": platform.python_version()}
    return own | libraries | {"hdf5": h5py.version.hdf5_version}


@functools.cache
def _version(package: str) -> str:
    """From the name of its record if it can: importing the usual reader slows a short job."""
    spec = find_spec(package)
    beside = Path(spec.origin).parent.parent if spec and spec.origin else None
    if beside and len(records := list(beside.glob(f"{package}-*.dist-info"))) == 1:
        return records[0].stem.removeprefix(f"{package}-")
    from importlib.metadata import version

    return version(package)


def _unfilled(file: h5py.File, name: str, shape: tuple[int, ...], dtype: str) -> h5py.Dataset:
    settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    settings.set_layout(h5py.h5d.CONTIGUOUS)
    settings.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    settings.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    settings.set_obj_track_times(False)
    kind, space = h5py.h5t.py_create(np.dtype(dtype)), h5py.h5s.create_simple(shape)
    return h5py.Dataset(h5py.h5d.create(file.id, name.encode(), kind, space, dcpl=settings))


def _describe(
    dataset: h5py.Dataset,
    dims: tuple[str, ...],
    description: str,
    scales: Mapping[str, h5py.Dataset],
) -> None:
    dataset.attrs["long_name"] = description
    for axis, dim in zip(dataset.dims, dims, strict=True):
        axis.label = dim
        axis.attach_scale(scales[dim])


def _reserve_marks(path: Path, marks: list[tuple[int, int]]) -> None:
    """HDF5 may hand out space that it has used before, and these must read as zeros."""
    with path.open("r+b") as file:
        for offset, size in marks:
            file.seek(offset, os.SEEK_SET)
            file.write(bytes(size))
