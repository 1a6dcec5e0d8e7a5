"""What a user's kernel is handed. Every name that it can see here is public for good."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64 as u64

from mpilv.jit.compiling import inlined, outlined
from mpilv.jit.elementary import logarithm
from mpilv.jit.intrinsics import never_inline, rarely
from mpilv.jit.records import Record
from mpilv.jit.streams import Word, below, single_word, uniform
from mpilv.jit.user_code.arrays import require
from mpilv.jit.user_code.facades import allocates, facade, hidden, iterable
from mpilv.lattice.border_bands import in_bands
from mpilv.lattice.neighbours import Links, choices_of, if_open, random_neighbour
from mpilv.lattice.stencils import Stencil, neighbour_at


class Geometry(NamedTuple):
    """The tuples are plain values, so that they stay in registers while a kernel writes."""

    box: Record
    links: Links
    stencil: Stencil
    sites: int
    sides: tuple[int, ...]
    walls: tuple[bool, ...]
    bands: Any  # by axis: the sites that are not interior
    few: tuple[int, ...]  # As many entries as there are offsets, if loops are to be unrolled.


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


def _neighbour(lattice: Any, site: int, random: Random) -> Word:  # type: ignore[valid-type]
    geometry = hidden(lattice)
    _check_site(site, geometry.sites)
    return np.int64(random_neighbour(hidden(random), geometry.box, geometry.links, u64(site))[0])


def _offset(lattice: Any, site: int, dx: int, dy: int = 0, dz: int = 0) -> Word:
    geometry = hidden(lattice)
    _check_site(site, geometry.sites)
    moves = np.int64(dx), np.int64(dy), np.int64(dz)
    axes = len(geometry.sides)
    require(geometry.box.offsets > 0, "a network has no offsets; use its neighbours", 0, 0)
    has_axes = (axes > 1 or moves[1] == 0) and (axes > 2 or moves[2] == 0)
    require(has_axes, "this offset has more axes than the lattice's {:.15g}", axes, 0)
    rest, stride, found = np.uint32(site), 1, 0
    for axis in range(axes - 1, -1, -1):
        side = geometry.sides[axis]
        outer = np.uint32(rest // np.uint32(side)) if axis else np.uint32(0)
        place = np.int64(rest) - np.int64(outer) * side + moves[axis]
        if rarely(u64(place) >= u64(side)):
            if geometry.walls[axis]:
                return np.int64(site)
            place %= side
        rest, stride, found = outer, stride * side, found + place * stride
    return np.int64(if_open(geometry.links, u64(site), u64(found)))


@inlined
def _next_neighbour(around: Any, choice: int) -> tuple[int, int]:
    geometry, site, is_interior, is_plain = around
    if not rarely(not is_plain):
        if choice < (len(geometry.few) or len(geometry.stencil.moves)):
            return site + geometry.stencil.moves[u64(choice)], choice + 1
        return 0, 0
    box, links, stencil = geometry.box, geometry.links, geometry.stencil
    return _next_open(box, links, stencil, site, is_interior, choice)


@outlined
def _next_open(
    box: Record, links: Links, stencil: Stencil, site: int, is_interior: bool, first: int
) -> tuple[Word, int]:
    never_inline()
    for choice in range(first, choices_of(box, links, u64(site))):
        other = np.int64(neighbour_at(box, links, stencil, u64(site), is_interior, choice))
        if other != site:
            return other, choice + 1
    return 0, 0


_around = iterable(_next_neighbour)


def _each_neighbour(lattice: Any, site: int) -> Any:
    geometry = hidden(lattice)
    _check_site(site, geometry.sites)
    is_interior = True
    for axis in range(3 - len(geometry.sides), 3):
        is_interior &= not in_bands((geometry.bands[axis],), u64(site))
    is_plain = is_interior and not len(geometry.links.classes)
    return _around((geometry, np.int64(site), is_interior, is_plain))


@allocates
def _neighbours(lattice: Any, site: int) -> np.ndarray:
    found, count = np.empty(lattice._most_neighbours(site), np.int64), 0
    for other in lattice._each_neighbour(site):
        found[count], count = other, count + 1
    return found[:count]


def _most_neighbours(lattice: Any, site: int) -> int:
    geometry = hidden(lattice)
    _check_site(site, geometry.sites)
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
