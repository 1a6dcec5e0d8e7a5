"""The kernel for `seasonal`: any number of predators and prey per site.

A cell has its predators in the low half and its prey in the high half, of 8, 16 or 32 bits; the
width changes no result. A pick's FATE is what would happen if both species were on its site.
"""

from typing import Any

import numpy as np
from numba.extending import overload
from numpy import uint64 as u64

from mpilv.base.compiling import inlined, kernel, outlined
from mpilv.kernels import clock as ticks
from mpilv.kernels.clock import CURSOR, IN_STEP, LEFT, LISTED, PHASE, TOP
from mpilv.kernels.crowd_tables import (
    BIRTH_FROM,
    BIRTH_SPAN,
    BREEDS,
    BY_INDIVIDUAL,
    CULLS,
    DEATH,
    DIES,
    GUIDE_BITS,
    HUNTS,
    LIMIT_BITS,
    ROLES,
    ROW,
    ROW_SHIFT,
    TABLED,
    UNSETTLED,
)
from mpilv.kernels.lanes import (
    NARROW_LANES,
    high_product,
    never_inline,
    rarely,
    select,
    where_below,
)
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
from mpilv.kernels.streams import Word, below, load_lanes, single_word, store_lanes

# (the capacity, and `crowd_tables`' guide, limits and outcomes for it)
Rules = tuple[Word, np.ndarray, np.ndarray, np.ndarray]
_PIECE = 4096  # So many counts of 4 bits fit a sum of 16.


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


@inlined
def _guide_row(bits: Any) -> Any:
    return (bits & (2**GUIDE_BITS - 1)) * (ROW << ROW_SHIFT) + (ROW << ROW_SHIFT)


@inlined
def _chances(rates: np.ndarray) -> tuple[int, ...]:
    dies, breeds = DIES * (rates[DEATH] > 0), BREEDS * (rates[BIRTH_SPAN] > 0)
    return rates[DEATH] - 1, dies, rates[BIRTH_FROM], rates[BIRTH_SPAN] - 1, breeds


@inlined
def _draw_group(state: Any, geometry: Any, batch: np.ndarray, first: Word, chances: Any) -> Any:
    """Put 16 picks into `batch`. Return the generators' new state."""
    last_death, dies, birth_from, last_birth, breeds = chances
    site, neighbour, chance, spare, state = next_picks(state, geometry)
    fate = _guide_row(spare)
    fate = where_below(last_death, chance, fate, fate | dies)
    fate = where_below(last_birth, chance - birth_from, fate, fate | breeds)
    store_picks(batch, first, site, neighbour, fate)
    return state


@outlined
def draw_fated(
    stream: np.ndarray, box: np.ndarray, batch: np.ndarray, count: int, rates: np.ndarray
) -> None:
    """Fill `batch` with `count` picks or a few more."""
    state, geometry, chances = load_lanes(stream), geometry_of(box), _chances(rates)
    for first in range(0, count, NARROW_LANES):
        state = _draw_group(state, geometry, batch, u64(first), chances)
    store_lanes(stream, state)


@outlined
def _settle_catch(stream: np.ndarray, limits: np.ndarray, prey: Word, row: Word) -> Word:
    never_inline()
    leading, caught = row // u64(ROW) - u64(1), u64(0)
    value = leading << u64(LIMIT_BITS - GUIDE_BITS) | single_word(stream) >> u64(GUIDE_BITS + 2)
    while prey:  # More than the table has are hunted in groups.
        group, hits = min(prey, u64(TABLED - 1)), u64(0)
        while limits[group * u64(TABLED) + hits] <= value:
            hits += u64(1)
        caught, prey = caught + hits, prey - group
        if prey:
            value = single_word(stream) >> u64(64 - LIMIT_BITS)
    return caught


