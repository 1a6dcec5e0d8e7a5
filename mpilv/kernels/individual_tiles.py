"""`traits` on the tiled schedule.

Between tiles the individuals rest in a pool, as one chain per site: `heads[site]` is the first
node, `pool[node]` holds the next node above the individual's value, and node 0 ends a chain.
`pool[0]` holds the first free node above the number of free ones. A chain keeps its order when it
moves to another rank.
"""

import numpy as np
from numpy import uint64 as u64

from mpilv.base.compiling import inlined, kernel, outlined
from mpilv.kernels import herds as herd
from mpilv.kernels.clock import CATCHES_LEFT, CURSOR, GAUSSIANS_LEFT
from mpilv.kernels.herds import DISORDERED, LINE, PREDATORS, PREY, Herds
from mpilv.kernels.individual_draws import MOVES, Dice
from mpilv.kernels.individuals import pick_individuals
from mpilv.kernels.lanes import prefetch_near
from mpilv.kernels.picks import AXES, BATCH, STRIDE
from mpilv.kernels.streams import Word
from mpilv.kernels.tiles import END_TILE, EXTENT, FIRST_TILE, line_of, open_tile

_AHEAD = 16  # sites, for fetching nodes from memory early
DONE, POOL_FULL, HERDS_FULL = range(3)
_LOW, _HALF = np.uint64(2**32 - 1), np.uint64(32)


@inlined
def _free(pool: np.ndarray, node: Word) -> None:
    pool[node], pool[0] = pool[0], u64(node) << _HALF | (pool[0] & _LOW) + u64(1)


@inlined
def _allocate(pool: np.ndarray) -> Word:
    node = pool[0] >> _HALF
    pool[0] = pool[node] & ~_LOW | (pool[0] & _LOW) - u64(1)
    return node


@inlined
def _push(heads: np.ndarray, pool: np.ndarray, site: Word, node: Word, value: Word) -> None:
    pool[node], heads[site] = u64(heads[site]) << _HALF | u64(value), node


@kernel
def add_free_nodes(pool: np.ndarray, first: int) -> None:
    for node in range(len(pool) - 1, first - 1, -1):
        _free(pool, node)


@kernel
def count_chains(heads: np.ndarray, pool: np.ndarray, numbers: np.ndarray) -> None:
    """`numbers[site, species]`, which starts as zeros."""
    for site in range(len(heads)):
        prefetch_near(pool, heads[min(site + _AHEAD, len(heads) - 1)])
        node = u64(heads[site])
        while node:
            numbers[site, pool[node] >> u64(31) & u64(1)] += 1
            node = pool[node] >> _HALF


@kernel
def read_chains(heads: np.ndarray, pool: np.ndarray, values: np.ndarray) -> None:
    at = 0
    for site in range(len(heads)):
        node = u64(heads[site])
        while node:
            values[at] = pool[node]
            at, node = at + 1, pool[node] >> _HALF


@kernel
def release_chains(heads: np.ndarray, pool: np.ndarray) -> None:
    for site in range(len(heads)):
        node, heads[site] = u64(heads[site]), 0
        while node:
            following = pool[node] >> _HALF
            _free(pool, node)
            node = following


@kernel
def write_chains(
    heads: np.ndarray, pool: np.ndarray, lengths: np.ndarray, values: np.ndarray
) -> None:
    end = 0
    for site in range(len(heads)):
        end += lengths[site]
        for k in range(lengths[site]):
            _push(heads, pool, site, _allocate(pool), values[end - 1 - k])


@outlined
def _open_sites(
    sweep: np.ndarray, box: np.ndarray, places: np.ndarray, pens: np.ndarray, rates: np.ndarray
) -> int:
    """List each site's place in the lattice, and return their number. Border sites have EDGES."""
    at, length = 0, box[EXTENT + 2]
    for layer in range(box[EXTENT]):
        for row in range(box[EXTENT + 1]):
            start, straight, wrapped = line_of(sweep, box, layer, row)
            outer = box[AXES] > 2 and (layer == 0 or layer == box[EXTENT] - 1)
            outer |= box[AXES] > 1 and (row == 0 or row == box[EXTENT + 1] - 1)
            for k in range(length):
                places[at + k] = start + k if k < straight else wrapped + k - straight
                border = outer or k == 0 or k == length - 1
                herd.open_site(pens, u64(at + k) * LINE, border, rates)
            at += length
    return at


