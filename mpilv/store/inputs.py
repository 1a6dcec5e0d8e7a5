"""Arrays that a job names: masks and starting states. They are read a few rows at a time."""

import contextlib
import hashlib
import json
import math
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpilv.store.files import ReadOnlyFile, dimensions, is_hdf5, offset_of, open_file

_BLOCK_VALUES = 1 << 22


@dataclass
class Mapped:
    """Part of an array that lies contiguously in a file."""

    path: Path
    offset: int
    dtype: np.dtype
    shape: tuple[int, ...]
    part: tuple[Any, ...] = ()
    fortran_order: bool = False

    @classmethod
    def of(cls, file: ReadOnlyFile, dataset: h5py.Dataset, part: tuple[Any, ...] = ()) -> "Mapped":
        return cls(file.path, offset_of(file, dataset), dataset.dtype, dataset.shape, part)

    def view(self) -> np.ndarray:
        order: Any = "F" if self.fortran_order else "C"
        return np.memmap(self.path, self.dtype, "r", self.offset, self.shape, order)[self.part]


class InputArray:
    """Whole, non-negative numbers, known by their content."""

    def __init__(self, name: str, source: Mapped | np.ndarray) -> None:
        self.name, self.source = name, source
        self.shape = self._view().shape
        if not self.shape or not math.prod(self.shape) or self._view().dtype.kind not in "biuf":
            raise ValueError(f"names {name}, which holds no array of numbers")
        digest, self.largest = hashlib.sha256(str(self.shape).encode()), 0
        for _, block in self.blocks():
            with np.errstate(invalid="ignore"):
                values = block.astype("<u4", order="C")
            if (values != block).any():
                raise ValueError(f"names {name}, whose values must be whole and not negative")
            digest.update(values.data)
            self.largest = max(self.largest, int(values.max()))
        self.digest = digest.hexdigest()

    def _view(self) -> np.ndarray:
        return self.source.view() if isinstance(self.source, Mapped) else self.source

    def rows(self, first: int, end: int) -> np.ndarray:
        return np.array(self._view()[first:end])

    def blocks(self) -> Iterator[tuple[int, np.ndarray]]:
        step = max(1, _BLOCK_VALUES // math.prod(self.shape[1:]))
        for first in range(0, self.shape[0], step):
            yield first, self.rows(first, first + step)

    def table(self) -> str:
        return f"sha256:{self.digest}"


class Inputs:
    """The arrays of one job, by the names that it gives them."""

    _active: ContextVar["Inputs"] = ContextVar("inputs")

    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        self.arrays: dict[str, InputArray] = {}
        self.stored: dict[str, Mapped] = {}

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        """Make `fetch` look here while a job's tables are checked."""
        token = self._active.set(self)
        try:
            yield
        finally:
            self._active.reset(token)

    def use_copies_in(self, file: ReadOnlyFile) -> None:
        """Read from a results file from now on, so that the originals may change or go."""
        for dataset in file.get("inputs", {}).values():
            for name in json.loads(dataset.attrs["names"]):
                self.stored[name] = Mapped.of(file, dataset)
        for name, array in self.arrays.items():
            if f"inputs/{array.digest}" in file:
                array.source = self.stored[name] = Mapped.of(file, file["inputs"][array.digest])

    def copy_to(self, file: h5py.File) -> None:
        for digest, array in {array.digest: array for array in self.arrays.values()}.items():
            dtype = np.min_scalar_type(array.largest)
            dataset = file.create_dataset(f"inputs/{digest}", array.shape, dtype)
            names = [name for name, other in self.arrays.items() if other.digest == digest]
            dataset.attrs["names"] = json.dumps(names)
            for first, block in array.blocks():
                dataset[first : first + len(block)] = block.astype(dtype)


def fetch(file: Any, **snapshot: int) -> InputArray:
    """A `.npy` file, an image (light pixels are 1), or a snapshot in earlier results."""
    if not isinstance(file, str | Path):
        raise ValueError(f"must be a file's name, not {file!r}")
    inputs = Inputs._active.get(None) or Inputs(Path())
    name = " ".join([str(file), *(f"{key}={value}" for key, value in sorted(snapshot.items()))])
    if name not in inputs.arrays:
        path = inputs.folder / Path(file).expanduser()
        inputs.arrays[name] = InputArray(name, inputs.stored.get(name) or _source(path, snapshot))
    return inputs.arrays[name]


def _source(path: Path, snapshot: dict[str, int]) -> Mapped | np.ndarray:
    if not path.is_file():
        raise ValueError(f"names {path}, which does not exist")
    if is_hdf5(path):
        with open_file(path) as file:
            return _snapshot(file, **snapshot)
    if snapshot:
        raise ValueError(f"is no results file, so leave out {' and '.join(snapshot)}")
    try:
        if path.suffix.lower() == ".npy":
            array = np.load(path, mmap_mode="r")
            return Mapped(path, array.offset, array.dtype, array.shape, (), np.isfortran(array))
        from PIL import Image

        with Image.open(path) as image:
            return np.asarray(image.convert("L")) > 127
    except (OSError, ValueError, EOFError):
        raise ValueError(f"names {path}, which is no readable .npy array or image") from None


def _snapshot(file: ReadOnlyFile, **wanted: int) -> Mapped:
    if "snapshots" not in file or file.attrs["kind"] != "ensemble":
        raise ValueError(f"names {file.path}, which has no snapshots; see record.snapshots")
    sweep_shape = file["status"].shape[:-1]
    points = math.prod(sweep_shape)
    if wanted.get("point", 0 if points == 1 else points) >= points:
        raise ValueError(f"names results of {points} sweep points; set point to 0…{points - 1}")
    point = tuple(int(k) for k in np.unravel_index(wanted.get("point", 0), sweep_shape))

    def position(key: str, default: int) -> int:
        present = file[f"snapshot_{key}"][()].tolist()
        if wanted.get(key, present[default]) not in present:
            raise ValueError(f"has no snapshot of {key} {wanted[key]}, only of {present[:20]}")
        return present.index(wanted.get(key, present[default]))

    index = (*point, position("realization", 0), position("time", -1))
    realization = file["snapshot_realization"][index[-2]]
    slot = (*point, file["realization"][()].tolist().index(realization))
    dataset = file["snapshots"]
    origin = (0,) * len(dimensions(dataset)[len(index) :])
    if not file["checksum"][slot] or dataset[index + origin] < 0:
        raise ValueError("names a snapshot that was not taken: its run is unfinished or stopped")
    # A sweep over shapes pads each snapshot with -1.
    edges = [
        dataset[(*index, *origin[:k], slice(None), *origin[k + 1 :])] for k in range(len(origin))
    ]
    return Mapped.of(file, dataset, index + tuple(slice(int((edge >= 0).sum())) for edge in edges))
