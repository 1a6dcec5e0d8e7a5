"""Random starts for one block of rows, and random seasons."""

import numpy as np
from numpy import uint64 as u64

from mpilv.base.compiling import kernel
from mpilv.kernels.streams import SEASONS, below, seed_single, single_word

STATE_BITS = 62


@kernel
def draw_states(
    stream: np.ndarray,
    key: np.ndarray,
    purpose: int,
    block: int,
    limits: np.ndarray,
    states: np.ndarray,
) -> None:
    """`limits` are the added-up chances of empty and of all species but the last."""
    seed_single(stream, key, purpose, 0, block)
    for site in range(len(states)):
        value, state = single_word(stream) >> u64(64 - STATE_BITS), 0
        for limit in limits:
            state += value >= limit
        states[site] = state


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
    """After each step the stage ends with its chance, of STATE_BITS bits. Return the next one."""
    seed_single(stream, key, SEASONS, chunk, rhythm)
    for step in range(len(stages)):
        stages[step] = stage
        stage ^= single_word(stream) >> u64(64 - STATE_BITS) < chances[stage]
    return stage
