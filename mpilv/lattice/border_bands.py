"""Whether a site lies near a border or a wall, by a product for each axis and no division.

Along an axis, site numbers repeat with a period. A number times 2⁶⁴ / period, cut to 64 bits, is
its place within the period as a fraction. The sites near a border are one band of such fractions:
in its first half those before the border, and then those after it.

The bands cut the lattice into zones, with a digit for each axis: 0 outside its band, 1 after the
border and 2 before it. If the bands `are_narrow`, all sites of a zone have the same moves.
"""

from typing import Any

import numpy as np
from numpy import uint64 as u64

from mpilv.jit.compiling import inlined, outlined
from mpilv.jit.records import Record, record_type
from mpilv.jit.streams import Word
from mpilv.lattice.neighbours import Links, fill_offset_moves
from mpilv.lattice.settings import Lattice

BANDS = record_type(
    np.uint64,
    factor=3,
    shift=3,  # which moves the band to 0
    width=3,
    are_narrow=0,  # whether each has just one place on each side of its border
)
Band = tuple[Word, Word, Word]
_ALL = u64(2**64 - 1)


@inlined
def _fill_bands(bands: Record, box: Record, reach: int) -> None:
    """For moves up to `reach` along an axis. On a network they hold every site."""
    bands.are_narrow = reach == 1 and box.offsets != 0
    for axis in range(3):
        side, stride = box.side[axis], box.stride[axis]
        # A tile has a border of its own, and is left only through a wall.
        places, first = (side, side - reach) if box.wraps else (side + 2, box.wall[axis] >> 1)
        bands.factor[axis] = bands.shift[axis] = bands.width[axis] = 0
        if axis < 3 - box.axes or not (box.wraps or box.wall[axis]):
            continue
        if not box.offsets or 2 * reach >= places:
            bands.width[axis], bands.are_narrow = _ALL, False
            continue
        bands.factor[axis] = factor = _ALL // u64(places * stride) + u64(1)
        bands.shift[axis] = factor * u64((places - first) * stride)
        bands.width[axis] = factor * u64(2 * reach * stride)


@inlined
def _band(bands: Record, axis: int) -> Band:
    return bands.factor[axis], bands.shift[axis], bands.width[axis]


@inlined
def bands_of(bands: Record) -> tuple[Band, Band, Band]:
    """As plain values, which stay in registers while a loop writes to memory."""
    return _band(bands, 0), _band(bands, 1), _band(bands, 2)


@inlined
def in_bands(bands: Any, site: Word) -> bool:
    for factor, shift, width in bands:  # noqa: SIM110
        if site * factor + shift < width:
            return True
    return False


@inlined
def zone_of(bands: Any, site: Word) -> Word:
    zone = u64(0)
    for factor, shift, width in bands:
        fraction = site * factor + shift
        zone = u64(3) * zone + u64(fraction < width) + u64(fraction < width >> u64(1))
    return zone


@outlined
def find_zones(bands: Record, moves: np.ndarray, sites: Any, count: int, zones: Any) -> None:
    """For some sites, where their zones' rows of `moves` begin. The loops are vectorized."""
    each, row = bands_of(bands), np.uint32(moves.shape[1])
    if bands.width[0]:
        for k in range(count):
            zones[k] = np.uint32(zone_of(each, u64(sites[k]))) * row
    else:
        for k in range(count):
            zones[k] = np.uint32(zone_of(each[1:], u64(sites[k]))) * row


def new_zone_moves(lattice: Lattice) -> np.ndarray:
    """By zone, what each offset adds to a site's number; and then how many of them meet a wall."""
    zones = 3 ** len(lattice.shape) if lattice.reach == 1 else 1
    return np.zeros((zones, len(lattice.offsets) + 1), np.int64)


@outlined
def fill_zones(bands: Record, moves: np.ndarray, box: Record, links: Links, reach: int) -> None:
    """The bands, and the moves of zone 0, or of all if they `are_narrow`. A wall makes a move 0."""
    _fill_bands(bands, box, reach)
    fill_offset_moves(box, links, 1, moves[0])
    for zone in range(1, len(moves) if bands.are_narrow else 0):
        moves[zone, -1] = 0
        for choice in range(box.offsets):
            move, digits, is_closed = moves[0, choice], zone, False
            for axis in range(2, 2 - box.axes, -1):
                digits, digit = divmod(digits, 3)
                if digit and (box.backward if digit == 1 else box.forward)[axis] >> choice & 1:
                    move += (3 - 2 * digit) * box.side[axis] * box.stride[axis]
                    is_closed |= box.wall[axis] != 0
            moves[zone, choice] = 0 if is_closed else move
            moves[zone, -1] += is_closed
