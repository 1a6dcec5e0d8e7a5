"""The maps and edge lists that a job owns. They stay as they were when the job was made.

A job keeps them compressed, up to `HELD_BYTES`. Larger ones are read again block by block, from
their file or from the copy in a results file, and a block that has changed is refused.
"""

import bisect
import contextlib
import copy
import hashlib
import itertools
import json
import math
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpilv.base.errors import InputError
from mpilv.base.messages import counted
from mpilv.base.rows import blocks, rows_per_block
from mpilv.store.files import ReadOnlyFile, opened
from mpilv.store.georeference import Georeference

HELD_BYTES = 2**24
# What an array is used for. Only `RATES` and `SERIES` are real numbers.
SERIES = "series"
MASK, START, BLOCKED, CLASSES, RATES, EDGES = (
    "mask",
    "start",
    "blocked",
    "classes",
    "rates",
    "edges",
)


@dataclass(frozen=True)
class Source:
    """Where an array comes from. `read(row)` yields its blocks, from the one that starts there.

    `read_for` is what of the job the reading rested on, such as its species, if anything.
    """

    path: Path
    shape: tuple[int, ...]
    read: Callable[[int], Iterable[np.ndarray]]
    warning: str | None = None
    read_for: object = None
    georeference: Georeference | None = None


@dataclass(frozen=True)
class _Copy:
    """An array in a results file. It is looked up by name, since extending the file moves it."""

    path: Path
    digest: str
    edges: Sequence[int]

    def __call__(self, first: int) -> Iterator[np.ndarray]:
        for k in range(bisect.bisect_left(self.edges, first), len(self.edges) - 1):
            with opened(self.path) as file:
                if f"inputs/{self.digest}" not in file:
                    raise InputError(f"{self.path} has changed since the job was loaded from it")
                block = file["inputs"][self.digest][self.edges[k] : self.edges[k + 1]]
            yield block


class InputArray:
    """Numbers known by their content. `room` is the bytes it may hold.

    They are whole and not negative, unless `is_real`. Then `real_range` replaces `largest`, and
    `has_gaps` tells of NaN, which means no data.
    """

    def __init__(self, name: str, source: Source, room: int, is_real: bool = False) -> None:
        self.name, self.source, self.shape, self.is_real = name, source, source.shape, is_real
        self.georeference = source.georeference
        self.largest = self.nonzero = self.held_bytes = 0
        self.real_range, self.has_gaps = (math.inf, -math.inf), False
        self.edges, self._checksums = [0], []
        self._held: list[tuple[np.dtype, bytes]] | None = []
        self._last: tuple[int, np.ndarray, Iterator[np.ndarray] | None] | None = None
        digest = hashlib.sha256(str(self.shape).encode())
        for block in map(self._normal, source.read(0)):
            digest.update(block.astype("<f8" if is_real else "<u4").data)
            self._note_range(block)
            self.nonzero += int(np.count_nonzero(block))
            self.edges.append(self.edges[-1] + len(block))
            packed = _packed(block)
            self._checksums.append(zlib.crc32(packed))
            if self._held is not None:
                self._held.append((block.dtype, zlib.compress(packed, 1)))
                self.held_bytes += len(self._held[-1][1])
                if self.held_bytes > room:
                    self._held, self.held_bytes = None, 0
        self.digest = digest.hexdigest()

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(float) if self.is_real else np.min_scalar_type(self.largest)

    def rows(self, first: int, end: int) -> np.ndarray:
        """The rows from `first` up to `end`, as a new array."""
        end = min(end, self.shape[0])
        rows = np.empty((end - first, *self.shape[1:]), self.dtype)
        for k in range(bisect.bisect(self.edges, first) - 1, bisect.bisect_left(self.edges, end)):
            start = self.edges[k]
            low, high = max(first, start), min(end, self.edges[k + 1])
            rows[low - first : high - first] = self._block(k)[low - start : high - start]
        return rows

    def blocks(self) -> Iterator[tuple[int, np.ndarray]]:
        """Each block's first row, and its rows."""
        for k, first in enumerate(self.edges[:-1]):
            yield first, self.rows(first, self.edges[k + 1])

    def table(self) -> str:
        return f"sha256:{self.digest}"

    def transpose_hint(self, shape: Sequence[int]) -> str:
        return transpose_hint(self.shape, shape)

    def _note_range(self, block: np.ndarray) -> None:
        if not self.is_real:
            self.largest = max(self.largest, int(block.max()))
            return
        known, (least, most) = block[~np.isnan(block)], self.real_range
        self.real_range = float(known.min(initial=least)), float(known.max(initial=most))
        self.has_gaps |= known.size < block.size

    def _normal(self, block: np.ndarray) -> np.ndarray:
        """So that equal values have equal bytes: whole ones in the least type that holds them."""
        if self.is_real:
            return np.ascontiguousarray(block + 0.0, float)
        largest = int(block.max())
        return np.ascontiguousarray(block, bool if largest <= 1 else np.min_scalar_type(largest))

    def _block(self, k: int) -> np.ndarray:
        if self._last and self._last[0] == k:
            return self._last[1]
        if self._held is None:
            return self._read_again(k)
        dtype, data = self._held[k]
        shape = (self.edges[k + 1] - self.edges[k], *self.shape[1:])
        self._last = k, _unpacked(zlib.decompress(data), dtype, shape), None
        return self._last[1]

    def _read_again(self, k: int) -> np.ndarray:
        # Text and images can be read only from their top, so a reading is carried on if it can be.
        rest = self._last[2] if self._last and self._last[0] == k - 1 else None
        self._last = None
        with contextlib.suppress(OSError, ValueError, StopIteration):
            rest = rest or iter(self.source.read(self.edges[k]))
            block = self._normal(next(rest))
            same_shape = block.shape == (self.edges[k + 1] - self.edges[k], *self.shape[1:])
            if same_shape and zlib.crc32(_packed(block)) == self._checksums[k]:
                self._last = k, block, rest if k + 1 < len(self._checksums) else None
                return block
        raise InputError(
            f"{self.source.path} has changed or gone since the job read {self.name} from it, "
            "which is too large for a job to hold. Restore the file, or make the job again"
        )

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_last": None}


