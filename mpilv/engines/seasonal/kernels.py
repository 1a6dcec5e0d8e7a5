"""What a pick does where a site holds two counts.

A cell has its predators in the low half and its prey in the high half, of 8, 16 or 32 bits; the
width changes no result. A pick's reaction draw is what would happen if both species were there.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64 as u64

from mpilv.engines import cell_picks
from mpilv.engines.cell_picks import Cells, list_if_sparse
from mpilv.engines.seasonal import culling
from mpilv.engines.seasonal.culling import SiteStreams
from mpilv.engines.seasonal.tables import (
    BREEDING,
    BREEDS,
    CLASS_SHIFT,
    DIES,
    GUIDE_BITS,
    HUNTS,
    LIMIT_BITS,
    ROLES,
    ROW,
    ROW_SHIFT,
    TABLED,
    UNSETTLED,
    Chances,
)
from mpilv.jit.byte_lanes import BYTE_LANES, add_to, all_bytes, load_bytes, unequal
from mpilv.jit.compiling import inlined, kernel, outlined, version_of
from mpilv.jit.intrinsics import bits_of, never_inline, rarely, select
from mpilv.jit.records import Record
from mpilv.jit.simd import where_below, where_equal
from mpilv.jit.streams import Word, below, single_word
from mpilv.lattice.neighbours import BLOCKED
from mpilv.lattice.picks import picks_from
from mpilv.schedules import steps
from mpilv.schedules.sequential import protocol as sequential
from mpilv.schedules.sequential.spec import SPARSE
from mpilv.schedules.steps import Context

_PIECE = 4096  # So many counts of 4 bits fit a sum of 16.
_BURST = 17  # And so many fit a byte.


class SeasonalRules(NamedTuple):
    """A season is a row of `capacities`. Without classes, its number is the capacity."""

    season: Any  # by phase, until `in_phase` takes one
    capacities: np.ndarray  # by season and class; row 0 is for the time before the first step
    capacity: np.ndarray  # the same, until `in_phase` takes a season's
    outcomes: np.ndarray  # by season, likewise
    guide: np.ndarray
    limits: np.ndarray
    chances: Chances
    by_individual: bool
    culls: bool
    least_occupied: int = 1


cell_picks.use_cells(SeasonalRules)


@version_of(steps.in_phase, SeasonalRules)
def _in_phase(rules: SeasonalRules, phase: int) -> SeasonalRules:
    season, capacities = rules.season[phase], rules.capacities
    outcomes = rules.outcomes[season % len(rules.outcomes)]
    return SeasonalRules(season, capacities, capacities[season], outcomes, *rules[4:-1], 1)


@inlined
def _unpack(cells: np.ndarray, cell: Word) -> tuple[Word, Word]:
    half = bits_of(cells) >> u64(1)
    return u64(cell) & ((u64(1) << half) - u64(1)), u64(cell) >> half


@version_of(cell_picks.reaction_draw, SeasonalRules)
def _reaction_draw(rules: SeasonalRules, uniform: Any, spare: Any) -> Any:
    death, birth_from, birth = rules.chances
    dies, breeds = DIES * (death > 0), BREEDS * (birth > 0)
    draw = (spare & (2**GUIDE_BITS - 1)) * (ROW << ROW_SHIFT) + (ROW << ROW_SHIFT)
    draw = where_below(death - 1, uniform, draw, draw | dies)
    return where_below(birth - 1, uniform - birth_from, draw, draw | breeds)


@version_of(cell_picks.towards, SeasonalRules)
def _towards(rules: SeasonalRules, draw: Any, habitat: Any) -> Any:
    in_class = where_equal(draw & BREEDS, 0, draw, draw | habitat << CLASS_SHIFT)
    return where_equal(habitat, BLOCKED, draw & DIES, in_class)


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
def _acted_on(
    rules: SeasonalRules, cells: np.ndarray, cell: Word, draw: Word, stream: np.ndarray
) -> Word:
    """What the neighbour's cell becomes. `draw` has only the parts that apply."""
    predators, prey = _unpack(cells, cell)
    row = (draw & u64(HUNTS)) >> u64(ROW_SHIFT)
    caught = u64(rules.guide[row + (min(prey, u64(255)) if bits_of(cells) > 16 else prey)])
    if rarely(caught == UNSETTLED):
        caught = _settle_catch(stream, rules.limits, prey, row)
    one_prey = u64(1) << (bits_of(cells) >> u64(1))
    capacity = rules.capacity[draw >> u64(CLASS_SHIFT)]
    born = (draw >= u64(BREEDS)) & (predators + prey < u64(capacity))
    return select(born, cell + one_prey, cell) - caught * (one_prey - u64(1))


@inlined
def _role(hunts: bool, breeds: bool) -> Word:
    return select(hunts, HUNTS, 0) | select(breeds, BREEDING, 0)


@version_of(cell_picks.react, SeasonalRules)
def _react(
    rules: SeasonalRules,
    cells: np.ndarray,
    batch: Record,
    first: Word,
    count: int,
    context: Context,
) -> int:
    """A draw on an empty site has no role, so it takes the same path and changes nothing."""
    if rules.by_individual:
        return _pick_individuals(rules, cells, batch, first, count, context)
    found, (sites, neighbours, draws) = 0, picks_from(batch, first)
    for k in range(count):
        site, neighbour = sites[k], neighbours[k]
        cell, other = u64(cells[site]), u64(cells[neighbour])
        found += int(cell != 0)
        if bits_of(cells) > 8:
            predators, prey = _unpack(cells, cell)
            draw = draws[k] & _role(predators != 0, prey != 0)
            cells[neighbour] = _acted_on(rules, cells, other, draw, context.stream)
            cells[site] = cell - (draw & u64(DIES))
            continue
        # With cells of one byte it is all a look-up, and the draw's lowest byte is DIES or 0.
        draw = u64(draws[k] & ROLES[cell])
        outcome = u64(rules.outcomes[(draw >> u64(ROW_SHIFT)) + other])
        if rarely(outcome == UNSETTLED):
            outcome = _acted_on(rules, cells, other, draw, context.stream)
        cells[neighbour], cells[site] = outcome, cell - draw
    return found


