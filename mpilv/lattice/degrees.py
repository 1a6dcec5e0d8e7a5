"""How many neighbours the open sites have."""

import functools
import math

import numpy as np

from mpilv.base.rows import blocks, rows_per_block
from mpilv.lattice.domain import open_rows
from mpilv.lattice.neighbourhoods import adjacency
from mpilv.lattice.settings import Lattice

_MOST_MOVES = 2**31  # that are tried one by one


@functools.lru_cache(maxsize=16)
def degrees_of(lattice: Lattice) -> tuple[int, ...]:
    """The numbers that occur, in order. On a vast or a diluted landscape, all that might."""
    if lattice.well_mixed:
        return (lattice.open_sites - 1,)
    if lattice.dilution:
        most = degrees_of(lattice.unchecked_copy(blocked=lattice.blocked_map))[-1]
        return tuple(range(most + 1))
    if lattice.network:
        table, is_open = (
            adjacency(lattice.network, lattice.sites),
            ~lattice.blocked_rows(0, lattice.sites),
        )
        passed = np.r_[0, is_open[table[lattice.sites + 1 :]].cumsum()]
        degrees = np.diff(passed[table[: lattice.sites + 1] - table[0]])
        return tuple(np.unique(degrees[is_open]).tolist()) or (0,)
    offsets, reaches = lattice.offsets, lattice.reaches
    if not lattice.borders and not lattice.blocked:
        return (len(offsets),)
    if not lattice.blocked:  # The sites far from a wall are all alike.
        few = (min(side, 2 * reach + 1) for side, reach in zip(lattice.shape, reaches, strict=True))
        lattice = lattice.unchecked_copy(shape=tuple(few))
    if math.prod(lattice.shape) * len(offsets) > _MOST_MOVES:
        return tuple(range(not (lattice.blocked or lattice.one_way), len(offsets) + 1))
    occurs = np.zeros(len(offsets) + 1, bool)
    for first, end in blocks(0, lattice.shape[0], rows_per_block(lattice.shape)):
        is_open, sides = open_rows(lattice, first, end, reaches), (end - first, *lattice.shape[1:])
        windows = np.lib.stride_tricks.sliding_window_view(is_open, sides)
        degrees = np.zeros(sides, np.min_scalar_type(len(offsets)))
        for offset in offsets + reaches:
            degrees += windows[*offset]
        occurs[degrees[windows[*reaches]]] = True
    return tuple(np.flatnonzero(occurs).tolist()) or (0,)
