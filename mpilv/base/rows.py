"""Lattices are handled in blocks of rows along their first axis, so that none is ever whole."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

BLOCK_SITES = 2**20


def rows_per_block(shape: Sequence[int], sites: int = BLOCK_SITES) -> int:
    return max(1, sites // math.prod(shape[1:]))


def blocks(first: int, end: int, rows: int) -> Iterator[tuple[int, int]]:
    for start in range(first, end, rows):
        yield start, min(start + rows, end)


def block_name(prefix: str, first: int, end: int) -> str:
    return f"{prefix}.{first}.{end}"


def saved_blocks(
    saved: Mapping[str, np.ndarray], prefix: str, first: int, end: int
) -> Iterator[tuple[int, int, np.ndarray]]:
    """The blocks of a checkpoint that have some of these rows, whichever rank saved them."""
    for name in saved:
        if name.startswith(f"{prefix}."):
            start, stop = map(int, name.split(".")[-2:])
            if start < end and first < stop:
                yield start, stop, saved[name]