def transpose_hint(found: tuple[int, ...], wanted: Sequence[int]) -> str:
    """What to add to the refusal of an array of the wrong shape."""
    if tuple(wanted) not in (found[::-1], (*found[1::-1], *found[2:])):
        return ""
    return ". It is transposed: a map's rows are the first axis, so height comes before width"


def _packed(block: np.ndarray) -> bytes:
    return (np.packbits(block) if block.dtype == bool else block).tobytes()


def _unpacked(data: bytes, dtype: np.dtype, shape: tuple[int, ...]) -> np.ndarray:
    if dtype.kind == "b":
        return np.unpackbits(np.frombuffer(data, np.uint8), count=math.prod(shape)).reshape(shape)
    return np.frombuffer(data, dtype).reshape(shape)


class Inputs:
    """The arrays of one job, by their use and the name that it gives them."""

    _active: ContextVar["Inputs"] = ContextVar("inputs")

    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        self.arrays: dict[tuple[str, str], InputArray] = {}
        self._inherited: dict[tuple[str, str], InputArray] = {}
        self._copies: dict[tuple[str, str], tuple[str, Source]] = {}
        # Of the sweep point that is being checked: its shape once that is known, and its arrays.
        self.shape: tuple[int, ...] | None = None
        self.shape_key = "lattice.shape"
        self._of_point: list[InputArray] = []
        self._overlaid: dict[tuple[InputArray, InputArray], None] = {}

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        """Make these the `current` inputs while one point of a job is checked."""
        token = self._active.set(self)
        self.shape, self.shape_key, self._of_point = None, "lattice.shape", []
        try:
            yield
            self._overlaid |= dict.fromkeys(itertools.combinations(self.placed(), 2))
        finally:
            self._active.reset(token)

    def placed(self) -> list[InputArray]:
        """Those of the point last checked that have a georeference."""
        return [array for array in self._of_point if array.georeference]

    @classmethod
    def current(cls) -> "Inputs":
        return cls._active.get(None) or cls(Path())

    def __deepcopy__(self, _: Any) -> "Inputs":
        """For a job made from this one. It owns only the arrays that it goes on to name."""
        inputs = Inputs(self.folder)
        inputs._inherited = {key: copy.copy(array) for key, array in self.arrays.items()}
        inputs._copies = dict(self._copies)
        return inputs

    def get(
        self, use: str, name: str, find: Callable[[], Source], read_for: object = None
    ) -> InputArray:
        """The array of that use and name. `find` is called only if the job does not have it."""
        key = use, name
        inherited = self._inherited.pop(key, None)
        if inherited and (inherited.source.read_for or read_for) == read_for:
            self.arrays[key] = inherited
        if key not in self.arrays:
            digest, source = self._copies.get(key) or (None, find())
            room = HELD_BYTES - sum(array.held_bytes for array in self.arrays.values())
            array = InputArray(name, source, room, is_real=use in (RATES, SERIES))
            if digest not in (None, array.digest):
                raise ValueError(f"names {name}, whose copy in {source.path} is damaged")
            self.arrays[key] = array
        self._of_point.append(self.arrays[key])
        return self.arrays[key]

    def warnings(self) -> list[str]:
        """Where a file may not have been read as it was meant."""
        said = [array.source.warning for array in self.arrays.values()]
        said += itertools.starmap(misfit, self._overlaid)
        return list(dict.fromkeys(line for text in said if text for line in text.split("\n")))

    def selections(self) -> list[str]:
        """How many sites each mask selects."""
        verbs = {MASK: "selects", BLOCKED: "blocks"}
        return [
            f"{name} {verbs[use]} {array.nonzero:,} of " + counted(math.prod(array.shape), "site")
            for (use, name), array in self.arrays.items()
            if use in verbs
        ]

    def use_copies_in(self, file: ReadOnlyFile) -> None:
        """Read from a results file from now on, so that the originals may change or go."""
        for digest, dataset in file.get("inputs", {}).items():
            shape = dataset.shape
            edges = [0, *(end for _, end in blocks(0, shape[0], rows_per_block(shape)))]
            read, places = _Copy(file.path, digest, edges), _georeferences_of(dataset)
            for key in _keys_of(dataset):
                source = Source(file.path, shape, read, georeference=places.get(key[1]))
                self._copies[key] = digest, source
        for array in self.arrays.values():
            if f"inputs/{array.digest}" in file:
                read = _Copy(file.path, array.digest, array.edges)
                array.source, array._last = Source(file.path, array.shape, read), None

    def copy_to(self, file: h5py.File) -> None:
        for digest, array in {array.digest: array for array in self.arrays.values()}.items():
            dataset = file.create_dataset(f"inputs/{digest}", array.shape, array.dtype)
            keys = [key for key, other in self.arrays.items() if other.digest == digest]
            dataset.attrs["uses"] = json.dumps([use for use, _ in keys])
            dataset.attrs["names"] = json.dumps([name for _, name in keys])
            placed = {key[1]: at._asdict() for key in keys if (at := self.arrays[key].georeference)}
            if placed:
                dataset.attrs["georeferences"] = json.dumps(placed)
            for first, block in array.blocks():
                dataset[first : first + len(block)] = block


def misfit(one: InputArray, other: InputArray) -> str | None:
    assert one.georeference and other.georeference
    rows, columns = (*one.shape, 1)[:2]
    difference = one.georeference.difference(other.georeference, rows, columns)
    return difference and (
        f"{one.name} and {other.name} differ in {difference}, but are laid on one another cell by "
        "cell; gdalwarp can bring them to one grid"
    )


def _georeferences_of(dataset: h5py.Dataset) -> dict[str, Georeference]:
    """By name, since maps of different places may have the same cells."""
    stored = json.loads(dataset.attrs.get("georeferences", "{}"))
    return {
        name: Georeference(tuple(at["transform"]), at["crs"], at["in_degrees"])
        for name, at in stored.items()
    }


def _keys_of(dataset: h5py.Dataset) -> list[tuple[str, str]]:
    names = json.loads(dataset.attrs["names"])
    if "uses" not in dataset.attrs:  # The first release read a file alike for either use.
        return [(use, name) for name in names for use in (MASK, START)]
    return list(zip(json.loads(dataset.attrs["uses"]), names, strict=True))
