"""What a pick does if its formulas are tabulated: it adds up weights, and looks its outcomes up."""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64 as u64

from mpilv.engines.one_per_site.formula_picks import FormulaCells, Stepping, react, use_formulas
from mpilv.jit.compiling import inlined, outlined, version_of
from mpilv.jit.intrinsics import from_entry, never_inline, not_unrolled, rarely, select
from mpilv.jit.records import Record
from mpilv.jit.streams import Word
from mpilv.lattice.neighbours import Links, choices_of, chosen_neighbour
from mpilv.lattice.picks import BATCH, picks_from
from mpilv.schedules import steps
from mpilv.schedules.steps import Context

# Where a case's entries begin in the table, and its weights: by cell, and again for the partner's.
TABULATED_CASE = np.dtype([("entries", np.uint32), ("weights", np.uint32)])
CHANGE_BITS = 17
UNSURE = 2**16  # in place of a change, where the table cannot tell
CELLS, SUMS = 8, 40  # the bases of the digits of an entry `by_sums`


class TabulatedRules(NamedTuple):
    table: np.ndarray  # by phase, entry and outcome: where its stretch ends, above its change
    cases: np.ndarray  # by the two cells; or, unless `has_pairs`, by the first
    weights: np.ndarray
    outcomes: int  # for each entry
    has_pairs: bool
    # With two cells on a torus, their sums tell all. Then an entry needs no case and no weights:
    # its digits are the partner's sum and cell, the site's cell, and its sum.
    by_sums: bool
    stepping: Stepping


use_formulas(TabulatedRules)


@version_of(steps.in_phase, TabulatedRules)
def table_in_phase(rules: TabulatedRules, phase: int) -> TabulatedRules:
    return TabulatedRules(rules.table[phase], *rules[1:])


@outlined
def _weigh_anywhere(box: Record, links: Links, cells: Any, weights: Any, site: Word) -> Word:
    never_inline()
    total = u64(0)
    for choice in range(choices_of(box, links, site)):
        neighbour = chosen_neighbour(box, links, site, choice, 1)
        total += select(neighbour == site, 0, weights[cells[neighbour]])
    return total


@inlined
def _weigh(
    cells: np.ndarray,
    weights: Any,
    site: Word,
    zone: Word,
    around: Any,
    by_sums: bool,
    context: Context,
) -> Word:
    """The sum of the weights of a site's neighbours."""
    storage, offsets, are_narrow = around
    if not are_narrow and rarely(zone != 0):
        return _weigh_anywhere(context.box, context.links, from_entry(cells, 0), weights, site)
    centre, moves = from_entry(cells, site), from_entry(storage.moves, zone)
    # A move into a wall stays on the site, whose weight is therefore taken off.
    total = u64(0 if by_sums else -moves[offsets] * weights[centre[0]])
    for k in range(offsets):
        if not are_narrow:
            not_unrolled()  # Nor vectorized, which is slower for loads that lie apart.
        total += centre[moves[k]] if by_sums else weights[centre[moves[k]]]
    return total


@inlined
def _look_up(given: Any, log: Any, around: Any, form: tuple[int, bool, bool, bool]) -> Any:
    """If the bands are narrow, it has no branch that depends on a pick."""
    rules, cells, (sites, neighbours, uniforms), (zones, other_zones), count, context = given
    (outcomes, has_pairs, sees_other, by_sums), logged = form, 0
    width, table, cases = u64(rules.stepping.width), rules.table, rules.cases
    for k in range(count):
        site, neighbour = u64(sites[k]), u64(neighbours[k])
        here, there = u64(cells[site]), u64(cells[neighbour] if has_pairs else 0)
        if by_sums:
            weights = partners = from_entry(rules.weights, 0)
            entry = (there * u64(CELLS) + here) * u64(SUMS)
        else:
            pair = here * (width + u64(1)) + select(site == neighbour, width, there)
            case = cases[pair if has_pairs else here]
            entry, weights = u64(case.entries), from_entry(rules.weights, case.weights)
            partners = from_entry(rules.weights, case.weights + width)
        entry += _weigh(cells, weights, site, zones[k], around, by_sums, context)
        if sees_other:
            seen = _weigh(cells, partners, neighbour, other_zones[k], around, by_sums, context)
            entry += seen * u64(CELLS * CELLS * SUMS if by_sums else 1)
        entry *= u64(outcomes)
        uniform = u64(uniforms[k]) << u64(CHANGE_BITS) | u64(2**CHANGE_BITS - 1)
        word = table[entry + u64(outcomes - 1)]
        change = word & u64(np.int64(uniform - word) >> 63)  # LLVM would branch for a `select`.
        for outcome in range(outcomes - 2, -1, -1):
            not_unrolled()
            word = table[entry + u64(outcome)]
            change = select(uniform < word, word, change)
        if log is not None:
            if rarely(change & u64(UNSURE) != 0):
                return k, logged
            log[u64(logged)] = change << u64(16) | there << u64(8) | here
            logged += change != 0
        if has_pairs:
            cells[neighbour] = there ^ change >> u64(8)
        cells[site] = here ^ change
    return count, logged


@inlined
def look_up_picks(
    rules: TabulatedRules,
    storage: FormulaCells,
    cells: np.ndarray,
    first: Word,
    count: int,
    context: Context,
    log: np.ndarray | None,
) -> tuple[int, int]:
    """Return how many were made before an UNSURE one, and how many changes `log` then has.

    Each of those has the old cells of the site and its neighbour in two bytes, below the change.
    """
    zones = from_entry(storage.zones, first), from_entry(storage.zones, first + u64(BATCH))
    given = rules, cells, picks_from(storage.batch, first), zones, count, context
    form = rules.outcomes, rules.has_pairs, rules.stepping.sees_other, rules.by_sums
    offsets, are_narrow = context.box.offsets, storage.bands.are_narrow != 0
    # The commonest cases get a copy of the loop in which they are constants.
    nearest, moore = (storage, 4, True), (storage, 8, True)
    simple, alone = (1, False, False, True), (rules.outcomes, False, False, False)
    if not are_narrow or offsets not in (4, 8):
        return _look_up(given, log, (storage, offsets, are_narrow), form)
    if log is None and form == simple:
        if offsets == 8:
            return _look_up(given, log, moore, simple)
        return _look_up(given, log, nearest, simple)
    if offsets == 8:
        return _look_up(given, log, moore, form)
    if form == alone:
        return _look_up(given, log, nearest, alone)
    if log is None and form == (1, True, True, True):
        return _look_up(given, log, nearest, (1, True, True, True))
    return _look_up(given, log, nearest, form)


@version_of(react, TabulatedRules)
def _react(
    rules: TabulatedRules,
    storage: FormulaCells,
    cells: np.ndarray,
    first: Word,
    count: int,
    context: Context,
) -> None:
    look_up_picks(rules, storage, cells, first, count, context, None)
