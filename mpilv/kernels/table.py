"""The kernel for one individual per site: each pick is one look-up in a table of outcomes.

A cell is a byte: twice its state, plus 1 in a habitat. A pick's fate falls into one of the classes
that `thresholds` divide, and `outcomes[class, cell, neighbour's cell]` holds both new cells.
"""

from typing import Any

import numpy as np
from numpy import uint64 as u64

from mpilv.base.compiling import inlined, kernel, outlined
from mpilv.kernels import clock as ticks
from mpilv.kernels.clock import CURSOR, IN_STEP, LEFT, LISTED, PHASE
from mpilv.kernels.lanes import NARROW_LANES, matches_in_64, where_below
from mpilv.kernels.picks import (
    BATCH,
    DRAWS_PER_CALL,
    FATE,
    NEIGHBOUR,
    SITE,
    fetch_sites,
    geometry_of,
    next_picks,
    single_neighbour,
    store_picks,
)
from mpilv.kernels.streams import Word, below, binomial, load_lanes, store_lanes

OCCUPIED = 2  # the least cell that is not empty
SHARES = 256


@inlined
def _draw_group(
    state: Any, geometry: Any, batch: np.ndarray, first: Word, thresholds: np.ndarray, width: int
) -> Any:
    """Put 16 picks into `batch`, with where their class starts as FATE. Return the new state."""
    site, neighbour, fate, _, state = next_picks(state, geometry)
    start = fate & 0
    for threshold in thresholds:
        start = where_below(threshold, fate, start + width * width, start)
    store_picks(batch, first, site, neighbour, start)
    return state


@outlined
def draw_classified(
    stream: np.ndarray,
    box: np.ndarray,
    batch: np.ndarray,
    count: int,
    thresholds: np.ndarray,
    width: int,
) -> None:
    """Fill `batch` with `count` picks or a few more."""
    state, geometry = load_lanes(stream), geometry_of(box)
    for first in range(0, count, NARROW_LANES):
        state = _draw_group(state, geometry, batch, u64(first), thresholds, width)
    store_lanes(stream, state)


@inlined
def react(
    cells: np.ndarray, batch: np.ndarray, begin: Word, count: int, outcomes: np.ndarray, width: int
) -> int:
    """Make some picks of the batch. Return how many found an individual."""
    found, first = 0, u64(begin)
    # Sites are read two picks early, so that no store waits for its address. `batch` has the room.
    pick, following = _sites(batch, first), _sites(batch, first + u64(1))
    for offset in range(u64(count)):
        site, neighbour = pick
        pick, following = following, _sites(batch, first + offset + u64(2))
        cell, start = cells[site], u64(batch[FATE + first + offset])
        pair = outcomes[start + u64(cell) * u64(width) + cells[neighbour]]
        cells[site] = pair
        cells[neighbour] = pair >> 8
        found += cell >= OCCUPIED
    return found


@inlined
def _sites(batch: np.ndarray, k: Word) -> tuple[Word, Word]:
    return batch[SITE + k], batch[NEIGHBOUR + k]


@outlined
def react_and_redraw(
    cells: np.ndarray,
    stream: np.ndarray,
    box: np.ndarray,
    batch: np.ndarray,
    batches: int,
    table: tuple[np.ndarray, np.ndarray, int],
    counting: bool,
) -> int:
    """Make whole batches of picks, putting the next in their place, and `react`'s count if asked.

    Drawing keeps the vector units busy and reacting the others, so in one loop they overlap.
    """
    thresholds, outcomes, width = table
    state, geometry, found = load_lanes(stream), geometry_of(box), 0
    for done in range(0, batches * BATCH, NARROW_LANES):
        first = u64(done & BATCH - 1)
        fetch_sites(cells, batch, done)
        if counting:
            found += react(cells, batch, first, NARROW_LANES, outcomes, width)
        else:
            react(cells, batch, first, NARROW_LANES, outcomes, width)
        state = _draw_group(state, geometry, batch, first, thresholds, width)
    store_lanes(stream, state)
    return found


@outlined
def count_matches(cells: np.ndarray, mask: int, value: int) -> int:
    whole, count = len(cells) & ~63, 0
    for k in range(0, whole, 64):
        count += matches_in_64(cells, k, mask, value)
    for k in range(whole, len(cells)):
        count += cells[u64(k)] & mask == value
    return count


@outlined
def take_census(cells: np.ndarray, counts: np.ndarray) -> None:
    counts[:] = 0
    for first in range(0, len(cells), 16384):  # Each piece stays in the cache for all species.
        piece = cells[first : first + 16384]
        for species in range(len(counts)):
            counts[species] += count_matches(piece, 0xFE, 2 * species + 2)