@inlined
def _acted_on(cells: np.ndarray, cell: Word, fate: Word, rules: Rules, stream: np.ndarray) -> Word:
    """What the neighbour's cell becomes."""
    capacity, guide, limits, _ = rules
    predators, prey = unpack(cells, cell)
    row = (fate & u64(HUNTS)) >> u64(ROW_SHIFT)
    caught = u64(guide[row + (min(prey, u64(255)) if half_bits(cells) > 8 else prey)])
    if rarely(caught == UNSETTLED):
        caught = _settle_catch(stream, limits, prey, row)
    one_prey = u64(1) << half_bits(cells)
    born = (fate >= u64(BREEDS)) & (predators + prey < capacity)
    return select(born, cell + one_prey, cell) - caught * (one_prey - u64(1))


@inlined
def _act(
    cells: np.ndarray, site: Word, neighbour: Word, fate: Word, rules: Rules, stream: np.ndarray
) -> None:
    """`fate` has only the parts that apply."""
    cell = cells[site]
    cells[neighbour] = _acted_on(cells, u64(cells[neighbour]), fate, rules, stream)
    cells[site] = cell - (fate & u64(DIES))


@inlined
def _role(hunts: bool, breeds: bool) -> Word:
    return select(hunts, HUNTS, 0) | select(breeds, BREEDS, 0)


@inlined
def _site_role(cells: np.ndarray, cell: Word) -> Word:
    predators, prey = unpack(cells, cell)
    return _role(predators != 0, prey != 0)


@inlined
def pick_sites(
    cells: np.ndarray, batch: np.ndarray, first: Word, count: int, rules: Rules, stream: np.ndarray
) -> int:
    """Return how many of the draws found a site occupied."""
    found, outcomes = 0, rules[3]
    for offset in range(u64(count)):
        k = u64(first) + offset
        site, neighbour = batch[SITE + k], batch[NEIGHBOUR + k]
        cell = u64(cells[site])
        found += cell != 0
        if half_bits(cells) > 4:
            _act(cells, site, neighbour, batch[FATE + k] & _site_role(cells, cell), rules, stream)
            continue
        # With cells of one byte, all of `_act` is a look-up.
        fate, other = u64(batch[FATE + k] & ROLES[cell]), u64(cells[neighbour])
        outcome = u64(outcomes[(fate >> u64(ROW_SHIFT)) + other])
        if rarely(outcome == UNSETTLED):
            outcome = _acted_on(cells, other, fate, rules, stream)
        cells[neighbour], cells[site] = outcome, cell - fate
    return found


@outlined
def pick_sites_and_redraw(
    cells: np.ndarray,
    stream: np.ndarray,
    box: np.ndarray,
    batch: np.ndarray,
    batches: int,
    rules: Rules,
    rates: np.ndarray,
) -> int:
    """`pick_sites` for whole batches, overlapped with drawing the next, as in the table kernel."""
    state, geometry, chances, found = load_lanes(stream), geometry_of(box), _chances(rates), 0
    for done in range(0, batches * BATCH, NARROW_LANES):
        first = u64(done & BATCH - 1)
        fetch_sites(cells, batch, done)
        found += pick_sites(cells, batch, first, NARROW_LANES, rules, stream)
        state = _draw_group(state, geometry, batch, first, chances)
    store_lanes(stream, state)
    return found


@inlined
def _individual_acts(
    cells: np.ndarray, pick: tuple[Word, ...], top: Word, rules: Rules, stream: np.ndarray
) -> tuple[bool, Word]:
    """One of `top` places on the site is drawn. Return whether it was taken, and the new top."""
    site, neighbour, fate = pick
    predators, prey = unpack(cells, cells[site])
    place = below(stream, top)
    found = place < predators + prey
    role = _role(place < predators, found & (place >= predators))
    _act(cells, site, neighbour, fate & role, rules, stream)
    predators, prey = unpack(cells, cells[neighbour])
    return found, max(top, predators + prey)


@outlined
def pick_individuals(
    cells: np.ndarray,
    batch: np.ndarray,
    first: int,
    end: int,
    rules: Rules,
    stream: np.ndarray,
    top: int,
) -> tuple[int, Word]:
    found, most = 0, u64(top)
    for k in range(u64(first), u64(end)):
        pick = u64(batch[SITE + k]), u64(batch[NEIGHBOUR + k]), u64(batch[FATE + k])
        taken, most = _individual_acts(cells, pick, most, rules, stream)
        found += taken
    return found, np.int64(most)


