"""A site's rates and events in continuous time, if rates are formulas of its neighbourhood.

Each site keeps the counts of its neighbours by species, so that a hub follows the change of one in
constant time. A trial is a pick: a rule of one site, or else a neighbour and a rule with that one.
So a site's rate is that of its rules of one site, and the highest with any state that is around.
Rates depend on a site's class, state and counts alone, and are remembered where those are small.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64 as u64

from mpilv.engines.one_per_site.event_kernels import STATE
from mpilv.engines.one_per_site.kernels import count_change
from mpilv.engines.one_per_site.programs import Programs, first_count, run, see_rates
from mpilv.jit.compiling import inlined, outlined, version_of
from mpilv.jit.intrinsics import never_inline, rarely
from mpilv.jit.streams import Word
from mpilv.lattice.neighbours import choices_of, random_neighbour
from mpilv.lattice.stencils import Stencil, is_interior, neighbour_at, observer_at
from mpilv.models.formula import OWN
from mpilv.models.model import EMPTY, MOST_RATE
from mpilv.schedules import steps
from mpilv.schedules.events import protocol
from mpilv.schedules.events.protocol import class_of
from mpilv.schedules.events.rate_groups import GROUP, UNKNOWN, UNLISTED, Groups, group_for, regroup
from mpilv.schedules.steps import Context

COUNTS = STATE + u64(1)  # the first of the columns that count neighbours
OUTCOME = np.dtype([(name, np.uint64) for name in ("partner", "first", "second", "program")])


class FormulaEventRules(NamedTuple):
    """See `FormulaEventTable`. The first three are by phase, until `in_phase` takes one."""

    levels: np.ndarray
    ends: np.ndarray
    groups: np.ndarray
    starts: np.ndarray  # by state: its first outcome of one site, then with each partner
    outcomes: np.ndarray
    programs: Programs
    slots: np.ndarray
    fault: np.ndarray  # the program that gave no rate, once a run is `past_limit`
    columns: np.ndarray  # by state, the one that counts it. `STATE` stands for none.
    counts_end: int  # of those columns. If the sites' degrees differ, the next has a site's own.
    degree: int  # or -1 if they differ
    radix: int
    cost: int  # of finding a site's rate, in draws
    stencil: Stencil
    meets_any: bool  # whether a partner may be in a state that is not around
    lists_empty_sites: bool


@version_of(steps.in_phase, FormulaEventRules)
def _in_phase(rules: FormulaEventRules, phase: int) -> FormulaEventRules:
    own = phase if rules.radix else 0
    return FormulaEventRules(rules.levels[phase], rules.ends[own], rules.groups[own], *rules[3:])


@inlined
def _choices(context: Context, site: Word) -> int:
    return 0 if context.box.well_mixed else choices_of(context.box, context.links, site)


@outlined
def _count_around(rules: FormulaEventRules, groups: Groups, context: Context, site: Word) -> int:
    """Set a site's counts from its neighbours. Return the work."""
    never_inline()
    sites, degree, choices = groups.sites, 0, _choices(context, site)
    for column in range(COUNTS, u64(rules.counts_end)):
        sites[site, column] = 0
    interior = is_interior(context.box, rules.stencil, site)
    for choice in range(choices):
        neighbour = neighbour_at(context.box, context.links, rules.stencil, site, interior, choice)
        if neighbour != site:
            state, degree = sites[neighbour, STATE], degree + 1
            sites[site, rules.columns[state]] += state != EMPTY
    if rules.degree < 0:
        sites[site, u64(rules.counts_end)] = degree
    return rules.cost + choices // 4


@inlined
def _see(rules: FormulaEventRules, groups: Groups, context: Context, site: Word) -> int:
    """Fill the programs' slots. Return how many neighbours are occupied."""
    sites, slots, programs, occupied = groups.sites, rules.slots, rules.programs, 0
    first, degree = first_count(programs, OWN), rules.degree
    for column in range(COUNTS, u64(rules.counts_end)):
        occupied += int(sites[site, column])
    for state in range(u64(1), u64(programs.states)):
        slots[first + state] = sites[site, rules.columns[state]]
    if degree < 0:
        degree = int(sites[site, u64(rules.counts_end)])
    slots[first], slots[first + u64(programs.states)] = degree - occupied, degree
    levels = rules.levels[class_of(context, site)]
    see_rates(programs, slots, OWN, levels, context.site_chances, site)
    return occupied


