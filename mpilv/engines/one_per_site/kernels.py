"""What a pick does where a site holds one individual.

A cell is a byte with a state and a class: see `tables.CellFormat`. A pick's uniform number falls
into one of the intervals that `thresholds` divide, and `outcomes[interval, cell, neighbour's cell]`
holds both new cells.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64 as u64

from mpilv.engines import cell_picks
from mpilv.engines.cell_picks import Cells, list_if_sparse
from mpilv.engines.one_per_site.tables import SHARES
from mpilv.jit.compiling import inlined, kernel, outlined, version_of
from mpilv.jit.intrinsics import lowest_bit, never_inline, prefetch, rarely, select, set_bits
from mpilv.jit.records import Record
from mpilv.jit.simd import matches_in_64, where_below, where_equal
from mpilv.jit.streams import Word, binomial, single_word
from mpilv.lattice.neighbours import BLOCKED
from mpilv.lattice.picks import BATCH, picks_from
from mpilv.models.transitions import SURE
from mpilv.schedules import steps
from mpilv.schedules.sequential import protocol as sequential
from mpilv.schedules.sequential.spec import SPARSE
from mpilv.schedules.steps import Context

_PIECE = 16384  # cells that stay in the cache while all species are counted


class TableRules(NamedTuple):
    thresholds: np.ndarray  # by phase, until `in_phase` takes one
    parts: np.ndarray  # by phase, its part of the next two
    outcomes: np.ndarray
    site_rates: np.ndarray  # for each outcome, 0 or 1 + its row in `site_chances`
    width: int  # how many different cells there are
    lone_start: int
    least_occupied: int
    picks_per_step: int  # 0 if a step is one pick per individual
    share: int  # of SHARES: the picks that are made, since the others do nothing on any pair
    phase: int = 0


cell_picks.use_cells(TableRules)


@version_of(steps.in_phase, TableRules)
def _in_phase(rules: TableRules, phase: int) -> TableRules:
    cuts, parts, outcomes, by_site, width, lone, least, picks, share, _ = rules
    part = parts[phase]  # It replaces the array, so that the loops carry one fewer.
    return TableRules(
        cuts[phase], part, outcomes[part], by_site[part], width, lone, least, picks, share, phase
    )


@version_of(cell_picks.reaction_draw, TableRules)
def _interval_start(rules: TableRules, uniform: Any, spare: Any) -> Any:
    start = uniform & 0
    for threshold in rules.thresholds:
        start = where_below(threshold, uniform, start + rules.width * rules.width, start)
    return start


@version_of(cell_picks.towards, TableRules)
def _towards(rules: TableRules, draw: Any, habitat: Any) -> Any:
    """Cells have their classes, so this is asked only whether there is a neighbour."""
    return where_equal(habitat, BLOCKED, draw + rules.lone_start, draw)


@inlined
def _look_up(rules: TableRules, cells: np.ndarray, batch: Record, first: Word, count: int) -> int:
    """Return how many draws found an individual. It has no branch, so none is guessed wrongly."""
    found, (sites, neighbours, starts) = 0, picks_from(batch, first)
    # Sites are read two picks early, so that no store waits for its address.
    pick, following = (sites[0], neighbours[0]), (sites[1], neighbours[1])
    for k in range(count):
        site, neighbour = pick
        pick, following = following, (sites[k + 2], neighbours[k + 2])
        cell, start = cells[site], u64(starts[k])
        pair = rules.outcomes[start + u64(cell) * u64(rules.width) + cells[neighbour]]
        cells[site] = pair
        cells[neighbour] = pair >> 8
        found += int(u64(cell) >= u64(rules.least_occupied))
    return found


@outlined
def _look_up_and_thin(
    rules: TableRules, cells: np.ndarray, batch: Record, first: Word, count: int, context: Context
) -> None:
    """The table has each rate at its highest, and a site accepts an outcome with its own share."""
    never_inline()
    for k in range(first, first + u64(count)):
        site, neighbour = batch.site[k], batch.neighbour[k]
        entry = u64(batch.reaction[k]) + u64(cells[site]) * u64(rules.width) + cells[neighbour]
        row: Word = np.int64(rules.site_rates[entry])
        chance = select(row != 0, context.site_chances[max(row - 1, 0), site], SURE)
        unchanged = u64(cells[site]) | u64(cells[neighbour]) << u64(8)
        accepted = single_word(context.stream) >> u64(33) < chance
        pair = select(accepted, rules.outcomes[entry], unchanged)
        cells[site], cells[neighbour] = pair, pair >> u64(8)


@version_of(cell_picks.react, TableRules)
def _react(
    rules: TableRules, cells: np.ndarray, batch: Record, first: Word, count: int, context: Context
) -> int:
    if not rules.picks_per_step:
        return _look_up(rules, cells, batch, first, count)
    if rarely(len(context.site_chances) != 0):
        _look_up_and_thin(rules, cells, batch, first, count, context)
    else:  # This copy of the loop is compiled without the counting.
        _look_up(rules, cells, batch, first, count)
    return count


@version_of(cell_picks.reacts_inline, TableRules)
def _reacts_inline(rules: TableRules, context: Context) -> bool:
    return not len(context.site_chances)


@version_of(sequential.begin_step, TableRules)
def _begin_step(rules: TableRules, storage: Cells, context: Context) -> int:
    step, picks = context.step, rules.picks_per_step
    for count in context.counts:
        picks += 0 if rules.picks_per_step else count
    if rules.phase != step.season:  # The batch was sorted by the last season's thresholds.
        step.season, step.cursor = rules.phase, BATCH
    if len(storage.occupied) and not step.listed and picks * SPARSE <= len(storage.cells):
        step.listed = list_if_sparse(rules, storage)
    return picks if rules.share == SHARES else binomial(context.stream, picks, rules.share, SHARES)


@version_of(sequential.end_step, TableRules)
def _end_step(rules: TableRules, storage: Cells, context: Context) -> bool:
    counts, listed = context.counts, context.step.listed
    class_bits: Word = np.int64(lowest_bit(rules.least_occupied))
    count_states(storage.cells[: 0 if listed else len(storage.cells)], class_bits, counts)
    rest = listed
    for species in range(len(counts) - 1 if listed else 0):
        number = 0
        for site in storage.occupied[:listed]:
            number += storage.cells[site] >> class_bits == species + 1
        counts[species], rest = number, rest - number
    counts[-1] += rest
    return False


@inlined
def count_change(counts: np.ndarray, old: Word, new: Word) -> None:
    """Of one site's state, in the counts of the species."""
    counts[old - u64(old != 0)] -= old != 0
    counts[new - u64(new != 0)] += new != 0


@outlined
def count_states(cells: np.ndarray, class_bits: int, counts: np.ndarray) -> None:
    state_bits = 256 - (1 << class_bits)
    for species in range(len(counts)):
        counts[species] = 0
    for first in range(0, len(cells), _PIECE):
        piece = cells[first : first + _PIECE]
        whole = len(piece) & ~63
        for species in range(len(counts)):
            count, cell = 0, species + 1 << class_bits
            for k in range(0, whole, 64):
                prefetch(piece, k + _PIECE)
                count += set_bits(matches_in_64(piece, k, state_bits, cell))
            if 0 < whole < len(piece):  # The last 64, less those that have been counted.
                last = len(piece) - 64
                count += set_bits(matches_in_64(piece, last, state_bits, cell) >> u64(whole - last))
            for k in range(0 if whole else len(piece)):
                count += piece[u64(k)] & state_bits == cell
            counts[species] += count


count = kernel(count_states)
