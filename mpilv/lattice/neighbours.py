"""A box of sites, and the moves from each to its neighbours. Borders wrap round here alone.

Where a move leads through a wall or onto a blocked site, or a network's site has no edge, there is
no neighbour. The functions here then return the site itself, which is never its own neighbour.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64 as u64

from mpilv.jit.chances import CERTAIN, chance
from mpilv.jit.compiling import inlined
from mpilv.jit.intrinsics import high_product
from mpilv.jit.records import Record, new_record, record_type
from mpilv.jit.simd import gather, where_below, where_equal
from mpilv.jit.streams import Word, below, single_word
from mpilv.lattice.neighbourhoods import adjacency
from mpilv.lattice.offsets import PACKED_BITS
from mpilv.lattice.settings import Lattice

# The sites that can be picked, within an array. Of the three axes, unused ones come first and have
# a side of 1. A tile's box does not wrap, since a border lies around it in the array.
BOX = record_type(
    axes=0,
    well_mixed=0,
    wraps=0,
    sites=0,
    open_sites=0,
    origin=0,
    side=3,
    stride=3,
    irregular=0,  # whether picks need the fields below
    offsets=0,  # how many `Links.table` has; 0 on a network
    weighted=0,  # whether it has their `alias_table` after them
    offset_bits=0,  # for each axis
    forward=3,  # if no move is longer than 1, a bit for each offset that goes this way
    backward=3,
    jumps=0,  # a chance
    wall=3,  # 0 if there is none. In a tile, 2 more than the sum of the places on its two sides.
)
Axis = tuple[Word, Word, Word]
BLOCKED = 255


class Links(NamedTuple):
    """What a box needs beyond its own fields."""

    table: np.ndarray  # a network's `adjacency`, or packed offsets
    classes: np.ndarray  # each site's class of habitat, or BLOCKED; empty if that is not needed


# In a table of moves, each set of borders has a row with a move for each direction, and for STAY.
# An irregular box needs none of that, and has `fill_offset_moves` in place of the later rows.
JUMP, STAY, MOVES_PER_ROW = 6, 7, 8
MOVE_TABLE_LENGTH = 2**6 * MOVES_PER_ROW


def whole_box(lattice: Lattice) -> Record:
    axes = len(lattice.shape)
    side = [1] * (3 - axes) + list(lattice.shape)
    short = np.pad(lattice.offsets[: 26 * (lattice.reach == 1)], [(0, 0), (3 - axes, 0)])
    bits = 1 << np.arange(len(short))
    return new_record(
        BOX,
        axes=axes,
        well_mixed=lattice.well_mixed,
        wraps=1,
        sites=lattice.sites,
        open_sites=lattice.open_sites,
        side=side,
        stride=[side[1] * side[2], side[2], 1],
        irregular=lattice.irregular,
        offsets=len(lattice.offsets),
        weighted=lattice.weights is not None,
        offset_bits=PACKED_BITS // axes,
        forward=bits @ (short > 0),
        backward=bits @ (short < 0),
        jumps=chance(lattice.jumps or 0),
        wall=[0] * (3 - axes) + list(lattice.walls),
    )


def table_of(lattice: Lattice) -> np.ndarray:
    """For `Links`. An offset has a field for each axis, the first lowest, centred on no move."""
    if lattice.network:
        return adjacency(lattice.network, lattice.sites)
    bits = PACKED_BITS // len(lattice.shape)
    fields = lattice.offsets + 2 ** (bits - 1) << bits * np.arange(len(lattice.shape))
    aliases = () if lattice.weights is None else alias_table(lattice.weights)
    return np.concatenate([fields.sum(axis=1), *aliases]).astype(np.uint32)


def alias_table(weights: np.ndarray) -> tuple[list[int], list[int]]:
    """For weights with a mean of 1: each choice's chance to stand, and else the one to take.

    It is Walker's method (ACM Trans. Math. Softw. 3, 253 (1977)), in whole numbers.
    """
    shares = np.rint(weights * CERTAIN).astype(np.int64)
    shares[shares.argmax()] += len(shares) * CERTAIN - shares.sum()
    lacking, spare = (np.flatnonzero(f(shares, CERTAIN)).tolist() for f in (np.less, np.greater))
    chances, aliases = shares.tolist(), list(range(len(shares)))
    while lacking:
        choice = lacking.pop()
        aliases[choice] = alias = spare[-1]
        chances[alias] -= CERTAIN - chances[choice]
        if chances[alias] <= CERTAIN:
            spare.pop()
            lacking += [alias] * (chances[alias] < CERTAIN)
    return [chance % CERTAIN for chance in chances], aliases  # A sure choice is its own alias.


def most_choices(lattice: Lattice) -> int:
    """The most neighbours that a site has, jumps aside."""
    if lattice.network:
        return int(np.diff(table_of(lattice)[: lattice.sites + 1]).max())
    return len(lattice.offsets)


@inlined
def axis_of(box: Record, axis: Word) -> Axis:
    """Its side, the move along it, and that move from its last site."""
    side, stride = box["side"][axis], box["stride"][axis]
    return side, stride, stride - box["wraps"] * side * stride


@inlined
def moved(site: Any, place: Any, axis: Axis, backwards: Any) -> Any:
    """The next site along an axis, on which `site` has that place. For vectors or plain words."""
    side, move, move_from_last = axis
    move = where_equal(place, where_equal(backwards, 0, side - 1, 0), move_from_last, move)
    return where_equal(backwards, 0, site + move, site - move)


@inlined
def directions_of(box: Record) -> int:
    """How many neighbours a site has, or 0 if every other site is one."""
    return 0 if box.well_mixed else 2 * box.axes


@inlined
def move_in(box: Record, offset: Any) -> Any:
    """The one along the axis whose field is lowest in a packed offset."""
    return (offset & (1 << box.offset_bits) - 1) - (1 << box.offset_bits - 1)


@inlined
def shifted(box: Record, axis: int, place: Any, move: Any, closed: Any) -> tuple[Any, Any]:
    """The new place along an axis, and `closed`, which a wall makes 1. For vectors or words."""
    new, side, wall = place + move, box.side[axis], box.wall[axis]
    if not box.wraps:  # In a tile no move is longer than 1.
        return new, where_equal(place + new, wall - 2, 1, closed)
    if wall:
        return new, where_below(new, side, closed, 1)
    wrapped = where_below(new + side, side, new + side, new - side)
    return where_below(new, side, new, wrapped), closed


@inlined
def choices_of(box: Record, links: Links, site: Word) -> int:
    """Among how many a pick that is no jump chooses. Only on a network can it be 0."""
    if box.well_mixed:
        return box.sites - 1
    return box.offsets or gather(links.table, np.int64(site) + 1) - gather(links.table, site)


@inlined
def by_weight(box: Record, table: np.ndarray, choice: Any, bits: Any) -> Any:
    """Turn an even choice into one by the offsets' weights. For vectors or plain words.

    The even one is the whole part of the 32 `bits` times the choices, and this takes the rest.
    """
    if not box.weighted:
        return choice
    chance, alias = gather(table, choice + box.offsets), gather(table, choice + 2 * box.offsets)
    return where_below(bits * box.offsets & CERTAIN - 1, chance, choice, alias)


@inlined
def drawn_neighbour(box: Record, links: Links, site: Word, word: Word) -> Word:
    """On an irregular lattice, for a pick that is no jump, from a random word."""
    choices = u64(choices_of(box, links, site))
    if not choices:
        return u64(site)
    word = word >> u64(32) << u64(32) if box.weighted else word
    even, bits = np.int64(high_product(word, choices)), np.int64(word >> u64(32))
    return chosen_neighbour(box, links, site, by_weight(box, links.table, even, bits), 1)


@inlined
def chosen_neighbour(box: Record, links: Links, site: Word, choice: Word, sense: int) -> Word:
    """Where one of `choices_of` leads; or, if `sense` is -1, from where that offset leads here."""
    if box.well_mixed:
        return other_site(links, site, choice)
    if not box.offsets:
        place = gather(links.table, site) + np.int64(choice)
        return if_open(links, site, gather(links.table, place))
    offset, rest = gather(links.table, choice), np.uint32(np.int64(site) - box.origin)
    neighbour, closed = box.origin, 0
    for axis in range(3 - box.axes, 3):
        stride = np.uint32(box.stride[axis])
        place = np.int64(np.uint32(rest // stride) if axis < 2 else rest)
        new, closed = shifted(box, axis, place, sense * move_in(box, offset), closed)
        neighbour += new * stride
        offset, rest = offset >> box.offset_bits, np.uint32(rest - place * stride)
    return if_open(links, site, where_equal(closed, 0, neighbour, site))


@inlined
def other_site(links: Links, site: Word, number: Word) -> Word:
    """Where a jump leads, for a number below that of the other sites."""
    return if_open(links, site, u64(number) + u64(u64(number) >= u64(site)))


@inlined
def if_open(links: Links, site: Word, neighbour: Word) -> Word:
    if not len(links.classes):
        return u64(neighbour)
    return u64(where_equal(gather(links.classes, neighbour), BLOCKED, site, neighbour))


@inlined
def random_neighbour(
    stream: np.ndarray, box: Record, links: Links, site: Word
) -> tuple[Word, Word]:
    """For a site of the whole lattice. Also return random bits, at least the upper 40 of a word."""
    word, directions = single_word(stream), u64(directions_of(box))
    if not directions or (box.jumps and below(stream, 2**32) < box.jumps):
        return other_site(links, site, high_product(word, u64(box.sites - 1))), single_word(stream)
    if box.irregular:
        return drawn_neighbour(box, links, site, word), single_word(stream)
    direction = np.int64(high_product(word, directions))
    axis = axis_of(box, 2 - (direction >> 1))
    place = np.uint32(np.uint32(site) // np.uint32(axis[1])) % np.uint32(axis[0])
    neighbour = u64(moved(np.int64(site), place, axis, ~direction & 1))
    return if_open(links, site, neighbour), word * directions


@inlined
def fill_moves(box: Record, scale: Word, moves: np.ndarray) -> None:
    """The rows that `borders_touched` numbers, for sites that lie `scale` entries apart."""
    for row in range(len(moves) // MOVES_PER_ROW):
        for direction in range(2 * box["axes"]):
            _, move, move_from_last = axis_of(box, 2 - direction // 2)
            move = move_from_last if row >> direction & 1 else move
            moves[row * MOVES_PER_ROW + direction] = scale * (-move if direction & 1 else move)


@inlined
def fill_offset_moves(box: Record, links: Links, scale: Word, moves: np.ndarray) -> None:
    """Where each offset leads if no border is in the way, which is good enough to prefetch."""
    for k in range(min(box.offsets, len(moves))):
        move = 0
        for axis in range(box.axes):
            offset = gather(links.table, k) >> axis * box.offset_bits
            move += move_in(box, offset) * box.stride[3 - box.axes + axis]
        moves[k] = scale * move


def borders_touched(lattice: Lattice) -> np.ndarray:
    """For each site, a bit for each direction in which it is the last."""
    borders = np.zeros(lattice.shape, np.uint8)
    for k in range(borders.ndim):
        along = np.moveaxis(borders, -1 - k, 0)
        along[-1:] |= 1 << 2 * k
        along[:1] |= 2 << 2 * k
    return borders.ravel()
