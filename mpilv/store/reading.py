"""A results file as a lazy xarray Dataset, with NaN wherever there is no value."""

import json
import os
from typing import Any

import h5py
import numpy as np
import xarray
from xarray.backends import BackendArray
from xarray.core import indexing

from mpilv.base.errors import InputError
from mpilv.base.paths import user_path
from mpilv.base.tasks import BLOCKED_IN_SNAPSHOT
from mpilv.store.files import ReadOnlyFile, dimensions, is_coordinate, labels, open_file, reading
from mpilv.store.layout import CASE_VALUES, CHECKSUM, STATUS
from mpilv.store.overwriting import guard_saving
from mpilv.store.rounds import NOT_ASKED_FOR, unasked_in
from mpilv.store.soundness import require_structure
from mpilv.store.verified import Key, VerifiedReader, pick

_HDF5_ATTRIBUTES = ("DIMENSION_LIST", "DIMENSION_LABELS", "streamed_for")
_EAGER_BYTES = 2**24  # Constants up to this size are read when the file is opened.


def readable_type(stored: np.dtype) -> np.dtype:
    """One that has NaN."""
    return np.promote_types(stored, np.float32)


def mark_missing(name: str, values: np.ndarray, stored: np.dtype) -> None:
    """Put NaN where a variable that is stored as integers has no value."""
    if stored.kind == "i" and values.size and values.min() < 0:
        values[values == -1] = np.nan
        if name == "snapshots":
            values[values == BLOCKED_IN_SNAPSHOT] = np.nan


class _LazyArray(BackendArray):
    def __init__(self, reader: VerifiedReader, name: str) -> None:
        dataset = reader.file[name]
        self.reader, self.name, self.shape = reader, name, dataset.shape
        self._stored, self.dtype = dataset.dtype, readable_type(dataset.dtype)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(key, self.shape, support, self.read)

    def read(self, key: Key) -> np.ndarray:
        if self.reader.file.stream.closed:
            raise InputError(f"{self.reader.file.path} has been closed; open it again")
        values = self.reader.read(self.name, key, self.dtype)
        mark_missing(self.name, values, self._stored)
        return values

    def __deepcopy__(self, memo: dict[int, Any]) -> "_LazyArray":
        return self  # It is read-only, and an open file cannot be copied.


class _Constant(_LazyArray):
    """No checksum covers it, so it is refused once the file has changed at all."""

    def read(self, key: Key) -> np.ndarray:
        values = super().read(key)
        self.reader.require_unchanged()
        return values


class _SlotVariable(_LazyArray):
    def read(self, key: Key) -> np.ndarray:
        values = super().read(key)
        tasks = self.reader.tasks_at(self.name, key)
        self.reader.verify(tasks)
        done = self.reader.done.reshape(-1)[tasks]
        if not done.all():
            values[~done] = np.nan
        return values


class _Status(_LazyArray):
    """Held in memory, so it outlasts the open file. Until then it is verified like the rest."""

    def __init__(self, reader: VerifiedReader) -> None:
        super().__init__(reader, STATUS)
        self.values = np.where(reader.done, reader.file[STATUS][()], 0)
        self.values[unasked_in(reader.file)] = NOT_ASKED_FOR
        self.dtype = self.values.dtype

    def read(self, key: Key) -> np.ndarray:
        if not self.reader.file.stream.closed:
            self.reader.verify(self.reader.tasks_at(STATUS, key))
        return pick(self.values, key).copy()

    def __reduce__(self) -> tuple[Any, ...]:
        return indexing.NumpyIndexingAdapter, (self.read(()),)


def open_results(path: str | os.PathLike[str]) -> xarray.Dataset:
    path = user_path(path)
    file = open_file(path)
    try:
        with reading(path):
            results = _dataset(file)
    except BaseException:
        file.close()
        raise
    results.encoding["source"] = str(path.absolute())
    results.set_close(file.close)
    guard_saving(xarray)
    return results


def _dataset(file: ReadOnlyFile) -> xarray.Dataset:
    require_structure(file)
    reader = VerifiedReader(file)
    datasets = {name: item for name, item in file.items() if isinstance(item, h5py.Dataset)}
    coords = {name: labels(item) for name, item in datasets.items() if is_coordinate(item)}
    slot_variables = json.loads(file.attrs["slot_variables"])
    variables = {}
    for name, dataset in datasets.items():
        if name in coords:
            continue
        values: Any
        if name == CHECKSUM:
            values = reader.checksums.copy()
        elif name == STATUS:
            values = indexing.LazilyIndexedArray(_Status(reader))
            values = indexing.CopyOnWriteArray(values)  # A user may mark runs as not done.
        elif name in slot_variables:
            values = indexing.LazilyIndexedArray(_SlotVariable(reader, name))
        elif dataset.nbytes > _EAGER_BYTES:
            values = indexing.LazilyIndexedArray(_Constant(reader, name))
        else:
            values = _LazyArray(reader, name).read((slice(None),) * dataset.ndim)
        attrs = {key: dataset.attrs[key] for key in dataset.attrs if key not in _HDF5_ATTRIBUTES}
        variables[name] = xarray.Variable(dimensions(dataset), values, attrs)
    counted = {"tasks": int((~unasked_in(file)).sum()), "tasks_done": int(reader.done.sum())}
    return assembled(variables, coords, dict(file.attrs) | counted)


def assembled(
    variables: dict[str, xarray.Variable], labelled: dict[str, np.ndarray], attrs: dict[str, Any]
) -> xarray.Dataset:
    """With what the cases set as coordinates along `case`. `steps` is a variable already."""
    coords: dict[str, Any] = dict(labelled)
    for key, values in json.loads(attrs.pop(CASE_VALUES, "{}")).items():
        if key not in variables:
            coords[key] = "case", np.array(values, object if isinstance(values[0], str) else None)
    return xarray.Dataset(variables, coords, attrs)
