"""How the kernel for `traits` keeps its individuals, each with a site and an efficacy.

`predators` has two values for each. `nodes` has a ring for each site, through which a predator
finds the prey there: first a NEXT and a PREVIOUS for each site, then those and two values for each
prey. A node is known by where it begins.
"""

from collections.abc import Sequence

import numpy as np
from numpy import uint64 as u64

from mpilv.base.compiling import inlined, kernel, outlined
from mpilv.kernels.lanes import rarely, select
from mpilv.kernels.streams import Word

PREDATORS, PREY = 0, 1
SITE, EFFICACY = np.uint64(0), np.uint64(1)  # of a predator
NEXT, PREVIOUS, PREY_SITE, PREY_EFFICACY = (np.uint64(k) for k in range(4))
PREDATOR_VALUES, SITE_VALUES, PREY_VALUES = np.uint64(2), np.uint64(2), np.uint64(4)
STAY = 7  # the direction of a pick that does not hop

# (predators, nodes, counts, the number of sites)
Herds = tuple[np.ndarray, np.ndarray, np.ndarray, int]


def edges_and_moves(shape: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """For each site the directions in which it wraps round; for each such set, its 8 moves."""
    edges, moves, stride = np.zeros(shape, np.uint8), np.zeros((64, 8), np.int64), 1
    for k, side in enumerate(reversed(shape)):
        for direction, place, move in ((2 * k, side - 1, stride), (2 * k + 1, 0, -stride)):
            np.moveaxis(edges, -1 - k, 0)[place : place + 1] |= 1 << direction
            moves[:, direction] = np.where(np.arange(64) >> direction & 1, move * (1 - side), move)
        stride *= side
    return edges.ravel(), moves.ravel()


@inlined
def first_prey(sites: int) -> Word:
    return u64((sites + 1) // 2 * 4)


@inlined
def link(nodes: np.ndarray, node: Word, site: Word) -> None:
    ring = site * SITE_VALUES
    after = u64(nodes[ring + NEXT])
    nodes[node + NEXT], nodes[node + PREVIOUS], nodes[node + PREY_SITE] = after, ring, site
    nodes[after + PREVIOUS] = nodes[ring + NEXT] = node


@inlined
def link_with_young(nodes: np.ndarray, node: Word, site: Word, young: Word, born: bool) -> None:
    ring = site * SITE_VALUES
    after = u64(nodes[ring + NEXT])
    nodes[young + NEXT], nodes[young + PREVIOUS], nodes[young + PREY_SITE] = node, ring, site
    nodes[node + NEXT], nodes[node + PREY_SITE], nodes[after + PREVIOUS] = after, site, node
    nodes[node + PREVIOUS], nodes[ring + NEXT] = (
        select(born, young, ring),
        select(born, young, node),
    )


@inlined
def unlink(nodes: np.ndarray, node: Word) -> None:
    after, before = u64(nodes[node + NEXT]), u64(nodes[node + PREVIOUS])
    nodes[before + NEXT], nodes[after + PREVIOUS] = after, before


@inlined
def remove_prey(nodes: np.ndarray, node: Word, last: Word, caught: bool) -> Word:
    """If it is caught, the last prey moves into its place. Return the node that came after it."""
    following = u64(nodes[node + NEXT])
    unlink(nodes, node)
    if rarely(caught & (last == node)):
        return following
    last = select(caught, last, node)  # One that escapes takes its own place again.
    after, before = u64(nodes[last + NEXT]), u64(nodes[last + PREVIOUS])
    site, efficacy = nodes[last + PREY_SITE], nodes[last + PREY_EFFICACY]
    nodes[node + NEXT], nodes[node + PREVIOUS] = after, before
    nodes[node + PREY_SITE], nodes[node + PREY_EFFICACY] = site, efficacy
    nodes[before + NEXT] = nodes[after + PREVIOUS] = node
    return select(following == last, node, following)


@inlined
def add_individual(herds: Herds, species: Word, site: Word, efficacy: Word) -> None:
    predators, nodes, counts, sites = herds
    number = u64(counts[species])
    counts[species] += 1
    if species == PREY:
        node = first_prey(sites) + number * PREY_VALUES
        nodes[node + PREY_EFFICACY] = efficacy
        link(nodes, node, u64(site))
    else:
        at = number * PREDATOR_VALUES
        predators[at + SITE], predators[at + EFFICACY] = site, efficacy


@inlined
def clear(herds: Herds) -> None:
    _, nodes, counts, sites = herds
    counts[PREDATORS] = counts[PREY] = 0
    for k in range(first_prey(sites)):
        nodes[k] = k & ~u64(1)


@inlined
def _add_up(herds: Herds, numbers: np.ndarray, stride: Word, prey_offset: Word) -> None:
    predators, nodes, counts, sites = herds
    for k in range(u64(counts[PREDATORS])):
        numbers[predators[k * PREDATOR_VALUES + SITE] * stride] += 1
    first = first_prey(sites) + PREY_SITE
    for k in range(u64(counts[PREY])):
        numbers[nodes[first + k * PREY_VALUES] * stride + prey_offset] += 1


@outlined
def most_on_a_site(herds: Herds, crowding: np.ndarray) -> int:
    crowding[:] = 0
    _add_up(herds, crowding, u64(1), u64(0))
    most: Word = np.uint32(0)
    for site in range(len(crowding)):
        most = max(most, crowding[site])
    return int(np.int64(most))


@kernel
def count_by_site(
    predators: np.ndarray, nodes: np.ndarray, counts: np.ndarray, numbers: np.ndarray
) -> None:
    """Add to `numbers[2 * site + species]`."""
    _add_up((predators, nodes, counts, len(numbers) // 2), numbers, u64(2), u64(1))


@kernel
def place(
    predators: np.ndarray,
    nodes: np.ndarray,
    counts: np.ndarray,
    sites: int,
    first_site: int,
    numbers: np.ndarray,
    efficacy: int,
) -> None:
    """Add `numbers[k, species]` individuals to the site `first_site + k`."""
    herds = predators, nodes, counts, sites
    if not first_site:
        clear(herds)
    for k in range(len(numbers)):
        for species in range(2):
            for _ in range(numbers[k, species]):
                add_individual(herds, species, first_site + k, efficacy)
