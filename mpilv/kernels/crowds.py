"""The kernel for `seasonal`: any number of predators and prey per site.

A cell has its predators in the low half and its prey in the high half, of 16 bits or 32. `rates`
holds the chances that make a fate a death, a birth or both.
"""

import functools
from fractions import Fraction
from itertools import accumulate
from math import comb
from typing import Any

import numpy as np
from numba.extending import overload
from numpy import uint64 as u64

from mpilv.base.compiling import inlined, kernel, outlined
from mpilv.kernels import clock as ticks
from mpilv.kernels.clock import CURSOR, IN_STEP, LEFT, LISTED, PHASE, TOP
from mpilv.kernels.lanes import NARROW_LANES, high_product, select, store, where_below
from mpilv.kernels.picks import (
    BATCH,
    DRAWS_PER_CALL,
    FATE,
    NEIGHBOUR,
    SITE,
    SPARE,
    geometry_of,
    next_picks,
    single_neighbour,
)
from mpilv.kernels.streams import CERTAIN, Word, below, chance, load_lanes, single_word, store_lanes

DEATH, BIRTH_FROM, BIRTH_SPAN, BY_INDIVIDUAL, CULLS = range(5)
# The number caught among n prey is looked up by n and 10 random bits. Where those bits do not
# settle it, or n is beyond the table, the entry is UNSETTLED.
TABLED, GUIDE_BITS, UNSETTLED = 63, 10, 255
_GUIDE_MASK, _IDLE, _GUIDE_ROW = 2**GUIDE_BITS - 1, 2**GUIDE_BITS, 2**GUIDE_BITS + 64
_DIES = 1 << 16
_LIMIT_BITS = 62


def rate_array(birth: float, death: float, by_individual: bool, culls: bool) -> np.ndarray:
    # Births take the same share of the fates below and above DEATH, so the two are independent.
    birth_from = min(chance(death * (1 - birth)), CERTAIN - chance(birth))
    values = [chance(death), birth_from, chance(birth), by_individual, culls]
    return np.array(values, np.int64)


