"""Random starts for one block of rows, and random seasons."""

import numpy as np
from numpy import uint64 as u64

from mpilv.base.compiling import kernel
from mpilv.kernels.lanes import LANES, NARROW_LANES
from mpilv.kernels.streams import (
    CERTAIN,
    SEASONS,
    below,
    fill_words,
    seed,
    seed_single,
    single_word,
)

SEASON_BITS = 62


@kernel
def draw_states(
    stream: np.ndarray,
    key: np.ndarray,
    purpose: int,
    block: int,
    limits: np.ndarray,
    words: np.ndarray,
    states: np.ndarray,
) -> None:
    """`limits` are the added-up chances of empty and of all species but the last."""
    seed(stream, key, purpose, 0, block)
    values = words.view(np.uint32)
    for first in range(0, len(states), len(values)):
        piece = states[first : first + len(values)]
        fill_words(stream, words[: -(-len(piece) // NARROW_LANES) * LANES])
        piece[:] = 0
        for limit in limits:
            if limit < CERTAIN:
                for site in range(len(piece)):
                    piece[site] += values[site] >= np.uint32(limit)


@kernel
def drop_individuals(
    stream: np.ndarray,
    key: np.ndarray,
    purpose: int,
    block: int,
    predators: int,
    prey: int,
    numbers: np.ndarray,
) -> None:
    """Add each to `numbers[site, species]` at a random site."""
    seed_single(stream, key, purpose, 0, block)
    for k in range(predators + prey):
        numbers[below(stream, len(numbers)), int(k >= predators)] += 1


@kernel
def draw_seasons(
    stream: np.ndarray,
    key: np.ndarray,
    chunk: int,
    rhythm: int,
    chances: np.ndarray,
    stage: int,
    stages: np.ndarray,
) -> int:
    """After each step the stage ends with its chance, of SEASON_BITS bits. Return the next one."""
    seed_single(stream, key, SEASONS, chunk, rhythm)
    for step in range(len(stages)):
        stages[step] = stage
        stage ^= single_word(stream) >> u64(64 - SEASON_BITS) < chances[stage]
    return stage
