"""What a pick does if its formulas are `programs`: it counts what they see, and runs them."""

from typing import NamedTuple

import numpy as np
from numpy import uint64 as u64

from mpilv.engines.one_per_site.formula_picks import FormulaCells, Stepping, react, use_formulas
from mpilv.engines.one_per_site.kernels import count_change
from mpilv.engines.one_per_site.programs import Programs, first_count, run, see_lattice, see_rates
from mpilv.jit.compiling import inlined, version_of
from mpilv.jit.intrinsics import from_entry, rarely, select
from mpilv.jit.streams import Word
from mpilv.lattice.neighbours import choices_of, chosen_neighbour
from mpilv.lattice.picks import picks_from
from mpilv.models.formula import LATTICE, OTHER, OWN
from mpilv.models.model import MOST_RATE
from mpilv.schedules import steps
from mpilv.schedules.steps import Context

# A case's outcomes; the number from which on none happens; a bit for each place that it counts.
EVALUATED_CASE = np.dtype([(name, np.uint64) for name in ("first", "end", "limit", "counted")])
OUTCOME = np.dtype([("program", np.uint64), ("change", np.uint64)])


class EvaluatedRules(NamedTuple):
    levels: np.ndarray  # those of `programs`, by phase until `in_phase` takes one
    programs: Programs
    cases: np.ndarray  # by the two cells
    outcomes: np.ndarray
    per_rate: float  # the stretch that a rate of 1 takes
    blocked: int  # the cell of a blocked site, or -1
    stepping: Stepping


use_formulas(EvaluatedRules)


@version_of(steps.in_phase, EvaluatedRules)
def levels_in_phase(rules: EvaluatedRules, phase: int) -> EvaluatedRules:
    return EvaluatedRules(rules.levels[phase], *rules[1:])


@inlined
def _count_around(
    rules: EvaluatedRules,
    storage: FormulaCells,
    cells: np.ndarray,
    place: int,
    site: Word,
    zone: Word,
    context: Context,
) -> None:
    slots, states, bits = storage.slots, u64(rules.programs.states), u64(rules.stepping.class_bits)
    first, box, total = first_count(rules.programs, place), context.box, 0
    if box.well_mixed:
        for state in range(states + u64(1)):
            is_own = state == u64(cells[site]) >> bits or state == states
            slots[first + state] = slots[first_count(rules.programs, LATTICE) + state] - is_own
        return
    for state in range(states):
        slots[first + state] = 0
    at_border, moves = zone and not storage.bands.are_narrow, from_entry(storage.moves, zone)
    for choice in range(choices_of(box, context.links, site)):
        if at_border:
            neighbour = chosen_neighbour(box, context.links, site, choice, 1)
        else:
            neighbour = u64(np.int64(site) + moves[choice])
        is_there = (neighbour != site) & (cells[neighbour] != rules.blocked)
        slots[first + (u64(cells[neighbour]) >> bits)] += is_there
        total += is_there
    slots[first + states] = total


@version_of(react, EvaluatedRules)
def evaluate_picks(
    rules: EvaluatedRules,
    storage: FormulaCells,
    cells: np.ndarray,
    first: Word,
    count: int,
    context: Context,
) -> None:
    """On a whole lattice it keeps `context.counts` true after each pick."""
    programs, slots, box, counts = rules.programs, storage.slots, context.box, context.counts
    width, bits = u64(rules.stepping.width), u64(rules.stepping.class_bits)
    sites, neighbours, uniforms = picks_from(storage.batch, first)
    for k in range(count):
        pair = u64(sites[k]), u64(neighbours[k])
        here, there = u64(cells[pair[0]]), u64(cells[pair[1]])
        case = rules.cases[here * (width + u64(1)) + select(pair[0] == pair[1], width, there)]
        if uniforms[k] >= case.limit:
            continue
        if case.counted >> u64(LATTICE):
            see_lattice(programs, slots, counts, box.open_sites)
        for place in range(OWN, OTHER + 1):
            site = pair[place]
            if case.counted >> u64(place) & u64(1):
                zone = storage.zones[place, first + u64(k)]
                _count_around(rules, storage, cells, place, site, zone, context)
            if rules.levels.shape[1] and cells[site] != rules.blocked:
                levels = rules.levels[cells[site] & (1 << bits) - 1]
                see_rates(programs, slots, place, levels, context.site_chances, site)
        total, change = 0.0, u64(0)
        for number in range(case.first, case.end):
            outcome = rules.outcomes[number]
            rate = run(programs, outcome.program, slots)
            if rarely(not 0 <= rate <= MOST_RATE):
                storage.fault[0] = outcome.program + u64(1)
                return
            total += rate
            if uniforms[k] + 0.5 < total * rules.per_rate:
                change = outcome.change
                break
        if change:
            for site, old, flips in ((pair[1], there, change >> u64(8)), (pair[0], here, change)):
                cells[site] = new = old ^ flips & u64(255)
                if box.wraps:
                    count_change(counts, old >> bits, new >> bits)