@outlined
def _pick_from_list(
    cells: np.ndarray,
    box: np.ndarray,
    stream: np.ndarray,
    clock: np.ndarray,
    listed: np.ndarray,
    rules: Rules,
    rates: np.ndarray,
) -> None:
    """Up to a batch of draws among the occupied sites. Only the picked site can become empty."""
    count, top = clock[LISTED], u64(clock[TOP])
    for _ in range(BATCH):
        entry = high_product(single_word(stream), u64(count))
        site = u64(listed[entry])
        neighbour, rest = single_neighbour(stream, box, site)
        chance = np.int64(rest >> u64(32))
        breeds = (rates[BIRTH_FROM] <= chance) & (chance < rates[BIRTH_FROM] + rates[BIRTH_SPAN])
        row = _guide_row(np.int64(rest >> u64(24)))
        fate = u64(row | DIES * (chance < rates[DEATH]) | BREEDS * breeds)
        was_empty, found = cells[neighbour] == 0, True
        if rates[BY_INDIVIDUAL]:
            found, top = _individual_acts(cells, (site, neighbour, fate), top, rules, stream)
        else:
            _act(cells, site, neighbour, fate & _site_role(cells, cells[site]), rules, stream)
        clock[LEFT] -= found
        listed[count] = neighbour
        count += was_empty & (cells[neighbour] != 0)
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
    sums, top = (0, 0, 0), 0
    for first in range(0, len(cells), _PIECE):
        piece = cells[first : first + _PIECE]
        part = _count_in(piece, np.uint16) if half_bits(cells) == 4 else _count_in(piece, np.uint32)
        sums = sums[0] + part[0], sums[1] + part[1], sums[2] + part[2]
        top = max(top, part[3])
    return sums[0], sums[1], sums[2], top


@inlined
def _count_in(piece: np.ndarray, kind: Any) -> tuple[Word, ...]:
    """The narrower the sums, the more of them fit a vector."""
    predators = prey = occupied = most = kind(0)
    for k in range(len(piece)):
        here = unpack(piece, piece[k])
        predators, prey = kind(predators + here[0]), kind(prey + here[1])
        occupied = kind(occupied + (piece[k] != 0))
        most = max(most, kind(here[0] + here[1]))
    return np.int64(predators), np.int64(prey), np.int64(occupied), np.int64(most)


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
    outcomes: np.ndarray,
    capacities: np.ndarray,
    phases: np.ndarray,
    log: np.ndarray,
) -> int:
    """Run a step for each of `phases`, or fewer, and return how many were completed."""
    if not clock[ticks.SEEDED]:
        _recount(cells, clock, listed, counts)
    ticks.wind_up(clock, stream, key)
    present, work, by_individual = ticks.presence(counts), 0, rates[BY_INDIVIDUAL] != 0
    for step in range(len(phases)):
        capacity = capacities[phases[step]]
        rules = u64(capacity), guide, limits, outcomes[capacity % len(outcomes)]
        if not clock[IN_STEP]:
            if rates[CULLS] and capacity < clock[PHASE]:
                for site in range(len(cells)):
                    cells[site] = culled(cells, cells[site], capacity, stream)
                _recount(cells, clock, listed, counts)
            clock[PHASE] = capacity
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
                draw_fated(stream, box, batch, BATCH, rates)
                clock[CURSOR] = 0
            first, draws = clock[CURSOR], min(BATCH - clock[CURSOR], clock[LEFT])
            batches = ticks.whole_batches(clock)
            if by_individual:
                end = clock[CURSOR] = first + draws
                found, clock[TOP] = pick_individuals(
                    cells, batch, first, end, rules, stream, clock[TOP]
                )
            elif batches:
                draws = batches * BATCH
                found = pick_sites_and_redraw(cells, stream, box, batch, batches, rules, rates)
            else:
                clock[CURSOR] += draws
                found = pick_sites(cells, batch, first, draws, rules, stream)
            work += draws * (1 + clock[TOP] // TABLED * 16)
            clock[LEFT] -= found
        clock[IN_STEP] = 0
        _recount(cells, clock, listed, counts)
        if ticks.log_step(counts, log, step, present, work):
            return step + 1
    return len(phases)
