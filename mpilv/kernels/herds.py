"""How the kernel for `traits` keeps its individuals.

An individual is one value: its efficacy, plus PREY_MARK for a prey. `pens` begins with a cache line
for each site, which has room for a few. A site that needs more moves its herd to a block further
on, and back once it has thinned out. A site is known by where its line begins: its home.

`tokens` lists each home once for each individual there. A random token and then a random member of
that herd is a random individual, so nothing has to point back from a member to its token.
"""

from collections.abc import Sequence

import numpy as np
from numpy import uint64 as u64

from mpilv.base.compiling import inlined, kernel, outlined
from mpilv.kernels.lanes import copy_values, lowest_bit, never_inline, rarely
from mpilv.kernels.streams import Word

PREDATORS, PREY = 0, 1
PREY_MARK = 2**31
STAY = 7  # the direction of a pick that does not hop

LINE, AT_HOME = np.uint64(16), np.uint64(11)
# A line's values after its members. EDGES is where the site's row of moves begins. The other three
# are its chances, which differ between sites if there is disorder; FROM_SITE is ζ η_S.
COUNT, EDGES, FROM_SITE, DEATH, BIRTH = (np.uint64(k) for k in range(11, 16))
# Flags in COUNT. AWAY: the line's first value says where the herd is. PENDING: see `hunts`.
AWAY, PENDING = np.uint64(2**31), np.uint64(2**30)
_GOES_HOME = np.uint64(5)  # well below AT_HOME, so that a herd does not move to and fro

# `rates` begins with the usual FROM_SITE, DEATH and BIRTH, and DISORDERED is the one that varies.
# Chances are in units of 1 / ONE. DIRECTIONS is 0 if the lattice is well mixed.
DISORDERED, HOP, SITE_WEIGHT, DIRECTIONS, SITES, SITE_LIMIT = range(3, 9)

# Entries of `ledger`. A block has 2^k values and a line before them, whose last value is its size,
# or the next free block of that size.
USED, LARGEST, _FREE = 0, 1, 2
LEDGER_VALUES = _FREE + 33

