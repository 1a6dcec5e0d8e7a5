"""The random numbers of the kernel for `traits`, drawn ahead into parts of one array, `words`."""

from typing import Any

import numpy as np

from mpilv.base.compiling import inlined, outlined
from mpilv.kernels.gaussians import ONE, fill_gaussians
from mpilv.kernels.herds import DIRECTIONS, HOP, SITES, STAY
from mpilv.kernels.lanes import NARROW_LANES, low_halves, never_inline, store, where_below
from mpilv.kernels.picks import BATCH, Fractions, fractions_of, split
from mpilv.kernels.streams import load_lanes, store_lanes, xoshiro

STOCK = np.uint64(2 * BATCH)  # how many CATCHES or GAUSSIANS are drawn at once
_PICKS, _STOCKED = BATCH + NARROW_LANES, 2 * BATCH + NARROW_LANES
_LENGTHS = [_PICKS] * 8 + [_STOCKED] * 4
(
    TOKEN,
    MEMBER,  # a fraction that chooses within the token's herd
    DIRECTION,
    OTHER,  # the site to hop to, if the lattice is well mixed
    FATE,  # decides a birth or a death
    HUNTS,  # homes whose hunt is pending
    HUNTERS,  # the efficacies of their predators
    BIRTHS,  # homes whose newborn prey is pending
    YOUNG,  # the places of offspring that are yet to mutate
    CATCHES,
    GAUSSIANS,
    _SCRATCH,
    MOVES,
) = np.cumsum([0, *_LENGTHS], dtype=np.uint64)

# (stream, words, clock, the width of mutations)
Dice = tuple[np.ndarray, np.ndarray, np.ndarray, float]


def new_words(moves: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros(MOVES, np.uint32), moves.astype(np.uint32)])


@inlined
def _next_fractions(state: Any) -> tuple[Fractions, Any]:
    first, state = xoshiro(state)
    second, state = xoshiro(state)
    return fractions_of(first, second), state


@outlined
def draw_picks(stream: np.ndarray, words: np.ndarray, rates: np.ndarray, tokens: int) -> None:
    never_inline()
    state, directions, hop = load_lanes(stream), rates[DIRECTIONS], rates[HOP]
    for k in range(0, BATCH, NARROW_LANES):
        rest, state = _next_fractions(state)
        token, rest = split(rest, tokens)
        store(words, k + int(TOKEN), token)
        store(words, k + int(MEMBER), low_halves(rest[0], rest[2]))
        rest, state = _next_fractions(state)
        direction, rest = split(rest, max(directions, 1))
        store(words, k + int(FATE), low_halves(rest[0], rest[2]) >> 2)
        if hop < ONE:
            direction = where_below(low_halves(rest[1], rest[3]) >> 2, hop, direction, STAY)
        store(words, k + int(DIRECTION), direction)
        if not directions:
            rest, state = _next_fractions(state)
            store(words, k + int(OTHER), split(rest, rates[SITES] - 1)[0])
    store_lanes(stream, state)


@outlined
def draw_catches(stream: np.ndarray, words: np.ndarray) -> None:
    """Values below ONE."""
    never_inline()
    state = load_lanes(stream)
    for k in range(0, int(STOCK), NARROW_LANES):
        word, state = xoshiro(state)
        store(words, k + int(CATCHES), word & (ONE - 1) * (2**32 + 1))
    store_lanes(stream, state)


@outlined
def draw_gaussians(stream: np.ndarray, words: np.ndarray, width: float) -> None:
    never_inline()
    scratch = words[_SCRATCH : _SCRATCH + STOCK].view(np.uint64)
    fill_gaussians(stream, width, scratch, words[GAUSSIANS : GAUSSIANS + STOCK].view(np.int32))
