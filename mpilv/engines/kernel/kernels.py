"""The loops that call a user's functions."""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64 as u64

from mpilv.engines.kernel.given import Geometry, Lattice, Random, SharedValues, Values
from mpilv.jit.compiling import inlined, kernel, outlined, version_of
from mpilv.jit.intrinsics import high_product, never_inline, prefetch_near
from mpilv.jit.records import Record, record_type
from mpilv.jit.streams import START, fill_words, rounded_at_random, seed_single
from mpilv.jit.user_code.arrays import site_arrays
from mpilv.jit.user_code.facades import maker
from mpilv.jit.user_code.program import Program, by_program
from mpilv.lattice.border_bands import bands_of, fill_bands
from mpilv.lattice.picks import BATCH
from mpilv.lattice.stencils import Stencil
from mpilv.schedules import steps
from mpilv.schedules.copies import Copy, carry, copy_storage
from mpilv.schedules.sequential import protocol
from mpilv.schedules.steps import DRAWS_PER_CALL, Context

# When to pause, which changes nothing. In draws: a pick's cost, what the last `after_step` is still
# to be charged, and all that this call has done.
PACE = record_type(cost=0, owed=0, work=0)
_AHEAD = 8


class KernelRules(NamedTuple):
    tag: np.ndarray  # of the program
    values: np.ndarray  # a record for each phase and class
    shared: np.ndarray  # one for each phase, of the values that do not differ by class
    classes: np.ndarray | None  # of the sites; a type of its own keeps other loops free of them
    phase: int
    picks: float  # in a step
    pace: np.ndarray  # of one entry
    stencil: Stencil
    sides: tuple[int, ...]
    walls: tuple[bool, ...]
    few: tuple[int, ...]


class Sites(NamedTuple):
    states: np.ndarray
    counts: np.ndarray  # by state
    fields: tuple[np.ndarray, ...]
    time: np.ndarray  # of one entry
    everything: np.ndarray  # the bytes that hold all of the above
    words: np.ndarray  # a random word for each pick of the batch
    bands: Record


@by_program
def arguments(
    tag: np.ndarray, sites: Sites, geometry: Geometry, stream: np.ndarray, row: Record
) -> Any:
    """`lattice`, `random` and `values`."""


@by_program
def pick(tag: np.ndarray, given: Any, site: int) -> None: ...


@by_program
def start(tag: np.ndarray, given: Any, site: int) -> None: ...


@by_program
def after_step(tag: np.ndarray, given: Any, shared: Record) -> None: ...


def link(program: Program, species: int, fields: dict[str, str], values: dict[str, bool]) -> None:
    """Give the functions above their versions for a program. `values` are True if by class."""
    lattice_of = maker(Lattice, site_arrays(species, fields) | {"time": None})
    random_of, values_of = maker(Random, {}), maker(Values, dict.fromkeys(values))
    shared = dict.fromkeys(name for name, by_class in values.items() if not by_class)
    shared_of = maker(SharedValues if any(values.values()) else Values, shared)

    def given(tag: Any, sites: Any, geometry: Any, stream: Any, row: Any) -> Any:
        parts = (sites.states, sites.counts) + sites.fields + (sites.time[0], geometry)  # noqa: RUF005
        return lattice_of(parts), random_of((stream,)), values_of(row)

    def on_site(function: Any) -> Any:
        def call(tag: Any, given: Any, site: Any) -> None:
            function(given[0], site, given[1], given[2])

        return call if function else lambda tag, given, site: None

    def at_end(tag: Any, given: Any, shared: Any) -> None:
        last(given[0], given[1], shared_of(shared))

    last: Any = program.entries.get("after_step")
    program.provide("arguments", given)
    program.provide("pick", on_site(program.entries.get("pick")))
    program.provide("start", on_site(program.entries.get("start")))
    program.provide("after_step", at_end if last else lambda tag, given, shared: None)


