"""What the sequential kernels keep between calls, so that they can stop in mid-step."""

import numpy as np

from mpilv.base.compiling import inlined, outlined
from mpilv.kernels.picks import BATCH, DRAWS_PER_CALL
from mpilv.kernels.streams import PICKS, seed

# Entries of the int64 array `clock`, which starts as zeros.
(
    SEEDED,
    IN_STEP,  # whether a step has begun
    LEFT,  # its picks to come
    CURSOR,  # the next pick in the batch
    PHASE,  # the season that the last step had
    LISTED,  # how many sites the list of occupied ones holds; 0 while it is not in use
    TOP,  # no site holds more than this
    GAUSSIANS_LEFT,
    CATCHES_LEFT,
    TOKENS_DRAWN,  # the batch's picks are among so many
) = range(10)
CLOCK_VALUES = 10

# A pick from the list of occupied sites costs as much as about this many draws.
THIN = 8
_MOST_BATCHES = 64


@inlined
def wind_up(clock: np.ndarray, stream: np.ndarray, key: np.ndarray) -> None:
    if not clock[SEEDED]:
        seed(stream, key, PICKS, 0, 0)
        clock[SEEDED], clock[CURSOR] = 1, BATCH


@inlined
def begin_step(clock: np.ndarray, picks: int) -> None:
    clock[IN_STEP], clock[LEFT] = 1, picks


@inlined
def whole_batches(clock: np.ndarray) -> int:
    """How many can be made at once, such that the step still needs the one after them."""
    return 0 if clock[CURSOR] else min((clock[LEFT] - 1) // BATCH, _MOST_BATCHES)


@inlined
def log_step(counts: np.ndarray, log: np.ndarray, step: int, present: int, work: int) -> bool:
    """Note the counts. True if the kernel should return: a species came or went, or time is up."""
    for species in range(len(counts)):
        log[step, species] = counts[species]
    return presence(counts) != present or 2 * work > DRAWS_PER_CALL


@inlined
def presence(counts: np.ndarray) -> int:
    bits = 0
    for species in range(len(counts)):
        bits |= int(counts[species] > 0) << species
    return bits


def list_capacity(sites: int) -> int:
    return sites // 3 + 2


@outlined
def make_list(cells: np.ndarray, least: int, listed: np.ndarray) -> int:
    """List the sites whose cell is at least `least`, if they are few. Return how many, or 0."""
    count = 0
    for site in range(len(cells)):
        listed[count] = site
        count += cells[site] >= least
        if count * THIN > len(cells):
            return 0
    return count


@inlined
def list_is_long(count: int, sites: int) -> bool:
    """Checked after every pick, so that the list stays within `list_capacity`."""
    return count * 3 > sites