@outlined
def _gather(
    heads: np.ndarray, pool: np.ndarray, places: np.ndarray, herds: Herds, taken: np.ndarray
) -> bool:
    """Copy the tile's individuals into `herds`, if they fit, and list their nodes in `taken`."""
    herd.clear(herds, len(places))
    count = 0
    for site in range(len(places)):
        prefetch_near(pool, heads[u64(places[min(site + _AHEAD, len(places) - 1)])])
        node = u64(heads[u64(places[site])])
        while node:
            if not herd.add_individual(herds, u64(site) * LINE, pool[node] & _LOW):
                return False
            taken[count] = node
            node, count = pool[node] >> _HALF, count + 1
    return True


@outlined
def _run(herds: Herds, rates: np.ndarray, dice: Dice, duration: float) -> tuple[int, bool]:
    return pick_individuals(herds, rates, dice, 0, duration, True)


@outlined
def _scatter(
    heads: np.ndarray, pool: np.ndarray, places: np.ndarray, herds: Herds, taken: np.ndarray
) -> None:
    """Token by token, since a loop over each herd's varying length would be guessed wrongly."""
    pens, tokens, counts, _ = herds
    for place in places:
        heads[u64(place)] = 0
    everyone = counts[PREDATORS] + counts[PREY]
    for k in range(everyone):
        node, home = u64(taken[k]) if k < len(taken) else _allocate(pool), u64(tokens[k])
        _push(heads, pool, u64(places[home // LINE]), node, herd.take_last(pens, home))
    for node in taken[everyone:]:
        _free(pool, node)


@kernel
def run_tiles(
    heads: np.ndarray,
    pool: np.ndarray,
    disorder: np.ndarray,
    sweep: np.ndarray,
    key: np.ndarray,
    box: np.ndarray,
    herds: Herds,
    taken: np.ndarray,
    rates: np.ndarray,
    dice: Dice,
    places: np.ndarray,
    duration: float,
    gained: np.ndarray,
) -> tuple[int, int, int]:
    """Return the picks, DONE or what ran out of room, and the tile to go on from.

    `taken` is as long as the tokens. The change in each species' count is added to `gained`.
    """
    pens, _, counts, _ = herds
    stream, words, clock, _ = dice
    picks = 0
    for number in range(sweep[FIRST_TILE], sweep[END_TILE]):
        if not open_tile(sweep, number, key, stream, box):
            continue
        clock[CURSOR], clock[CATCHES_LEFT], clock[GAUSSIANS_LEFT] = BATCH, 0, 0
        for axis in range(3):
            move, at = box[STRIDE + 2 - axis] * np.int64(LINE), MOVES + u64(2 * axis)
            words[at], words[at + u64(1)] = move, -move
        sites = _open_sites(sweep, box, places, pens, rates)
        for site in range(sites if len(disorder) else 0):
            pens[u64(site) * LINE + u64(rates[DISORDERED])] = disorder[places[site]]
        if not _gather(heads, pool, places[:sites], herds, taken):
            return picks, HERDS_FULL, number
        hunters, prey = counts[PREDATORS], counts[PREY]
        gathered = taken[: hunters + prey]
        made, had_room = _run(herds, rates, dice, duration)
        if not had_room:
            return picks, HERDS_FULL, number
        hunters, prey = counts[PREDATORS] - hunters, counts[PREY] - prey
        if hunters + prey > np.int64(pool[0] & _LOW):
            return picks, POOL_FULL, number
        _scatter(heads, pool, places[:sites], herds, gathered)
        gained[PREDATORS] += hunters
        gained[PREY] += prey
        picks += made
    return picks, DONE, sweep[END_TILE]
