"""From random words to picks: a site, its neighbour, and 32 bits that decide what happens.

A word is read as a fraction. Multiplying it by a side gives a coordinate as the whole part and a
new fraction as the rest, so one word serves a whole pick. No site is favoured by more than
sites / 2⁶⁴.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy import uint64 as u64

from mpilv.base.compiling import inlined
from mpilv.kernels.lanes import (
    NARROW_LANES,
    high_halves,
    high_product,
    low_halves,
    low_product,
    prefetch_near,
    store,
    where_below,
    where_equal,
)
from mpilv.kernels.streams import Lanes, Word, single_word, xoshiro

BATCH = 512
# Where each part of a batch begins in its one array. The gaps keep them apart in the cache.
_PART = BATCH + 16
SITE, NEIGHBOUR, FATE = (np.uint64(k * _PART) for k in range(3))
BATCH_VALUES = 3 * _PART

# A box is the sites that can be picked, as an int64 array. It has three axes; unused ones come
# first and have a side of 1. Its WRAP is 0 where a border lies around it, as around a tile.
AXES, MIXED, SITES, ORIGIN, WRAP, SIDE, STRIDE = 0, 1, 2, 3, 4, 5, 8

# Kernels return after about this many draws, so that signals are heard.
DRAWS_PER_CALL = 2**22
_CACHED_BYTES = 400_000


def periodic_box(shape: Sequence[int], well_mixed: bool) -> np.ndarray:
    sides = [1] * (3 - len(shape)) + list(shape)
    strides = [sides[1] * sides[2], sides[2], 1]
    return np.array([len(shape), well_mixed, math.prod(shape), 0, 1, *sides, *strides], np.int64)


Fractions = tuple[Lanes, Lanes, Lanes, Lanes]  # upper and lower 32 bits, of two sets of words


@inlined
def fractions_of(first: Lanes, second: Lanes) -> Fractions:
    return first >> 32, first, second >> 32, second


@inlined
def split(fractions: Fractions, count: Word) -> tuple[Lanes, Fractions]:
    """fraction × count, for a count below 2³², as its whole part and the rest."""
    low, other_low = low_product(fractions[1], count), low_product(fractions[3], count)
    high = low_product(fractions[0], count) + (low >> 32)
    other_high = low_product(fractions[2], count) + (other_low >> 32)
    return high_halves(high, other_high), (high, low, other_high, other_low)


@inlined
def _axis(box: np.ndarray, axis: int) -> tuple[Word, Word, Word]:
    """Its side, the move along it, and that move from its last site."""
    side, stride = box[SIDE + axis], box[STRIDE + axis]
    return side, stride, stride - box[WRAP] * side * stride


@inlined
def geometry_of(box: np.ndarray) -> tuple[Any, ...]:
    axes = 0 if box[MIXED] else box[AXES]
    return axes, box[SITES], box[ORIGIN], _axis(box, 0), _axis(box, 1), _axis(box, 2)


@inlined
def _neighbour(site: Lanes, direction: Lanes, place: Lanes, axis: tuple[Any, ...]) -> Lanes:
    side, move, move_from_last = axis
    backwards = direction & 1
    move = where_equal(place, where_equal(backwards, 0, side - 1, 0), move_from_last, move)
    return where_equal(backwards, 0, site + move, site - move)


@inlined
def _either(which: Lanes, first: tuple[Any, ...], second: tuple[Any, ...]) -> tuple[Lanes, ...]:
    return (
        where_equal(which, 0, first[0], second[0]),
        where_equal(which, 0, first[1], second[1]),
        where_equal(which, 0, first[2], second[2]),
    )


@inlined
def next_picks(state: Any, geometry: tuple[Any, ...]) -> tuple[Lanes, Lanes, Lanes, Lanes, Any]:
    """Sites, neighbours, fates and spare bits of 16 picks, and the generators' new state."""
    axes, sites, origin, outer, middle, inner = geometry
    first, state = xoshiro(state)
    second, state = xoshiro(state)
    rest, spare = fractions_of(first, second), low_halves(first, second)
    if axes == 2:
        row, rest = split(rest, middle[0])
        column, rest = split(rest, inner[0])
        site, across = row * middle[1] + column + origin, spare & 2
        place = where_equal(across, 0, column, row)
        neighbour = _neighbour(site, spare, place, _either(across, inner, middle))
    elif axes == 3:
        direction, rest = split(rest, 6)
        layer, rest = split(rest, outer[0])
        row, rest = split(rest, middle[0])
        column, rest = split(rest, inner[0])
        site = layer * outer[1] + row * middle[1] + column + origin
        across, through = direction & 2, direction & 4
        place = where_equal(through, 0, where_equal(across, 0, column, row), layer)
        axis = _either(through, _either(across, inner, middle), outer)
        neighbour = _neighbour(site, direction, place, axis)
    elif axes == 1:
        column, rest = split(rest, sites)
        site = column + origin
        neighbour = _neighbour(site, spare, column, inner)
    else:
        site, rest = split(rest, sites)
        first, state = xoshiro(state)
        second, state = xoshiro(state)
        other = split(fractions_of(first, second), sites - 1)[0]
        neighbour = where_below(other, site, other, other + 1)
    return site, neighbour, low_halves(rest[0], rest[2]), spare >> 2, state


@inlined
def store_picks(batch: np.ndarray, first: Word, site: Lanes, neighbour: Lanes, fate: Lanes) -> None:
    store(batch, SITE + first, site)
    store(batch, NEIGHBOUR + first, neighbour)
    store(batch, FATE + first, fate)


@inlined
def fetch_sites(cells: np.ndarray, batch: np.ndarray, done: int) -> None:
    """On a lattice too large for the nearest caches, ask early for the cells of later picks."""
    if len(cells) * cells.itemsize > _CACHED_BYTES:
        first = SITE + u64(done + 2 * NARROW_LANES & BATCH - 1)
        for k in range(u64(NARROW_LANES)):
            prefetch_near(cells, batch[first + k])


@inlined
def single_neighbour(stream: np.ndarray, box: np.ndarray, site: Word) -> tuple[Word, Word]:
    """A random neighbour in a periodic box, and what is left of the word."""
    word = single_word(stream)
    if box[MIXED]:
        other = high_product(word, u64(box[SITES] - 1))
        return other + u64(other >= site), single_word(stream)
    directions = u64(2 * box[AXES])
    direction = high_product(word, directions)
    axis = 2 - np.int64(direction >> u64(1))
    side, stride = np.uint32(box[SIDE + axis]), np.uint32(box[STRIDE + axis])
    place = u64(np.uint32(np.uint32(site) // stride) % side)
    moved = place + (u64(1) if direction & u64(1) else u64(side) - u64(1))
    moved -= u64(side) if moved >= side else u64(0)
    return site + (moved - place) * u64(stride), word * directions