@functools.lru_cache(maxsize=16)
def catch_tables(predation: float) -> tuple[np.ndarray, np.ndarray]:
    """The guide, and the binomial distribution functions behind it, from exact arithmetic."""
    hit, whole = Fraction(chance(predation), CERTAIN).as_integer_ratio()
    limits = np.full((TABLED, TABLED), 2**_LIMIT_BITS, np.uint64)
    guide = np.zeros((TABLED + 1, _GUIDE_ROW), np.uint8)
    guide[TABLED, :_IDLE] = UNSETTLED
    edges = np.arange(2**GUIDE_BITS + 1, dtype=np.uint64) << u64(_LIMIT_BITS - GUIDE_BITS)
    for prey in range(TABLED):
        ways = (comb(prey, k) * hit**k * (whole - hit) ** (prey - k) for k in range(prey))
        limits[prey, :prey] = [(total << _LIMIT_BITS) // whole**prey for total in accumulate(ways)]
        least = np.searchsorted(limits[prey], edges[:-1], "right")
        most = np.searchsorted(limits[prey], edges[1:] - u64(1), "right")
        guide[prey, :_IDLE] = np.where(least == most, least, UNSETTLED)
    return guide.ravel(), limits.ravel()


def half_bits(cells: np.ndarray) -> Word:
    return u64(4 * cells.itemsize)


@overload(half_bits, jit_options={"forceinline": True, "_nrt": False})
def _half_bits_when_compiled(cells):  # type: ignore[no-untyped-def]
    bits = u64(cells.dtype.bitwidth // 2)
    return lambda cells: bits


@inlined
def unpack(cells: np.ndarray, cell: Word) -> tuple[Word, Word]:
    half = half_bits(cells)
    return u64(cell) & ((u64(1) << half) - u64(1)), u64(cell) >> half


@outlined
def _settle_catch(stream: np.ndarray, limits: np.ndarray, prey: Word, bits: Word) -> Word:
    caught = u64(0)
    value = bits << u64(_LIMIT_BITS - GUIDE_BITS) | single_word(stream) >> u64(GUIDE_BITS + 2)
    while prey:  # More than the table has are hunted in groups.
        group = min(prey, u64(TABLED - 1))
        hits = u64(0)
        while limits[group * u64(TABLED) + hits] <= value:
            hits += u64(1)
        caught, prey = caught + hits, prey - group
        if prey:
            value = single_word(stream) >> u64(64 - _LIMIT_BITS)
    return caught


@outlined
def draw_fated(
    stream: np.ndarray,
    box: np.ndarray,
    batch: np.ndarray,
    count: int,
    rates: np.ndarray,
    capacity: int,
) -> None:
    """Fill `batch` with `count` picks or a few more.

    FATE is the capacity if a prey would breed, else 0. SPARE has the bits for the guide, and above
    them whether a predator would die.
    """
    state, geometry = load_lanes(stream), geometry_of(box)
    last_death, last_birth = rates[DEATH] - 1, rates[BIRTH_SPAN] - 1
    dies, room = _DIES * (rates[DEATH] > 0), capacity * (rates[BIRTH_SPAN] > 0)
    birth_from = rates[BIRTH_FROM]
    for k in range(0, count, NARROW_LANES):
        site, neighbour, fate, spare, state = next_picks(state, geometry)
        store(batch, k + int(SITE), site)
        store(batch, k + int(NEIGHBOUR), neighbour)
        store(batch, k + int(FATE), where_below(last_birth, fate - birth_from, 0, room))
        store(batch, k + int(SPARE), spare & _GUIDE_MASK | where_below(last_death, fate, 0, dies))
    store_lanes(stream, state)


@inlined
def _act(
    cells: np.ndarray,
    pick: tuple[Word, ...],
    hunts: bool,
    breeds: bool,
    rules: tuple[Any, ...],
    stream: np.ndarray,
) -> None:
    site, neighbour, room, spare = pick
    guide, limits = rules
    one_prey = u64(1) << half_bits(cells)
    cell, other = u64(cells[site]), u64(cells[neighbour])
    predators, prey = unpack(cells, other)
    # An idle site's entry in the guide is 0 for any number of prey.
    spare = select(hunts, spare, _IDLE)
    bits = spare & u64(0xFFFF)
    caught = u64(guide[min(prey, u64(TABLED)) * u64(_GUIDE_ROW) + bits])
    if caught == UNSETTLED:
        caught = _settle_catch(stream, limits, prey, bits)
    born = u64(predators + prey < select(breeds, room, 0))
    cells[neighbour] = other + caught + (born - caught) * one_prey
    cells[site] = cell - (spare >> u64(16))


@inlined
def _batched_pick(batch: np.ndarray, k: Word) -> tuple[Word, ...]:
    site, neighbour = u64(batch[SITE + k]), u64(batch[NEIGHBOUR + k])
    return site, neighbour, u64(batch[FATE + k]), u64(batch[SPARE + k])


@outlined
def pick_sites(
    cells: np.ndarray,
    batch: np.ndarray,
    first: int,
    end: int,
    rules: tuple[Any, ...],
    stream: np.ndarray,
) -> int:
    """Return how many of the draws found a site occupied."""
    found = 0
    for k in range(u64(first), u64(end)):
        pick = _batched_pick(batch, k)
        cell = cells[pick[0]]
        predators, prey = unpack(cells, cell)
        _act(cells, pick, predators != 0, prey != 0, rules, stream)
        found += cell != 0
    return found


@inlined
def _individual_acts(
    cells: np.ndarray, pick: tuple[Word, ...], top: Word, rules: tuple[Any, ...], stream: np.ndarray
) -> tuple[bool, Word]:
    """One of `top` places on the site is drawn. Return whether it was taken, and the new top."""
    predators, prey = unpack(cells, cells[pick[0]])
    place = below(stream, top)
    found = place < predators + prey
    _act(cells, pick, place < predators, found & (place >= predators), rules, stream)
    predators, prey = unpack(cells, cells[pick[1]])
    return found, max(top, predators + prey)


@outlined
def pick_individuals(
    cells: np.ndarray,
    batch: np.ndarray,
    first: int,
    end: int,
    rules: tuple[Any, ...],
    stream: np.ndarray,
    top: int,
) -> tuple[int, int]:
    found, most = 0, u64(top)
    for k in range(u64(first), u64(end)):
        taken, most = _individual_acts(cells, _batched_pick(batch, k), most, rules, stream)
        found += taken
    return found, np.int64(most)


@outlined
def _pick_from_list(
    cells: np.ndarray,
    box: np.ndarray,
    stream: np.ndarray,
    clock: np.ndarray,
    listed: np.ndarray,
    rules: tuple[Any, ...],
    rates: np.ndarray,
) -> None:
    """Up to a batch of draws among the occupied sites. Only the picked site can become empty."""
    count, top = clock[LISTED], u64(clock[TOP])
    for _ in range(BATCH):
        entry = high_product(single_word(stream), u64(count))
        site = u64(listed[entry])
        neighbour, rest = single_neighbour(stream, box, site)
        fate = np.int64(rest >> u64(32))
        room = clock[PHASE] * (0 <= fate - rates[BIRTH_FROM] < rates[BIRTH_SPAN])
        spare = np.int64(rest >> u64(16)) & _GUIDE_MASK | _DIES * (fate < rates[DEATH])
        pick = site, neighbour, u64(room), u64(spare)
        was_empty, found = cells[neighbour] == 0, True
        if rates[BY_INDIVIDUAL]:
            found, top = _individual_acts(cells, pick, top, rules, stream)
        else:
            predators, prey = unpack(cells, cells[site])
            _act(cells, pick, predators != 0, prey != 0, rules, stream)
        clock[LEFT] -= found
        if was_empty and cells[neighbour]:
            listed[count] = neighbour
            count += 1
        if not cells[site]:
            count -= 1
            listed[entry] = listed[count]
        if ticks.list_is_long(count, len(cells)):
            count = 0
        if not count or not clock[LEFT]:
            break
    clock[LISTED], clock[TOP] = count, top


@outlined
def culled(cells: np.ndarray, cell: Word, capacity: int, stream: np.ndarray) -> Word:
    predators, prey = unpack(cells, cell)
    while predators + prey > u64(capacity):
        hit = u64(below(stream, predators + prey) < predators)
        predators, prey = predators - hit, prey + hit - u64(1)
    return predators | prey << half_bits(cells)


@outlined
def count_cells(cells: np.ndarray) -> tuple[int, int, int, int]:
    """Predators, prey, occupied sites, and the most on one site."""
    all_predators = all_prey = all_occupied = top = 0
    for first in range(0, len(cells), 2**15):  # Few enough for 32-bit sums, which vectorise well.
        piece = cells[first : first + 2**15]
        predators = prey = occupied = most = np.uint32(0)
        for k in range(len(piece)):
            here = unpack(cells, piece[k])
            predators, prey = np.uint32(predators + here[0]), np.uint32(prey + here[1])
            occupied = np.uint32(occupied + (piece[k] != 0))
            most = max(most, np.uint32(here[0] + here[1]))
        all_predators, all_prey = all_predators + predators, all_prey + prey
        all_occupied, top = all_occupied + occupied, max(top, most)
    return all_predators, all_prey, all_occupied, top


@kernel
def tally(cells: np.ndarray) -> tuple[int, int, int, int]:
    return count_cells(cells)


@outlined
def _recount(cells: np.ndarray, clock: np.ndarray, listed: np.ndarray, counts: np.ndarray) -> None:
    if clock[LISTED]:
        counts[0] = counts[1] = clock[TOP] = 0
        for site in listed[: clock[LISTED]]:
            predators, prey = unpack(cells, cells[site])
            counts[0] += np.int64(predators)
            counts[1] += np.int64(prey)
            clock[TOP] = max(clock[TOP], np.int64(predators + prey))
        return
    counts[0], counts[1], occupied, clock[TOP] = count_cells(cells)
    if occupied * ticks.THIN <= len(cells):
        clock[LISTED] = ticks.make_list(cells, 1, listed)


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
    rates: np.ndarray,
    guide: np.ndarray,
    limits: np.ndarray,
    capacities: np.ndarray,
    phases: np.ndarray,
    log: np.ndarray,
) -> int:
    """Run a step for each of `phases`, or fewer, and return how many were completed."""
    if not clock[ticks.SEEDED]:
        _recount(cells, clock, listed, counts)
    ticks.wind_up(clock, stream, key)
    present, work, by_individual = ticks.presence(counts), 0, rates[BY_INDIVIDUAL] != 0
    rules = guide, limits
    for step in range(len(phases)):
        capacity = capacities[phases[step]]
        if not clock[IN_STEP]:
            if rates[CULLS] and capacity < clock[PHASE]:
                for site in range(len(cells)):
                    cells[site] = culled(cells, cells[site], capacity, stream)
                _recount(cells, clock, listed, counts)
            if capacity != clock[PHASE]:
                clock[PHASE], clock[CURSOR] = capacity, BATCH
            ticks.begin_step(clock, counts[0] + counts[1])
        # A step of N picks removes at most N individuals, so there is always one to find.
        while clock[LEFT]:
            if work > DRAWS_PER_CALL:
                return step
            if clock[LISTED]:
                work += min(BATCH, clock[LEFT]) * ticks.THIN
                _pick_from_list(cells, box, stream, clock, listed, rules, rates)
                continue
            if clock[CURSOR] == BATCH:
                draw_fated(stream, box, batch, BATCH, rates, capacity)
                clock[CURSOR] = 0
            first = clock[CURSOR]
            end = clock[CURSOR] = min(BATCH, first + clock[LEFT])
            work += (end - first) * (1 + clock[TOP] // TABLED * 16)
            if by_individual:
                found, clock[TOP] = pick_individuals(
                    cells, batch, first, end, rules, stream, clock[TOP]
                )
            else:
                found = pick_sites(cells, batch, first, end, rules, stream)
            clock[LEFT] -= found
        clock[IN_STEP] = 0
        _recount(cells, clock, listed, counts)
        if ticks.log_step(counts, log, step, present, work):
            return step + 1
    return len(phases)
