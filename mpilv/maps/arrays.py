"""Arrays: `.npy` files, and snapshots in earlier results."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mpilv.base.errors import InputError
from mpilv.base.tasks import BLOCKED_IN_SNAPSHOT
from mpilv.maps.map import Block, Map, MapError, row_ranges
from mpilv.store.files import ReadOnlyFile, dimensions, open_file, opened
from mpilv.store.verified import require_intact


def open_npy(path: Path) -> Map:
    def mapped() -> np.ndarray:
        try:
            return np.load(path, mmap_mode="r")
        except (ValueError, EOFError):
            raise MapError("is no readable .npy array: it is cut off, or holds objects") from None

    shape = mapped().shape
    if mapped().dtype.kind not in "biuf":
        raise MapError("holds no array of numbers")

    def blocks() -> Iterator[Block]:
        for first, end in row_ranges(shape):
            # Mapped anew each time, so that memory does not grow with what has been read.
            yield Block.of(np.array(mapped()[first:end]))

    return Map(shape, blocks, is_array=True)


def open_snapshot(path: Path, wanted: dict[str, int]) -> Map:
    """`wanted` may give the snapshot's `point`, `realization` and `time`."""
    with open_file(path) as file:
        index, shape = _find_snapshot(file, wanted)
        by_species = dimensions(file["snapshots"])[-1] == "species"
        labels = tuple(file["species"].asstr()[()]) if by_species else ()

    def blocks() -> Iterator[Block]:
        with opened(path) as file:
            for first, end in row_ranges(shape):
                part = (*index, slice(first, end), *map(slice, shape[1:]))
                yield Block.of(file["snapshots"][part], BLOCKED_IN_SNAPSHOT)

    return Map(shape, blocks, is_array=True, labels=labels)


def _find_snapshot(
    file: ReadOnlyFile, wanted: dict[str, int]
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Its index in the variable `snapshots`, and its shape."""
    if "snapshots" not in file or file.attrs["kind"] != "ensemble":
        raise MapError("has no snapshots; see record.snapshots")
    sweep_shape = file["status"].shape[:-1]
    points = math.prod(sweep_shape)
    if wanted.get("point", 0 if points == 1 else points) >= points:
        raise MapError(f"has results of {points} sweep points; set point to 0…{points - 1}")
    point = tuple(int(k) for k in np.unravel_index(wanted.get("point", 0), sweep_shape))

    def position(key: str, default: int) -> int:
        present = file[f"snapshot_{key}"][()].tolist()
        if wanted.get(key, present[default]) not in present:
            raise MapError(f"has no snapshot of {key} {wanted[key]}, only of {present[:20]}")
        return present.index(wanted.get(key, present[default]))

    index = (*point, position("realization", 0), position("time", -1))
    realization = file["snapshot_realization"][index[-2]]
    slot = (*point, file["realization"][()].tolist().index(realization))
    dataset = file["snapshots"]
    origin = (0,) * len(dimensions(dataset)[len(index) :])
    if not file["checksum"][slot] or dataset[index + origin] == -1:
        raise MapError("has a snapshot that was not taken: its run is unfinished or stopped")
    try:
        require_intact(file, slot)
    except InputError as error:
        raise MapError(f"cannot give a snapshot: {error}") from None
    # A sweep over shapes pads each snapshot with -1.
    edges = [
        dataset[(*index, *origin[:k], slice(None), *origin[k + 1 :])] for k in range(len(origin))
    ]
    return index, tuple(int((edge != -1).sum()) for edge in edges)
