"""From random words to picks: a site, its neighbour, and 32 bits that decide what happens.

A word is read as a fraction. Multiplying it by a side gives a coordinate as the whole part and a
new fraction as the rest, so one word serves a whole pick. No site is favoured by more than
sites / 2⁶⁴. On an irregular lattice 32 more bits choose the neighbour.
"""

from typing import Any

import numpy as np
from numpy import uint64 as u64

from mpilv.jit.compiling import inlined
from mpilv.jit.intrinsics import from_entry
from mpilv.jit.records import Record, record_type
from mpilv.jit.simd import (
    NARROW_LANES,
    Vector,
    gather,
    high_halves,
    low_halves,
    low_product,
    narrow_high_product,
    where_below,
    where_equal,
)
from mpilv.jit.streams import Word, xoshiro
from mpilv.lattice.neighbours import Axis, axis_of, by_weight, move_in, moved, shifted

BATCH = 512
# Picks that are drawn ahead, each with its engine's `reaction` draw. The spare entries keep the
# fields apart in the cache, and let a loop read a little ahead.
BATCH_ROOM = BATCH + NARROW_LANES
PICKS = record_type(np.uint32, site=BATCH_ROOM, neighbour=BATCH_ROOM, reaction=BATCH_ROOM)

Fractions = tuple[Vector, Vector, Vector, Vector]  # upper and lower 32 bits, of two sets of words
Geometry = tuple[int, int, int, Axis, Axis, Axis]
_IRREGULAR = -1  # in place of the number of axes


@inlined
def picks_from(batch: Record, first: Word) -> tuple[Any, Any, Any]:
    site, neighbour, reaction = batch.site, batch.neighbour, batch.reaction
    return from_entry(site, first), from_entry(neighbour, first), from_entry(reaction, first)


@inlined
def next_fractions(state: Any) -> tuple[Fractions, Any]:
    """16 of them, and the generators' new state."""
    first, state = xoshiro(state)
    second, state = xoshiro(state)
    return (first >> 32, first, second >> 32, second), state


@inlined
def split(fractions: Fractions, count: Word) -> tuple[Vector, Fractions]:
    """fraction × count, for a count below 2³², as its whole part and the rest."""
    low, other_low = low_product(fractions[1], count), low_product(fractions[3], count)
    high = low_product(fractions[0], count) + (low >> 32)
    other_high = low_product(fractions[2], count) + (other_low >> 32)
    return high_halves(high, other_high), (high, low, other_high, other_low)


@inlined
def site_of(word: Word, sites: int) -> Word:
    """The whole part of `split` for a plain word. Unlike `high_product`, it can be vectorized."""
    count, half = u64(np.uint32(sites)), u64(32)
    return (word >> half) * count + (u64(np.uint32(word)) * count >> half) >> half


@inlined
def geometry_of(box: Record) -> Geometry:
    """The box as plain values, which stay in registers while a loop writes to memory."""
    axes = _IRREGULAR if box.irregular else 0 if box.well_mixed else box.axes
    return axes, box.sites, box.origin, axis_of(box, 0), axis_of(box, 1), axis_of(box, 2)


@inlined
def _either(which: Vector, first: Axis, second: Axis) -> Axis:
    return (
        where_equal(which, 0, first[0], second[0]),
        where_equal(which, 0, first[1], second[1]),
        where_equal(which, 0, first[2], second[2]),
    )


@inlined
def _along(box: Record, axis: int, in_bits: bool, number: Vector, pick: Any) -> Any:
    """Add one axis to a pick's site, and its part of offset `number` to the neighbour."""
    site, neighbour, closed, offset, rest = pick
    place, rest = split(rest, box.side[axis])
    if in_bits:
        move = (box.forward[axis] >> number & 1) - (box.backward[axis] >> number & 1)
    else:
        move, offset = move_in(box, offset), offset >> box.offset_bits
    new, closed = shifted(box, axis, place, move, closed)
    stride = box.stride[axis]
    return site + place * stride, neighbour + new * stride, closed, offset, rest


@inlined
def _by_offsets(
    box: Record, table: np.ndarray, rest: Fractions, choice: Vector
) -> tuple[Vector, Vector, Fractions]:
    number, zero = narrow_high_product(choice, box.offsets), choice & 0
    number = by_weight(box, table, number, choice)
    in_bits = box.forward[2] != 0  # Shifting those is quicker than 16 loads.
    pick = (
        zero + box.origin,
        zero + box.origin,
        zero,
        zero if in_bits else gather(table, number),
        rest,
    )
    if in_bits and box.axes == 2:  # The commonest case has no loop, which would spill its vectors.
        pick = _along(box, 2, True, number, _along(box, 1, True, number, pick))
    else:
        for axis in range(3 - box.axes, 3):
            pick = _along(box, axis, in_bits, number, pick)
    site, neighbour, closed, _, rest = pick
    return site, where_equal(closed, 0, neighbour, site), rest


@inlined
def _by_edges(
    box: Record, table: np.ndarray, rest: Fractions, choice: Vector
) -> tuple[Vector, Vector, Fractions]:
    site, rest = split(rest, box.sites)
    first = gather(table, site)
    edges = gather(table, site + 1) - first
    place = where_equal(edges, 0, 0, first + narrow_high_product(choice, edges))
    return site, where_equal(edges, 0, site, gather(table, place)), rest


@inlined
def next_picks(
    state: Any, geometry: Geometry, box: Record, table: np.ndarray
) -> tuple[Vector, Vector, Vector, Vector, Any]:
    """Sites, neighbours, uniform numbers and spare bits of 16 picks, and the generators' state.

    `table` is that of `Links`. A pick without a neighbour has its own site there. Whether sites
    are blocked is not looked at.
    """
    axes, sites, origin, outer, middle, inner = geometry
    rest, state = next_fractions(state)
    spare = low_halves(rest[1], rest[3])
    if axes == 2:
        row, rest = split(rest, middle[0])
        column, rest = split(rest, inner[0])
        site, across = row * middle[1] + column + origin, spare & 2
        place = where_equal(across, 0, column, row)
        neighbour = moved(site, place, _either(across, inner, middle), spare & 1)
    elif axes == 3:
        direction, rest = split(rest, 6)
        layer, rest = split(rest, outer[0])
        row, rest = split(rest, middle[0])
        column, rest = split(rest, inner[0])
        site = layer * outer[1] + row * middle[1] + column + origin
        across, through = direction & 2, direction & 4
        place = where_equal(through, 0, where_equal(across, 0, column, row), layer)
        axis = _either(through, _either(across, inner, middle), outer)
        neighbour = moved(site, place, axis, direction & 1)
    elif axes == 1:
        column, rest = split(rest, sites)
        site = column + origin
        neighbour = moved(site, column, inner, spare & 1)
    elif axes == 0:
        site, rest = split(rest, sites)
        more, state = next_fractions(state)
        other = split(more, sites - 1)[0]
        neighbour = where_below(other, site, other, other + 1)
    else:
        word, state = xoshiro(state)
        choice = low_halves(word, word >> 32)
        if box.offsets:
            site, neighbour, rest = _by_offsets(box, table, rest, choice)
        else:
            site, neighbour, rest = _by_edges(box, table, rest, choice)
        if box.jumps:
            more, state = next_fractions(state)
            other, more = split(more, sites - 1)
            other = where_below(other, site, other, other + 1)
            neighbour = where_below(box.jumps - 1, low_halves(more[0], more[2]), neighbour, other)
    return site, neighbour, low_halves(rest[0], rest[2]), spare >> 2, state