@outlined
def _pick_individuals(
    rules: SeasonalRules,
    cells: np.ndarray,
    batch: Record,
    first: Word,
    count: int,
    context: Context,
) -> int:
    """Each draw takes one of `most` places on its site, and no site ever holds more than that."""
    never_inline()
    found, most = 0, u64(context.step.most_per_site)
    for k in range(first, first + u64(count)):
        site, neighbour = batch.site[k], batch.neighbour[k]
        predators, prey = _unpack(cells, cells[site])
        place = below(context.stream, most)
        taken = place < predators + prey
        draw = batch.reaction[k] & _role(place < predators, taken & (place >= predators))
        cells[neighbour] = _acted_on(rules, cells, u64(cells[neighbour]), draw, context.stream)
        cells[site] -= draw & u64(DIES)
        predators, prey = _unpack(cells, cells[neighbour])
        found, most = found + taken, max(most, predators + prey)
    context.step.most_per_site = most
    return found


@version_of(cell_picks.reacts_inline, SeasonalRules)
def _reacts_inline(rules: SeasonalRules, context: Context) -> bool:
    return not rules.by_individual


@version_of(cell_picks.draws_per_site, SeasonalRules)
def _draws_per_site(rules: SeasonalRules, cells: np.ndarray, context: Context) -> int:
    if not rules.by_individual:
        return 1
    most = _count(cells)[3]
    for capacity in rules.capacity:
        most = max(most, capacity)
    context.step.most_per_site = most
    return most


@version_of(sequential.begin_step, SeasonalRules)
def _begin_step(rules: SeasonalRules, storage: Cells, context: Context) -> int:
    step, cells, removed = context.step, storage.cells, (0, 0)
    if rules.culls:
        removed = _cull(cells, rules.capacities[step.season], rules.capacity, context, None)
    if removed[0] or removed[1] or not step.season:
        _recount(rules, storage, context)
    step.season = rules.season
    return context.counts[0] + context.counts[1]


@outlined
def _recount(rules: SeasonalRules, storage: Cells, context: Context) -> None:
    step, counts, cells = context.step, context.counts, storage.cells
    if not step.listed:
        counts[0], counts[1], occupied, step.most_per_site = _count(cells)
        if occupied * SPARSE <= len(cells):
            step.listed = list_if_sparse(rules, storage)
        return
    counts[0] = counts[1] = step.most_per_site = 0
    for site in storage.occupied[: step.listed]:
        predators, prey = _unpack(cells, cells[site])
        counts[0] += np.int64(predators)
        counts[1] += np.int64(prey)
        step.most_per_site = max(step.most_per_site, np.int64(predators + prey))


@version_of(sequential.end_step, SeasonalRules)
def _end_step(rules: SeasonalRules, storage: Cells, context: Context) -> bool:
    _recount(rules, storage, context)
    return False


@outlined
def _cull(
    cells: np.ndarray,
    old: np.ndarray,
    new: np.ndarray,
    context: Context,
    by_site: SiteStreams | None,
) -> tuple[int, int]:
    sites = culling.Sites(cells, context.links.classes, u64(1), u64(0))
    return culling.cull(sites, old, new, context.stream, by_site)


cull = kernel(_cull)


@outlined
def _count(cells: np.ndarray) -> tuple[int, int, int, int]:
    """Predators, prey, occupied sites, and the most on one site."""
    sums, most = (0, 0, 0), 0
    for first in range(0, len(cells), _PIECE):
        piece = cells[first : first + _PIECE]
        part = _count_in(piece, np.uint16) if bits_of(cells) == 8 else _count_in(piece, np.uint32)
        sums = sums[0] + part[0], sums[1] + part[1], sums[2] + part[2]
        most = max(most, part[3])
    return sums[0], sums[1], sums[2], most


@inlined
def _count_in(piece: np.ndarray, kind: Any) -> tuple[Word, ...]:
    """The narrower the sums, the more of them fit a vector."""
    predators = prey = occupied = most = kind(0)
    for k in range(len(piece)):
        here = _unpack(piece, piece[k])
        predators, prey = kind(predators + here[0]), kind(prey + here[1])
        occupied = kind(occupied + (piece[k] != 0))
        most = max(most, kind(here[0] + here[1]))
    return np.int64(predators), np.int64(prey), np.int64(occupied), np.int64(most)


@kernel
def count(cells: np.ndarray, sums: np.ndarray) -> tuple[int, int, int]:
    """Predators, prey and occupied sites. `sums` has a row of zeros for each, with one per lane."""
    whole = len(cells) - len(cells) % (_BURST * BYTE_LANES) if bits_of(cells) == 8 else 0
    for first in range(0, whole, _BURST * BYTE_LANES):
        both = prey = occupied = all_bytes(0)
        for k in range(_BURST):
            some = load_bytes(cells, first + k * BYTE_LANES)
            both, prey, occupied = both + some, prey + (some >> 4), occupied - unequal(some, 0)
        add_to(sums[0], 0, both - (prey << 4))
        add_to(sums[1], 0, prey)
        add_to(sums[2], 0, occupied)
    rest = _count(cells[whole:])
    return sums[0].sum() + rest[0], sums[1].sum() + rest[1], sums[2].sum() + rest[2]
