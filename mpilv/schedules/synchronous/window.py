"""A rank's cells are updated in place. Their neighbours are read from a window of old rows.

The window slides along the first axis. It has margins on every axis, so a neighbour always lies a
fixed move away. It holds cells without their class, and NOBODY for walls and blocked sites. On a
network it holds the whole lattice.

A line is a run of sites along the last axis, and is cut into pieces. A lattice of one axis has a
site in each row, and its rows are one line.
"""

import math
from typing import NamedTuple

import numpy as np

from mpilv.jit.byte_lanes import WIDE, load_wide
from mpilv.jit.compiling import inlined
from mpilv.jit.intrinsics import copy_values
from mpilv.jit.records import Record, new_record, record_type
from mpilv.jit.simd import store, where_equal
from mpilv.lattice.settings import Lattice

NOBODY = 255
PIECE = 4096  # sites. Each piece has its own random stream, so this is part of every trajectory.
_BAND_SITES = 8192  # Copied, updated and counted together, they stay in the nearest cache.

# Of the three axes, the first has the rows. Unused ones have a side of 1.
FRAME = record_type(
    side=3,
    reach=3,
    wall=3,
    is_chain=0,  # whether it has one axis
    piece=0,
    band=0,  # rows
    ahead=0,  # how many rows the window must hold beyond a band
    capacity=0,  # in rows
    lead=0,  # what stands before a line in the window,
    pitch=0,  # how far it is to the next line,
    plane=0,  # and to the next row
    first=0,  # this rank's first row on the lattice. All below are counted from it.
    rows=0,
    home=0,  # where its cell is. The halos lie before it, and after the last row.
    base=0,  # the window's first row
    filled=0,  # the row after its last
)


class Window(NamedTuple):
    frame: Record
    cells: np.ndarray
    old: np.ndarray
    moves: np.ndarray  # in `old`, to each neighbour
    state_bits: int
    blocked: int  # the cell of a blocked site, or 0 if there is none


def _rounded_up(count: int) -> int:
    return -(-count // WIDE) * WIDE


def frame_of(lattice: Lattice, first: int, end: int) -> Record:
    axes = len(lattice.shape)
    places = [0, 2] if axes == 2 else list(range(axes))
    side, reach, wall = np.ones(3, int), np.zeros(3, int), np.zeros(3, int)
    side[places], wall[places] = lattice.shape, lattice.walls
    reach[places] = 0 if lattice.network or lattice.well_mixed else lattice.reaches
    aligned = _rounded_up if side[2] >= 4 * WIDE else int
    lead, row_sites = aligned(reach[2]), side[1] * side[2]
    pitch = lead + aligned(side[2] + reach[2])
    # A short chain has short pieces, so that it can still be split.
    piece = min(max(_rounded_up(side[0] // 16), WIDE), PIECE) if axes == 1 else PIECE
    band = piece if axes == 1 else max(1, _BAND_SITES // row_sites)
    whole = end - first + 2 * reach[0]
    return new_record(
        FRAME,
        side=side,
        reach=reach,
        wall=wall,
        is_chain=axes == 1,
        piece=piece,
        band=band,
        ahead=whole if lattice.network else reach[0],
        capacity=whole if lattice.network else min(whole, 2 * band + 8 * reach[0]),
        lead=lead,
        pitch=pitch,
        plane=pitch * (side[1] + 2 * reach[1]),
        first=first,
        rows=end - first,
        home=_rounded_up(reach[0] * row_sites),
    )


def lengths_of(frame: Record) -> tuple[int, int]:
    """Of `cells` and `old`. A vector may reach past the last site."""
    after = (frame["rows"] + frame["reach"][0]) * math.prod(frame["side"][1:])
    return int(frame["home"] + after + WIDE), int(frame["capacity"] * frame["plane"] + WIDE)


def moves_of(lattice: Lattice, frame: Record) -> np.ndarray:
    if lattice.network or lattice.well_mixed:
        return np.empty(0, np.int64)
    strides, axes = [frame["plane"], frame["pitch"], 1], len(lattice.shape)
    return lattice.offsets @ (strides[::2] if axes == 2 else strides[:axes])


@inlined
def cell_of(frame: Record, row: int, line: int) -> int:
    return frame.home + (row * frame.side[1] + line) * frame.side[2]


@inlined
def place_of(frame: Record, row: int, line: int) -> int:
    """In `old`."""
    return (row - frame.base) * frame.plane + (line + frame.reach[1]) * frame.pitch + frame.lead


@inlined
def wrap_halos(window: Window) -> None:
    """For a rank that has the whole lattice."""
    frame, cells = window.frame, window.cells
    if not frame.wall[0]:
        count, end = frame.reach[0] * frame.side[1] * frame.side[2], cell_of(frame, frame.rows, 0)
        copy_values(cells, frame.home - count, cells, end - count, count)
        copy_values(cells, end, cells, frame.home, count)


@inlined
def slide_to(window: Window, first: int, end: int) -> None:
    """Make it hold all that those rows see. An update asks for its bands in order."""
    frame, old, reach = window.frame, window.old, window.frame.reach[0]
    if not first:
        frame.base = frame.filled = -reach
    wanted = min(end + frame.ahead, frame.rows + reach)
    if wanted - frame.base > frame.capacity:
        kept = (frame.filled - first + reach) * frame.plane
        copy_values(old, 0, old, (first - reach - frame.base) * frame.plane, kept)
        frame.base = first - reach
    if frame.is_chain:
        start = frame.filled
        _copy(window, cell_of(frame, start, 0), place_of(frame, start, 0), wanted - start)
    else:
        for row in range(frame.filled, wanted):
            for line in range(-frame.reach[1], frame.side[1] + frame.reach[1]):
                _copy_line(window, row, line)
    if frame.wall[0]:
        before, after = min(wanted, -frame.first), max(frame.filled, frame.side[0] - frame.first)
        for low, high in ((frame.filled, before), (after, wanted)):
            _clear(old, (low - frame.base) * frame.plane, (high - low) * frame.plane)
    frame.filled = wanted


@inlined
def _copy(window: Window, cell: int, place: int, count: int) -> None:
    """It spoils up to WIDE places after those, which must be filled later."""
    mark = NOBODY if window.blocked else 0
    for k in range(0, count, WIDE):
        cells = load_wide(window.cells, cell + k)
        states = where_equal(cells, window.blocked, mark, cells & window.state_bits)
        store(window.old, place + k, states)


@inlined
def _clear(old: np.ndarray, first: int, count: int) -> None:
    for k in range(first, first + count):
        old[np.uint64(k)] = NOBODY


@inlined
def _copy_line(window: Window, row: int, line: int) -> None:
    frame, old = window.frame, window.old
    place, lines, length = place_of(frame, row, line), frame.side[1], frame.side[2]
    inner = line + lines * (line < 0) - lines * (line >= lines)
    if inner != line and frame.wall[1]:
        _clear(old, place - frame.lead, frame.pitch)
        return
    _copy(window, cell_of(frame, row, inner), place, length)
    for k in range(frame.reach[2]):
        old[place - 1 - k] = NOBODY if frame.wall[2] else old[place + length - 1 - k]
        old[place + length + k] = NOBODY if frame.wall[2] else old[place + k]