@inlined
def _given(rules: KernelRules, sites: Sites, context: Context, habitat: int) -> Any:
    box, links, bands = context.box, context.links, bands_of(sites.bands)
    sides, walls, few = rules.sides, rules.walls, rules.few
    geometry = Geometry(box, links, rules.stencil, len(sites.states), sides, walls, bands, few)
    return arguments(rules.tag, sites, geometry, context.stream, rules.values[rules.phase, habitat])


@outlined
def _class_of(classes: np.ndarray | None, site: int) -> int:
    return 0 if classes is None else classes[site]


@kernel
def prepare_bands(bands: Record, box: Record, reach: int) -> None:
    """Where no offsets lead to the neighbours, no site is interior."""
    fill_bands(bands, box, reach)
    if box.well_mixed:
        bands.factor[2], bands.shift[2], bands.width[2] = 0, 0, 1


@kernel
def start_sites(rules: KernelRules, sites: Sites, context: Context, count: int) -> None:
    """Call `start` on the open ones among the first so many."""
    seed_single(context.stream, context.key, START, 1, 0)
    for site in range(count):
        if sites.states[site] >= 0:
            given = _given(rules, sites, context, _class_of(rules.classes, site))
            start(rules.tag, given, site)


@version_of(steps.in_phase, KernelRules)
def _in_phase(rules: KernelRules, phase: int) -> KernelRules:
    tag, values, shared, classes, _, picks, pace, stencil, sides, walls, few = rules
    return KernelRules(tag, values, shared, classes, phase, picks, pace, stencil, sides, walls, few)


@version_of(protocol.begin_step, KernelRules)
def _begin_step(rules: KernelRules, sites: Sites, context: Context) -> int:
    """A step without picks has an idle one, in which the loop can pause."""
    if rules.picks % 1:
        return rounded_at_random(context.stream, rules.picks)
    return max(1, int(rules.picks))


@outlined
def _call_picks(
    rules: KernelRules,
    sites: Sites,
    context: Context,
    classes: np.ndarray | None,
    first: int,
    end: int,
) -> None:
    """Those entries of the batch. One that falls on a blocked site does nothing."""
    never_inline()  # The callers' vectors would be fetched again after each call that a pick makes.
    given, states, words = _given(rules, sites, context, 0), sites.states, sites.words
    for entry in range(first, end):
        prefetch_near(states, high_product(words[u64(entry + _AHEAD)], u64(len(states))))
        site = high_product(words[u64(entry)], u64(len(states)))
        if states[site] >= 0:
            if classes is not None:
                given = _given(rules, sites, context, classes[site])
            pick(rules.tag, given, np.int64(site))


@version_of(protocol.make_picks, KernelRules)
def _make_picks(rules: KernelRules, sites: Sites, context: Context) -> int:
    step, pace = context.step, rules.pace[0]
    if step.cursor == BATCH:
        fill_words(context.stream, sites.words[:BATCH])
        step.cursor = 0
    count = min(BATCH - step.cursor, step.left, DRAWS_PER_CALL // pace.cost)
    if rules.picks:
        _call_picks(rules, sites, context, rules.classes, step.cursor, step.cursor + count)
    step.cursor += count
    step.left -= count
    work, pace.owed = count * pace.cost + pace.owed, 0
    pace.work += work
    return work


@version_of(protocol.end_step, KernelRules)
def _end_step(rules: KernelRules, sites: Sites, context: Context) -> bool:
    if not context.step.in_step:
        sites.time[0] += 1
        after_step(rules.tag, _given(rules, sites, context, 0), rules.shared[rules.phase])
        rules.pace[0].owed = len(sites.states) * rules.pace[0].cost
    for species in range(len(context.counts)):
        context.counts[species] = sites.counts[species + 1]
    return False


@version_of(copy_storage, Sites)
def _copy(sites: Sites, context: Context, copy: Copy) -> None:
    carry(copy, sites.everything, len(sites.everything))
