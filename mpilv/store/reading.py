"""A results file as a lazy xarray Dataset, with NaN wherever there is no value."""

import json
import os
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray
from xarray.backends import BackendArray
from xarray.core import indexing

from mpilv.store.files import ReadOnlyFile, dimensions, labels, open_file, reading

_HDF5_ATTRIBUTES = ("DIMENSION_LIST", "DIMENSION_LABELS", "streamed_for")


class _MaskedArray(BackendArray):
    """`done` covers the dataset's leading dimensions."""

    def __init__(self, file: ReadOnlyFile, dataset: h5py.Dataset, done: np.ndarray) -> None:
        self.file, self.dataset, self.done = file, dataset, done
        self.shape, self.offset = dataset.shape, dataset.id.get_offset()
        self.dtype = np.promote_types(dataset.dtype, np.float32)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        if self.offset is None or not self.shape:
            stored = np.asarray(self.dataset[key])
        else:
            # Mapped anew each time, so that memory does not grow with what has been read.
            mapped = np.memmap(self.file.stream, self.dataset.dtype, "r", self.offset, self.shape)
            stored = _pick(mapped, key)
        values = np.array(stored, self.dtype)
        if stored.dtype.kind == "i" and values.size and values.min() < 0:
            values[stored == -1] = np.nan
        done = _pick(self.done, key[: self.done.ndim])
        if not done.all():
            values[~done] = np.nan
        return values

    def __deepcopy__(self, memo: dict[int, Any]) -> "_MaskedArray":
        return self  # It is read-only, and an open HDF5 dataset cannot be copied.


def _pick(array: np.ndarray, key: tuple[Any, ...]) -> np.ndarray:
    """Index as HDF5 does: a list keeps its axis in place."""
    array = array[(*(slice(None) if isinstance(k, np.ndarray) else k for k in key), ...)]
    for axis, k in enumerate(k for k in key if not isinstance(k, int | np.integer)):
        if isinstance(k, np.ndarray):
            array = array[(slice(None),) * axis + (k,)]
    return array


def open_results(path: str | os.PathLike[str]) -> xarray.Dataset:
    path = Path(path).expanduser()
    file = open_file(path)
    with reading(path):
        results = _dataset(file)
    results.encoding["source"] = str(path.absolute())
    results.set_close(file.close)
    return results


def _dataset(file: ReadOnlyFile) -> xarray.Dataset:
    datasets = {name: item for name, item in file.items() if isinstance(item, h5py.Dataset)}
    coords = {name: labels(item) for name, item in datasets.items() if item.is_scale}
    checksum = np.asarray(file["checksum"][()])
    done, task_dims = np.asarray(checksum != 0), dimensions(file["checksum"])
    slot_variables = json.loads(file.attrs["slot_variables"])
    variables = {}
    for name, dataset in datasets.items():
        if name in coords:
            continue
        values: Any
        if name == "checksum":
            values = checksum
        elif name == "status":
            values = np.where(done, dataset[()], 0)
        elif name in slot_variables:
            covered = done
            if listed := dataset.attrs.get("streamed_for"):
                covered = done[..., np.isin(coords[task_dims[-1]], coords[listed])]
            values = indexing.LazilyIndexedArray(_MaskedArray(file, dataset, covered))
        else:
            values = indexing.LazilyIndexedArray(_MaskedArray(file, dataset, np.array(True)))
        attrs = {key: dataset.attrs[key] for key in dataset.attrs if key not in _HDF5_ATTRIBUTES}
        variables[name] = xarray.Variable(dimensions(dataset), values, attrs)
    counted = {"tasks": done.size, "tasks_done": int(done.sum())}
    return xarray.Dataset(variables, coords, dict(file.attrs) | counted)
