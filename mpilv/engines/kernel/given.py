"""What a user's kernel is handed. Every name that it can see here is public for good."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64 as u64

from mpilv.jit.compiling import inlined, outlined
from mpilv.jit.elementary import logarithm
from mpilv.jit.intrinsics import assume, from_entry, never_inline, rarely
from mpilv.jit.records import Record
from mpilv.jit.streams import Word, below, single_word, uniform
from mpilv.jit.user_code.arrays import require
from mpilv.jit.user_code.facades import allocates, facade, hidden, iterable
from mpilv.lattice.border_bands import in_bands, zone_of
from mpilv.lattice.neighbours import Links, choices_of, chosen_neighbour, if_open, random_neighbour


class Layout(NamedTuple):
    """The tuples are plain values, so that they stay in registers while a kernel writes."""

    sides: tuple[int, ...]
    walls: tuple[bool, ...]
    few: tuple[int, ...]  # As many entries as there are offsets, if loops are to be unrolled.
    zoned: tuple[int, ...]  # The same if `zone_moves` hold everywhere, and are drawn alike.
    order: np.ndarray  # of those, as `random_neighbour` numbers them


class Geometry(NamedTuple):
    box: Record
    links: Links
    layout: Layout
    bands: Any  # by axis: the sites that are not interior
    zone_moves: np.ndarray
    picked: tuple[int, int]  # a site, or -1; and where its row of `zone_moves` begins


def _random(random: Any) -> float:
    return uniform(single_word(hidden(random)))


def _integers(random: Any, n: int) -> Word:
    require(n > 0, "random.integers needs at least 1, not {:.15g}", n, 0)
    return np.int64(below(hidden(random), n))


def _exponential(random: Any) -> float:
    return 0.0 - logarithm(1 - random.random())


def _normal(random: Any) -> float:
    """Marsaglia's polar method. Its second value is dropped, so that no state need hold it."""
    x = square = 0.0
    while square == 0 or square >= 1:
        x, y = 2 * random.random() - 1, 2 * random.random() - 1
        square = x * x + y * y
    return x * math.sqrt(-2 * logarithm(square) / square)


Random = facade(
    "random", random=_random, integers=_integers, normal=_normal, exponential=_exponential
)


@inlined
def _check_site(site: int, sites: int) -> None:
    require(u64(site) < u64(sites), "there is no site {:.15g}, only 0 to {:.15g}", site, sites - 1)


@inlined
def _moves_from(geometry: Geometry, site: Word) -> tuple[Any, bool]:
    """Those of its zone, or else of the interior; and whether they hold for it."""
    bands, layout, (picked, row) = geometry.bands, geometry.layout, geometry.picked
    if len(layout.zoned) and site == picked:  # For a kernel's own `site` the compiler knows it.
        return from_entry(geometry.zone_moves, row), True
    zone, is_interior = u64(0), True
    for axis in range(3 - len(layout.sides), 3):
        is_interior &= not in_bands((bands[axis],), u64(site))
    if len(layout.zoned) and rarely(not is_interior):
        zone = zone_of(bands, u64(site))
    moves = from_entry(geometry.zone_moves, zone * u64(len(layout.zoned) + 1))
    return moves, is_interior or len(layout.zoned) > 0


@inlined
def _known(site: Word, sites: int) -> Word:
    """One that the lattice itself has found, so that the compiler can drop the checks on it."""
    assume(u64(site) < u64(sites))
    return np.int64(site)


def _neighbour(lattice: Any, site: int, random: Random) -> Word:  # type: ignore[valid-type]
    geometry, stream, sites = hidden(lattice), hidden(random), len(lattice.state)
    _check_site(site, sites)
    if not len(geometry.layout.zoned):
        return _known(random_neighbour(stream, geometry.box, geometry.links, u64(site))[0], sites)
    choice = geometry.layout.order[below(stream, len(geometry.layout.zoned))]
    if geometry.box.irregular:
        single_word(stream)  # as `random_neighbour` does
    move = _moves_from(geometry, np.int64(site))[0][choice]
    return _known(if_open(geometry.links, u64(site), np.int64(site) + move), sites)


def _offset(lattice: Any, site: int, dx: int, dy: int = 0, dz: int = 0) -> Word:
    geometry = hidden(lattice)
    _check_site(site, len(lattice.state))
    moves = np.int64(dx), np.int64(dy), np.int64(dz)
    axes = len(geometry.layout.sides)
    require(geometry.box.offsets > 0, "a network has no offsets; use its neighbours", 0, 0)
    has_axes = (axes > 1 or moves[1] == 0) and (axes > 2 or moves[2] == 0)
    require(has_axes, "this offset has more axes than the lattice's {:.15g}", axes, 0)
    rest, stride, found = np.uint32(site), 1, 0
    for axis in range(axes - 1, -1, -1):
        side = geometry.layout.sides[axis]
        outer = np.uint32(rest // np.uint32(side)) if axis else np.uint32(0)
        place = np.int64(rest) - np.int64(outer) * side + moves[axis]
        if rarely(u64(place) >= u64(side)):
            if geometry.layout.walls[axis]:
                return np.int64(site)
            place %= side
        rest, stride, found = outer, stride * side, found + place * stride
    return np.int64(if_open(geometry.links, u64(site), u64(found)))


@inlined
def _next_neighbour(around: Any, first: int) -> tuple[Word, int]:
    geometry, sites, site, moves, offsets, moves_hold, is_plain = around
    if not rarely(not is_plain):
        return (_known(site + moves[first], sites), first + 1) if first < offsets else (0, 0)
    if not moves_hold:
        return _next_open(geometry.box, geometry.links, site, first)
    for choice in range(first, offsets):
        other = _known(if_open(geometry.links, u64(site), site + moves[choice]), sites)
        if other != site:
            return other, choice + 1
    return 0, 0


@outlined
def _next_open(box: Record, links: Links, site: int, first: int) -> tuple[Word, int]:
    never_inline()
    for choice in range(first, choices_of(box, links, u64(site))):
        other = np.int64(chosen_neighbour(box, links, u64(site), choice, 1))
        if other != site:
            return other, choice + 1
    return 0, 0


_around = iterable(_next_neighbour)


def _each_neighbour(lattice: Any, site: int) -> Any:
    geometry, sites = hidden(lattice), len(lattice.state)
    _check_site(site, sites)
    moves, moves_hold = _moves_from(geometry, np.int64(site))
    offsets = len(geometry.layout.few) or len(geometry.layout.order)
    is_plain = moves_hold and not moves[offsets] | len(geometry.links.classes)  # All are open.
    return _around((geometry, sites, np.int64(site), moves, offsets, moves_hold, is_plain))


@allocates
def _neighbours(lattice: Any, site: int) -> np.ndarray:
    found, count = np.empty(lattice._most_neighbours(site), np.int64), 0
    for other in lattice._each_neighbour(site):
        found[count], count = other, count + 1
    return found[:count]


def _most_neighbours(lattice: Any, site: int) -> int:
    geometry = hidden(lattice)
    _check_site(site, len(lattice.state))
    return choices_of(geometry.box, geometry.links, u64(site))


Lattice = facade(
    "lattice",
    "add it to model.fields",
    neighbour=_neighbour,
    neighbours=_neighbours,
    offset=_offset,
    _each_neighbour=_each_neighbour,
    _most_neighbours=_most_neighbours,
)
Values = facade("values", "add it to model.values")
SharedValues = facade("values", "add it to model.values, and for after_step not by class")
IN_LOOPS = {"neighbours": "_each_neighbour"}