# (pens, tokens, counts, ledger)
Herds = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def edges_and_moves(shape: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """For each site the directions in which it wraps round; for each such set, its 8 moves."""
    edges, moves, stride = np.zeros(shape, np.uint8), np.zeros((64, 8), np.int64), int(LINE)
    for k, side in enumerate(reversed(shape)):
        for direction, place, move in ((2 * k, side - 1, stride), (2 * k + 1, 0, -stride)):
            np.moveaxis(edges, -1 - k, 0)[place : place + 1] |= 1 << direction
            moves[:, direction] = np.where(np.arange(64) >> direction & 1, move * (1 - side), move)
        stride *= side
    return edges.ravel(), moves.ravel()


@inlined
def clear(herds: Herds, sites: int) -> None:
    """The sites themselves are emptied by `open_site`."""
    _, _, counts, ledger = herds
    counts[:], ledger[:] = 0, 0
    ledger[USED], ledger[LARGEST] = u64(sites) * LINE, LINE


@inlined
def open_site(pens: np.ndarray, home: Word, edges: Word, rates: np.ndarray) -> None:
    pens[home + COUNT], pens[home + EDGES] = 0, 8 * edges
    for k in range(u64(3)):
        pens[home + FROM_SITE + k] = rates[k]


@inlined
def herd_of(pens: np.ndarray, home: Word) -> tuple[Word, Word]:
    """Where its members begin, and how many they are."""
    count = u64(pens[home + COUNT])
    return u64(pens[home]) if rarely(count >= AWAY) else home, count & PENDING - u64(1)


@inlined
def spare_room(largest: int) -> int:
    """What one more `refit` may take, and a line that may be read past it."""
    return 2 * largest + 32


@inlined
def has_room(pens: np.ndarray, ledger: np.ndarray) -> bool:
    return bool(ledger[USED] + spare_room(ledger[LARGEST]) <= len(pens))


@inlined
def needs_refit(pens: np.ndarray, home: Word) -> bool:
    """Whether it lacks room for two more members, or would do better at home."""
    herd, count = herd_of(pens, home)
    if herd == home:
        return bool(count + u64(2) > AT_HOME)
    return bool((count + u64(2) > pens[herd - u64(1)]) | (count <= _GOES_HOME))


@outlined
def refit(pens: np.ndarray, ledger: np.ndarray, home: Word) -> None:
    never_inline()
    herd, count = herd_of(pens, home)
    size = LINE if herd == home else u64(pens[herd - u64(1)])
    moved = home if count <= _GOES_HOME else _take_block(pens, ledger, u64(2) * size)
    copy_values(pens, moved, pens, herd, count)
    if herd != home:
        free = u64(_FREE) + lowest_bit(size)
        pens[herd - u64(1)], ledger[free] = ledger[free], herd
    if moved == home:
        pens[home + COUNT] = count
    else:
        pens[home], pens[home + COUNT] = moved, count + AWAY


@inlined
def _take_block(pens: np.ndarray, ledger: np.ndarray, size: Word) -> Word:
    free = u64(_FREE) + lowest_bit(size)
    block = u64(ledger[free])
    if block:
        ledger[free] = pens[block - u64(1)]
    else:
        block = u64(ledger[USED]) + LINE
        ledger[USED], ledger[LARGEST] = block + size, max(u64(ledger[LARGEST]), size)
    pens[block - u64(1)] = size
    return block


@inlined
def add_individual(herds: Herds, home: Word, value: Word) -> bool:
    """False if there is no room for it."""
    pens, tokens, counts, ledger = herds
    everyone = u64(counts[PREDATORS] + counts[PREY])
    if everyone == len(tokens):
        return False
    if needs_refit(pens, home):
        if not has_room(pens, ledger):
            return False
        refit(pens, ledger, home)
    herd, count = herd_of(pens, home)
    pens[herd + count], tokens[everyone] = value, home
    pens[home + COUNT] += 1
    counts[u64(value) >> u64(31)] += 1
    return True


@inlined
def take_last(pens: np.ndarray, home: Word) -> Word:
    pens[home + COUNT] -= 1
    herd, count = herd_of(pens, home)
    return pens[herd + count]


@outlined
def most_on_a_site(herds: Herds) -> int:
    pens, tokens, counts, _ = herds
    most = 0
    for home in tokens[: counts[PREDATORS] + counts[PREY]]:
        most = max(most, int(np.int64(herd_of(pens, u64(home))[1])))
    return most


@kernel
def open_sites(herds: Herds, edges: np.ndarray, rates: np.ndarray, disorder: np.ndarray) -> None:
    """`disorder` is empty if all sites are alike."""
    clear(herds, len(edges))
    for site in range(len(edges)):
        open_site(herds[0], u64(site) * LINE, edges[site], rates)
        if len(disorder):
            herds[0][u64(site) * LINE + u64(rates[DISORDERED])] = disorder[site]


@kernel
def place(herds: Herds, first_site: int, numbers: np.ndarray, efficacy: int, start: int) -> int:
    """Give the site `first_site + k` its `numbers[k, species]`, for k from `start` on.

    Return the k at which room ran out, to go on from, or `len(numbers)`.
    """
    pens = herds[0]
    for k in range(start, len(numbers)):
        home, predators = u64(first_site + k) * LINE, np.int64(numbers[k, PREDATORS])
        for member in range(np.int64(herd_of(pens, home)[1]), predators + numbers[k, PREY]):
            if not add_individual(herds, home, efficacy + PREY_MARK * (member >= predators)):
                return k
    return len(numbers)


@kernel
def count_by_site(pens: np.ndarray, first_site: int, numbers: np.ndarray) -> None:
    """Fill `numbers[k, species]` for the site `first_site + k`."""
    for k in range(len(numbers)):
        (herd, count), prey = herd_of(pens, u64(first_site + k) * LINE), u64(0)
        for member in range(count):
            prey += u64(pens[herd + member]) >> u64(31)
        numbers[k, PREDATORS], numbers[k, PREY] = count - prey, prey


@kernel
def read_herds(pens: np.ndarray, sites: int, values: np.ndarray) -> None:
    at = 0
    for site in range(sites):
        herd, count = herd_of(pens, u64(site) * LINE)
        copy_values(values, at, pens, herd, count)
        at += int(np.int64(count))
