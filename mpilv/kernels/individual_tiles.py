"""`traits` on the tiled schedule.

Between tiles the individuals rest in a pool, as one chain per site: `heads[site]` is the first
node, `pool[node]` holds the next node above the individual's value, and node 0 ends a chain. A
value is the efficacy, plus PREY_MARK for a prey. `pool[0]` holds the first free node above the
number of free ones. A chain keeps its order when it moves to another rank.
"""

from typing import Any

import numpy as np
from numpy import uint64 as u64

from mpilv.base.compiling import inlined, kernel, outlined
from mpilv.kernels.clock import CURSOR, GAUSSIAN_CURSOR
from mpilv.kernels.individuals import (
    PREDATORS,
    PREY,
    Dice,
    Ground,
    Herds,
    act,
    add_individual,
    clear,
    next_word,
)
from mpilv.kernels.lanes import high_product
from mpilv.kernels.picks import AXES, BATCH, STRIDE
from mpilv.kernels.streams import Word, single_word, uniform
from mpilv.kernels.tiles import END_TILE, EXTENT, FIRST_TILE, line_of, open_tile

PREY_MARK = 2**31
DONE, POOL_FULL, HERDS_FULL = range(3)
_LOW, _HALF = np.uint64(2**32 - 1), np.uint64(32)


@inlined
def _release(heads: np.ndarray, pool: np.ndarray, site: int) -> None:
    node, heads[site] = u64(heads[site]), 0
    while node:
        following = pool[node] >> _HALF
        pool[node], pool[0] = pool[0], node << _HALF | (pool[0] & _LOW) + u64(1)
        node = following


@inlined
def _push(heads: np.ndarray, pool: np.ndarray, site: int, value: Word) -> None:
    node = pool[0] >> _HALF
    pool[0] = pool[node] & ~_LOW | (pool[0] & _LOW) - u64(1)
    pool[node], heads[site] = u64(heads[site]) << _HALF | u64(value), node


@kernel
def add_free_nodes(pool: np.ndarray, first: int) -> None:
    for node in range(len(pool) - 1, first - 1, -1):
        pool[node], pool[0] = pool[0], u64(node) << _HALF | (pool[0] & _LOW) + u64(1)


@kernel
def count_chains(heads: np.ndarray, pool: np.ndarray, numbers: np.ndarray) -> None:
    """`numbers[site, species]`, which starts as zeros."""
    for site in range(len(heads)):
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
        _release(heads, pool, site)


@kernel
def write_chains(
    heads: np.ndarray, pool: np.ndarray, lengths: np.ndarray, values: np.ndarray
) -> None:
    end = 0
    for site in range(len(heads)):
        end += lengths[site]
        for k in range(lengths[site]):
            _push(heads, pool, site, values[end - 1 - k])


@outlined
def _map_tile(
    sweep: np.ndarray, box: np.ndarray, places: np.ndarray, border: np.ndarray, moves: np.ndarray
) -> int:
    """For each site of the tile's copy, its place in the lattice and whether it is border."""
    at, length = 0, box[EXTENT + 2]
    for layer in range(box[EXTENT]):
        for row in range(box[EXTENT + 1]):
            start, straight, wrapped = line_of(sweep, box, layer, row)
            outer = box[AXES] > 2 and (layer == 0 or layer == box[EXTENT] - 1)
            outer |= box[AXES] > 1 and (row == 0 or row == box[EXTENT + 1] - 1)
            for k in range(length):
                places[at + k] = start + k if k < straight else wrapped + k - straight
                border[at + k] = outer or k == 0 or k == length - 1
            at += length
    for axis in range(3):
        moves[2 * axis], moves[2 * axis + 1] = box[STRIDE + 2 - axis], -box[STRIDE + 2 - axis]
    return at


@outlined
def _gather(heads: np.ndarray, pool: np.ndarray, places: np.ndarray, herds: Herds) -> bool:
    clear(herds)
    counts = herds[3]
    for site in range(len(places)):
        node = u64(heads[places[site]])
        while node:
            if counts[PREDATORS] + counts[PREY] == len(herds[PREY]):
                return False
            value = np.int64(pool[node] & _LOW)
            add_individual(herds, value // PREY_MARK, site, value % PREY_MARK)
            node = pool[node] >> _HALF
    return True


@outlined
def _run(herds: Herds, ground: Ground, dice: Dice, duration: float) -> int:
    """Pick each individual inside the border at rate 1. Return the picks, or -1 for want of room."""
    predators, prey, _, counts, _ = herds
    border, picks = ground[1], 0
    while True:
        everyone = counts[PREDATORS] + counts[PREY]
        if everyone == len(prey):
            return -1
        due = duration * everyone
        if due < 1 and uniform(single_word(dice[0])) >= due:
            return picks
        duration -= 1 / everyone
        word = next_word(dice)
        number = np.int64(high_product(word, u64(everyone)))
        hunters = counts[PREDATORS]
        individual = predators[number] if number < hunters else prey[number - hunters]
        if not border[individual >> _HALF]:
            act(herds, ground, dice, u64(number), word * u64(everyone))
            picks += 1


@kernel
def run_tiles(
    heads: np.ndarray,
    pool: np.ndarray,
    disorder: np.ndarray,
    sweep: np.ndarray,
    key: np.ndarray,
    box: np.ndarray,
    herd_arrays: tuple[np.ndarray, ...],
    ground: Ground,
    dice: Dice,
    places: np.ndarray,
    duration: float,
) -> tuple[int, int, int]:
    """Return the picks, DONE or what ran out of room, and the tile to go on from."""
    predators, prey, links, counts = herd_arrays
    _, border, moves, tile_disorder = ground
    stream, _, clock, _ = dice
    picks = 0
    for number in range(sweep[FIRST_TILE], sweep[END_TILE]):
        if not open_tile(sweep, number, key, stream, box):
            continue
        clock[CURSOR], clock[GAUSSIAN_CURSOR] = BATCH, 0
        sites = _map_tile(sweep, box, places, border, moves)
        herds: Any = predators, prey, links, counts, u64(sites)
        if not _gather(heads, pool, places[:sites], herds):
            return picks, HERDS_FULL, number
        for site in range(sites if len(disorder) else 0):
            tile_disorder[site] = disorder[places[site]]
        before = counts[PREDATORS] + counts[PREY]
        made = _run(herds, ground, dice, duration)
        if made < 0:
            return picks, HERDS_FULL, number
        if counts[PREDATORS] + counts[PREY] - before > np.int64(pool[0] & _LOW):
            return picks, POOL_FULL, number
        picks += made
        for site in range(sites):
            _release(heads, pool, places[site])
        for one in predators[: counts[PREDATORS]]:
            _push(heads, pool, places[one >> _HALF], one & _LOW)
        for one in prey[: counts[PREY]]:
            _push(heads, pool, places[one >> _HALF], one & _LOW | u64(PREY_MARK))
    return picks, DONE, sweep[END_TILE]
