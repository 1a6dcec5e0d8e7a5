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

from mpilv.base.errors import InputError
from mpilv.store.files import dimensions, labels, open_file

_HDF5_ATTRIBUTES = ("DIMENSION_LIST", "DIMENSION_LABELS", "streamed_for")


class _MaskedArray(BackendArray):
    """`done` covers the dataset's leading dimensions."""

    def __init__(self, dataset: h5py.Dataset, done: np.ndarray) -> None:
        self.dataset, self.done = dataset, done
        self.shape = dataset.shape
        self.dtype = np.promote_types(dataset.dtype, np.float32)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        stored = np.asarray(self.dataset[key])
        values = stored.astype(self.dtype, copy=False)
        if stored.dtype.kind == "i" and stored.size and stored.min() < 0:
            values[stored == -1] = np.nan
        done = self.done
        for axis in reversed(range(done.ndim)):  # One at a time, as HDF5 indexes.
            done = done[(slice(None),) * axis + (key[axis],)]
        if not done.all():
            values[~done] = np.nan
        return values

    def __deepcopy__(self, memo: dict[int, Any]) -> "_MaskedArray":
        return self  # It is read-only, and an open HDF5 dataset cannot be copied.


def open_results(path: str | os.PathLike[str]) -> xarray.Dataset:
    path = Path(path)
    file = open_file(path)
    try:
        results = _dataset(file)
    except (OSError, KeyError, RuntimeError, ValueError) as error:
        file.close()
        raise InputError(f"{path} is damaged: {str(error).splitlines()[0]}") from None
    results.encoding["source"] = str(path.absolute())
    results.set_close(file.close)
    return results


def _dataset(file: h5py.File) -> xarray.Dataset:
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
            values = indexing.LazilyIndexedArray(_MaskedArray(dataset, covered))
        else:
            values = indexing.LazilyIndexedArray(_MaskedArray(dataset, np.array(True)))
        attrs = {key: dataset.attrs[key] for key in dataset.attrs if key not in _HDF5_ATTRIBUTES}
        variables[name] = xarray.Variable(dimensions(dataset), values, attrs)
    counted = {"tasks": done.size, "tasks_done": int(done.sum())}
    return xarray.Dataset(variables, coords, dict(file.attrs) | counted)
