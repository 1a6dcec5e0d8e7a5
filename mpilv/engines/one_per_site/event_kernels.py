"""A site's rates and events in continuous time, where it holds one individual.

A site's rate has three parts: its rules of one site; a bound for partners anywhere on the lattice;
and its rules with its neighbours. The last is kept as a sum of whole `units`, rounded up, so that a
change of one neighbour updates it exactly. A site with no partner to react with costs nothing.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64 as u64

from mpilv.engines.one_per_site.kernels import count_change
from mpilv.jit.compiling import inlined, outlined, version_of
from mpilv.jit.streams import Word, below
from mpilv.lattice.neighbours import choices_of, other_site
from mpilv.lattice.stencils import Stencil, is_interior, neighbour_at, observer_at
from mpilv.models.transitions import SURE
from mpilv.schedules import steps
from mpilv.schedules.events import protocol
from mpilv.schedules.events.protocol import class_of
from mpilv.schedules.events.rate_groups import CONTENTS, GROUP, UNLISTED, Groups, group_for, regroup
from mpilv.schedules.steps import Context

STATE, UNITS = CONTENTS, CONTENTS + u64(1)
# `site_rate` is a row of `Context.site_chances`, and `by_partner` one of `partner_shares`; or -1.
OUTCOME = np.dtype(
    [("first", np.uint64), ("second", np.uint64), ("site_rate", np.int64), ("by_partner", np.int64)]
)


class EventRules(NamedTuple):
    """The first four are by phase, until `in_phase` takes one, and then by class."""

    levels: np.ndarray  # by outcome
    rates: np.ndarray  # their sums, by state and partner. The last partner stands for none.
    units: np.ndarray  # the same in units
    far: np.ndarray  # by state: the share of jumps, times the highest rate with any partner
    starts: np.ndarray  # by state and partner: the first of their outcomes
    outcomes: np.ndarray
    partner_shares: np.ndarray  # of an outcome's level, by the class of the partner's site
    stencil: Stencil
    weights: np.ndarray  # the lattice's; empty if they are equal
    whole_weights: np.ndarray  # the same, rounded up to whole parts by which `units` are multiplied
    unit: float  # of those products
    jumps: float
    lists_empty_sites: bool


@version_of(steps.in_phase, EventRules)
def _in_phase(rules: EventRules, phase: int) -> EventRules:
    by_phase = rules.levels[phase], rules.rates[phase], rules.units[phase], rules.far[phase]
    return EventRules(*by_phase, *rules[4:])  # type: ignore[arg-type]


@inlined
def _degree(rules: EventRules, context: Context, site: Word) -> int:
    return 0 if rules.jumps == 1 else choices_of(context.box, context.links, site)


@inlined
def _parts(rules: EventRules, choice: int) -> int:
    return rules.whole_weights[u64(choice)] if len(rules.whole_weights) else 1


@inlined
def _regroup(rules: EventRules, groups: Groups, context: Context, site: Word) -> None:
    habitat, state = class_of(context, site), groups.sites[site, STATE]
    near = groups.sites[site, UNITS] * rules.unit * (1 - rules.jumps)
    rate = rules.rates[habitat, state, -1] + rules.far[habitat, state]
    rate += near / max(1, _degree(rules, context, site))
    regroup(groups, site, group_for(rate, rules.lists_empty_sites | (state != 0)))


@outlined
def _weigh_alone(rules: EventRules, groups: Groups, context: Context, site: Word) -> int:
    habitat, state, units = class_of(context, site), groups.sites[site, STATE], 0
    degree = _degree(rules, context, site)
    interior = is_interior(context.box, rules.stencil, site)
    for choice in range(degree):
        neighbour = neighbour_at(context.box, context.links, rules.stencil, site, interior, choice)
        if neighbour != site:
            other = groups.sites[neighbour, STATE]
            units += rules.units[habitat, state, other] * _parts(rules, choice)
    groups.sites[site, UNITS] = units
    _regroup(rules, groups, context, site)
    return 1 + degree // 4


@version_of(protocol.weigh, EventRules)
def _weigh(rules: EventRules, groups: Groups, context: Context, site: Word) -> int:
    """An empty site beside an individual may have a rate, so it is listed from here."""
    work, state = _weigh_alone(rules, groups, context, site), groups.sites[site, STATE]
    interior = is_interior(context.box, rules.stencil, site)
    for choice in range(_degree(rules, context, site) if state else 0):
        observer = observer_at(context.box, context.links, rules.stencil, site, interior, choice)
        is_unlisted = groups.sites[observer, GROUP] == UNLISTED
        if is_unlisted and rules.units[class_of(context, observer), 0, state]:
            work += _weigh_alone(rules, groups, context, observer)
    return work


@inlined
def _change(rules: EventRules, groups: Groups, context: Context, site: Word, new: Word) -> int:
    sites, habitat, units = groups.sites, class_of(context, site), 0
    old, degree = u64(sites[site, STATE]), _degree(rules, context, site)
    sites[site, STATE] = new
    interior = is_interior(context.box, rules.stencil, site)
    for choice in range(degree):
        other = neighbour_at(context.box, context.links, rules.stencil, site, interior, choice)
        parts = _parts(rules, choice)
        if other != site:
            units += rules.units[habitat, new, sites[other, STATE]] * parts
        if not rules.stencil.mirrored:
            other = observer_at(context.box, context.links, rules.stencil, site, interior, choice)
        if other != site:
            theirs = rules.units[class_of(context, other), sites[other, STATE]]
            if theirs[new] != theirs[old]:
                sites[other, UNITS] += (theirs[new] - theirs[old]) * parts
                _regroup(rules, groups, context, other)
    sites[site, UNITS] = units
    _regroup(rules, groups, context, site)
    count_change(context.counts, old, new)
    return 1 + degree // 2


@inlined
def _partner(
    rules: EventRules, groups: Groups, context: Context, site: Word, draw: float
) -> tuple[Word, float]:
    """For a draw past the rules of one site: the partner, and the draw among its outcomes."""
    habitat, state = class_of(context, site), groups.sites[site, STATE]
    if draw < rules.far[habitat, state]:
        number = below(context.stream, context.box.sites - 1)
        return other_site(context.links, site, number), draw / rules.jumps
    degree = _degree(rules, context, site)
    draw = (draw - rules.far[habitat, state]) * degree / (1 - rules.jumps)
    interior = is_interior(context.box, rules.stencil, site)
    for choice in range(degree):
        neighbour = neighbour_at(context.box, context.links, rules.stencil, site, interior, choice)
        rate = rules.rates[habitat, state, groups.sites[neighbour, STATE]] * (neighbour != site)
        weight = rules.weights[u64(choice)] if len(rules.weights) else 1.0
        if draw < rate * weight:
            return neighbour, draw / weight
        draw -= rate * weight
    return site, draw


@version_of(protocol.fire, EventRules)
def _fire(rules: EventRules, groups: Groups, context: Context, site: Word, draw: float) -> int:
    habitat, state = class_of(context, site), groups.sites[site, STATE]
    partner, other, alone = site, u64(rules.rates.shape[2] - 1), rules.rates[habitat, state, -1]
    in_vain = -1 - _degree(rules, context, site) // 4
    if draw >= alone:
        partner, draw = _partner(rules, groups, context, site, draw - alone)
        if partner == site:
            return in_vain
        other = u64(groups.sites[partner, STATE])
    for k in range(rules.starts[state, other], rules.starts[state, other + u64(1)]):
        level, outcome = rules.levels[habitat, k], rules.outcomes[k]
        if draw < level:
            row = outcome.site_rate
            if row >= 0 and draw * SURE >= level * context.site_chances[row, site]:
                return in_vain
            row = outcome.by_partner
            if row >= 0 and draw >= level * rules.partner_shares[row, class_of(context, partner)]:
                return in_vain
            work = 0
            for changed, new in ((partner, outcome.second), (site, outcome.first)):
                if groups.sites[changed, STATE] != new:
                    work += _change(rules, groups, context, changed, new)
            return work
        draw -= level
    return in_vain