@outlined
def _add_up(
    rules: FormulaEventRules, groups: Groups, context: Context, site: Word, row: Word
) -> None:
    """What is no rate leaves NaN, and has the site tried at once.

    Only then is it a fault, since between the two changes of one event anything may be seen.
    """
    never_inline()
    occupied, state = _see(rules, groups, context, site), groups.sites[site, STATE]
    first, alone, total, most = rules.starts[state, 0], 0.0, 0.0, 0.0
    for k in range(first, rules.starts[state, -1]):
        outcome, is_alone = rules.outcomes[k], k < rules.starts[state, 1]
        if not is_alone and k == rules.starts[state, outcome.partner + u64(1)]:
            total = alone
        around = rules.slots[first_count(rules.programs, OWN) + outcome.partner]
        if is_alone or rules.meets_any or around:
            rate = run(rules.programs, outcome.program, rules.slots)
            total += rate if 0 <= rate <= MOST_RATE else np.nan
        rules.ends[row, k - first], alone = total, total if is_alone else alone
        most = max(most, MOST_RATE if np.isnan(total) else total)
    rules.groups[row] = group_for(most, rules.lists_empty_sites | (state != 0) | (occupied > 0))


@inlined
def _row_of(rules: FormulaEventRules, groups: Groups, context: Context, site: Word) -> Word:
    """The site's row in `rules.ends` and `rules.groups`, which is good until the next call."""
    sites, most, radix = groups.sites, u64(0), u64(rules.radix)
    row = class_of(context, site) * u64(rules.programs.states) + u64(sites[site, STATE])
    for column in range(COUNTS, u64(sites.shape[1])):
        row, most = row * radix + u64(sites[site, column]), max(most, u64(sites[site, column]))
    row = row + u64(1) if most < radix else u64(0)
    if rarely(not row or rules.groups[row] == UNKNOWN):
        _add_up(rules, groups, context, site, row)
    return row


@inlined
def _regroup(rules: FormulaEventRules, groups: Groups, context: Context, site: Word) -> None:
    regroup(groups, site, u64(rules.groups[_row_of(rules, groups, context, site)]))


@version_of(protocol.weigh, FormulaEventRules)
def _weigh(rules: FormulaEventRules, groups: Groups, context: Context, site: Word) -> int:
    """Every site that sees an individual is listed, so an unlisted one has no counts."""
    work = _weigh_alone(rules, groups, context, site)
    interior = is_interior(context.box, rules.stencil, site)
    for choice in range(_choices(context, site) if groups.sites[site, STATE] else 0):
        other = observer_at(context.box, context.links, rules.stencil, site, interior, choice)
        if groups.sites[other, GROUP] == UNLISTED:
            work += _weigh_alone(rules, groups, context, other)
    return work


@outlined
def _weigh_alone(rules: FormulaEventRules, groups: Groups, context: Context, site: Word) -> int:
    work = _count_around(rules, groups, context, site)
    _regroup(rules, groups, context, site)
    return work


@outlined
def _change(
    rules: FormulaEventRules, groups: Groups, context: Context, site: Word, new: Word
) -> int:
    sites, old, work = groups.sites, u64(groups.sites[site, STATE]), 0
    left, joined = rules.columns[old], rules.columns[new]
    interior = is_interior(context.box, rules.stencil, site)
    choices = _choices(context, site) if left != joined else 0
    if rules.degree < 0 and sites[site, GROUP] == UNLISTED:
        work += _count_around(rules, groups, context, site)
    for choice in range(choices):
        other = observer_at(context.box, context.links, rules.stencil, site, interior, choice)
        if other != site:
            if rules.degree < 0 and not sites[other, u64(rules.counts_end)]:
                work += _count_around(rules, groups, context, other)
            sites[other, left] -= old != EMPTY
            sites[other, joined] += new != EMPTY
            _regroup(rules, groups, context, other)
    sites[site, STATE] = new  # Only now, so that a count that is made anew above lacks the change.
    _regroup(rules, groups, context, site)
    count_change(context.counts, old, new)
    return work + rules.cost * (1 + choices)


@version_of(protocol.fire, FormulaEventRules)
def _fire(
    rules: FormulaEventRules, groups: Groups, context: Context, site: Word, draw: float
) -> int:
    row, starts = _row_of(rules, groups, context, site), rules.starts[groups.sites[site, STATE]]
    partner, first, k, end = site, starts[0], starts[0], starts[1]
    while k < end and rules.ends[row, k - first] <= draw:
        k += 1
    if k == end and end < starts[-1]:
        partner, _ = random_neighbour(context.stream, context.box, context.links, site)
        if partner != site:
            other = u64(groups.sites[partner, STATE])
            k, end = starts[other + u64(1)], starts[other + u64(2)]
        while k < end and rules.ends[row, k - first] <= draw:
            k += 1
    if k == end:
        return -rules.cost
    outcome, work = rules.outcomes[k], 0
    if rarely(np.isnan(rules.ends[row, k - first])):
        _add_up(rules, groups, context, site, row)  # It leaves the slots for the message.
        rules.fault[0], groups.tally.past_limit = outcome.program, 1
        return -1
    if partner != site and groups.sites[partner, STATE] != outcome.second:
        work += _change(rules, groups, context, partner, outcome.second)
    if groups.sites[site, STATE] != outcome.first:
        work += _change(rules, groups, context, site, outcome.first)
    return work