@kernel
def census(cells: np.ndarray, counts: np.ndarray) -> None:
    take_census(cells, counts)


@inlined
def _total(counts: np.ndarray) -> int:
    total = 0
    for count in counts:
        total += count
    return total


@outlined
def _pick_from_list(
    cells: np.ndarray,
    box: np.ndarray,
    stream: np.ndarray,
    clock: np.ndarray,
    listed: np.ndarray,
    counts: np.ndarray,
    thresholds: np.ndarray,
    outcomes: np.ndarray,
    width: int,
) -> int:
    """Up to a batch of picks among the occupied sites. No outcome may empty the neighbour."""
    count, picks = clock[LISTED], 0
    while picks < min(BATCH, clock[LEFT]) and count:
        picks += 1
        entry = below(stream, count)
        site = u64(listed[entry])
        neighbour, rest = single_neighbour(stream, box, site)
        passed = 0
        for threshold in thresholds:
            passed += rest >> u64(32) > threshold
        cell, other = np.int64(cells[site]), np.int64(cells[neighbour])
        pair = np.int64(outcomes[(passed * width + cell) * width + other])
        cells[site], cells[neighbour] = pair, pair >> 8
        for state, change in ((cell, -1), (other, -1), (pair & 0xFF, 1), (pair >> 8, 1)):
            if state >= OCCUPIED:
                counts[(state >> 1) - 1] += change
        if other < OCCUPIED <= pair >> 8:
            listed[count] = neighbour
            count += 1
        if pair & 0xFF < OCCUPIED:
            count -= 1
            listed[entry] = listed[count]
        if ticks.list_is_long(count, len(cells)):
            count = 0
    clock[LISTED] = count
    return picks


@kernel
def run_steps(
    cells: np.ndarray,
    box: np.ndarray,
    key: np.ndarray,
    stream: np.ndarray,
    batch: np.ndarray,
    clock: np.ndarray,
    listed: np.ndarray,
    counts: np.ndarray,
    thresholds: np.ndarray,
    outcomes: np.ndarray,
    width: int,
    picks_per_step: int,
    share: int,
    phases: np.ndarray,
    log: np.ndarray,
) -> int:
    """Run a step for each of `phases`, or fewer, and return how many were completed.

    `picks_per_step` is 0 if a step is one pick per individual. Only `share` / SHARES of the picks
    are made, since the others would do nothing on any pair of sites. `listed` is empty if the model
    cannot use a list.
    """
    ticks.wind_up(clock, stream, key)
    present, work = ticks.presence(counts), 0
    some_absent, was_full = present != (1 << len(counts)) - 1, _total(counts) == len(cells)
    for step in range(len(phases)):
        phase = phases[step]
        limits, table = thresholds[phase], outcomes[phase]
        if not clock[IN_STEP]:
            picks = picks_per_step or _total(counts)
            ticks.begin_step(
                clock, picks if share == SHARES else binomial(stream, picks, share, SHARES)
            )
            work += len(cells) // 32 * (not clock[LISTED]) + 16  # for the census
            if phase != clock[PHASE]:
                clock[PHASE], clock[CURSOR] = phase, BATCH
            if len(listed) and not clock[LISTED] and picks * ticks.THIN <= len(cells):
                clock[LISTED] = ticks.make_list(cells, OCCUPIED, listed)
        while clock[LEFT]:
            if work > DRAWS_PER_CALL:
                return step
            if clock[LISTED]:
                made = _pick_from_list(
                    cells, box, stream, clock, listed, counts, limits, table, width
                )
                work += made * ticks.THIN
                clock[LEFT] -= made
                continue
            if clock[CURSOR] == BATCH:
                draw_classified(stream, box, batch, BATCH, limits, width)
                clock[CURSOR] = 0
            # A step of N picks removes at most N individuals, so there is always one to find.
            batches = ticks.whole_batches(clock)
            if batches:
                lookup, draws = (limits, table, width), batches * BATCH
                counting = not picks_per_step
                found = react_and_redraw(cells, stream, box, batch, batches, lookup, counting)
            else:
                draws = min(BATCH - clock[CURSOR], clock[LEFT])
                found = react(cells, batch, clock[CURSOR], draws, table, width)
                clock[CURSOR] += draws
            clock[LEFT] -= draws if picks_per_step else found
            work += draws
        clock[IN_STEP] = 0
        if not clock[LISTED]:
            take_census(cells, counts)
        # Whether an absent species can come back may depend on there being empty sites.
        space_changed = some_absent and (_total(counts) == len(cells)) != was_full
        if ticks.log_step(counts, log, step, present, work) or space_changed:
            return step + 1
    return len(phases)
