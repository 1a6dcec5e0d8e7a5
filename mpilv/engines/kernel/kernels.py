"""The loops that call a user's functions."""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64 as u64

from mpilv.engines.kernel.given import Geometry, Lattice, Layout, Random, SharedValues, Values
from mpilv.jit.compiling import inlined, kernel, outlined, version_of
from mpilv.jit.intrinsics import assume, from_entry, never_inline, prefetch_near
from mpilv.jit.records import Record, record_type
from mpilv.jit.streams import START, Word, fill_words, rounded_at_random, seed_single
from mpilv.jit.user_code.arrays import site_arrays
from mpilv.jit.user_code.facades import maker
from mpilv.jit.user_code.program import Program, by_program
from mpilv.lattice.border_bands import bands_of, fill_zones, find_zones
from mpilv.lattice.neighbours import Links
from mpilv.lattice.picks import BATCH, BATCH_ROOM, site_of
from mpilv.schedules import steps
from mpilv.schedules.copies import Copy, carry, copy_storage
from mpilv.schedules.sequential import protocol
from mpilv.schedules.steps import DRAWS_PER_CALL, Context

# When to pause, which changes nothing. In draws: a pick's cost, what the last `after_step` is still
# to be charged, and all that this call has done.
PACE = record_type(cost=0, owed=0, work=0)
_AHEAD, _NO_PICK = 8, (-1, 0)


class KernelRules(NamedTuple):
    tag: np.ndarray  # of the program
    values: np.ndarray  # a record for each phase and class
    shared: np.ndarray  # one for each phase, of the values that do not differ by class
    classes: np.ndarray | None  # of the sites; a type of its own keeps other loops free of them
    phase: int
    picks: float  # in a step
    pace: np.ndarray  # of one entry
    layout: Layout


class Sites(NamedTuple):
    states: np.ndarray
    counts: np.ndarray  # by state
    fields: tuple[np.ndarray, ...]
    time: np.ndarray  # of one entry
    everything: np.ndarray  # the bytes that hold all of the above
    words: np.ndarray  # a random word for each pick of the batch
    ahead: np.ndarray  # the sites that those pick; and from BATCH_ROOM on, their zones
    bands: Record
    zone_moves: np.ndarray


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
def _given(
    rules: KernelRules, sites: Sites, context: Context, habitat: int, picked: tuple[Word, Word]
) -> Any:
    bands = bands_of(sites.bands)
    geometry = Geometry(context.box, context.links, rules.layout, bands, sites.zone_moves, picked)
    return arguments(rules.tag, sites, geometry, context.stream, rules.values[rules.phase, habitat])


@outlined
def _class_of(classes: np.ndarray | None, site: Word) -> int:
    return 0 if classes is None else classes[site]


@kernel
def prepare_zones(bands: Record, moves: np.ndarray, box: Record, links: Links, reach: int) -> None:
    """Where no offsets lead to the neighbours, no site is interior."""
    fill_zones(bands, moves, box, links, reach)
    if box.well_mixed:
        bands.factor[2], bands.shift[2], bands.width[2] = 0, 0, 1


@kernel
def start_sites(rules: KernelRules, sites: Sites, context: Context, count: int) -> None:
    """Call `start` on the open ones among the first so many."""
    seed_single(context.stream, context.key, START, 1, 0)
    for site in range(count):
        if sites.states[site] >= 0:
            given = _given(rules, sites, context, _class_of(rules.classes, site), _NO_PICK)
            start(rules.tag, given, site)


@version_of(steps.in_phase, KernelRules)
def _in_phase(rules: KernelRules, phase: int) -> KernelRules:
    tag, values, shared, classes, _, picks, pace, layout = rules
    return KernelRules(tag, values, shared, classes, phase, picks, pace, layout)


@version_of(protocol.begin_step, KernelRules)
def _begin_step(rules: KernelRules, sites: Sites, context: Context) -> int:
    """A step without picks has an idle one, in which the loop can pause."""
    if rules.picks % 1:
        return rounded_at_random(context.stream, rules.picks)
    return max(1, int(rules.picks))


@outlined
def _call_picks(rules: KernelRules, sites: Sites, context: Context, first: int, count: int) -> None:
    """Those entries of the batch. One that falls on a blocked site does nothing."""
    never_inline()  # The callers' vectors would be fetched again after each call that a pick makes.
    states, words = sites.states, from_entry(sites.words, first)
    ahead, zones = from_entry(sites.ahead, 0), from_entry(sites.ahead, BATCH_ROOM)
    for k in range(count):
        ahead[k] = site_of(words[k], len(states))
    if len(rules.layout.zoned):
        find_zones(sites.bands, sites.zone_moves, ahead, count, zones)
    # A pick is read early, so that it is at hand after a branch that was guessed wrongly.
    following = np.int64(ahead[0]), np.int64(zones[0])
    for k in range(count):
        prefetch_near(states, ahead[k + _AHEAD])
        picked = site, _ = following
        following = np.int64(ahead[k + 1]), np.int64(zones[k + 1])
        assume(u64(site) < u64(len(states)))
        if states[site] >= 0:
            habitat = _class_of(rules.classes, site)
            pick(rules.tag, _given(rules, sites, context, habitat, picked), site)


@version_of(protocol.make_picks, KernelRules)
def _make_picks(rules: KernelRules, sites: Sites, context: Context) -> int:
    step, pace = context.step, rules.pace[0]
    if step.cursor == BATCH:
        fill_words(context.stream, sites.words[:BATCH])
        step.cursor = 0
    count = min(BATCH - step.cursor, step.left, DRAWS_PER_CALL // pace.cost)
    if rules.picks:
        _call_picks(rules, sites, context, step.cursor, count)
    step.cursor += count
    step.left -= count
    work, pace.owed = count * pace.cost + pace.owed, 0
    pace.work += work
    return work


@version_of(protocol.end_step, KernelRules)
def _end_step(rules: KernelRules, sites: Sites, context: Context) -> bool:
    if not context.step.in_step:
        sites.time[0] += 1
        after_step(rules.tag, _given(rules, sites, context, 0, _NO_PICK), rules.shared[rules.phase])
        rules.pace[0].owed = len(sites.states) * rules.pace[0].cost
    for species in range(len(context.counts)):
        context.counts[species] = sites.counts[species + 1]
    return False


@version_of(copy_storage, Sites)
def _copy(sites: Sites, context: Context, copy: Copy) -> None:
    carry(copy, sites.everything, len(sites.everything))
