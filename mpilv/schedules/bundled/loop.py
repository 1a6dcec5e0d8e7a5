"""The compiled loop of the bundled schedule.

Each step's order of picks and the lanes' bytes come from seeds that belong to the bundle and the
step. A lane takes picks from that order until it has had its quota. So what it does depends
neither on the other lanes nor on where the loop pauses.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64 as u64

from mpilv.jit.byte_lanes import (
    BYTE_LANES,
    add_to,
    lanes_of,
    load_bytes,
    load_words,
    take_from,
    unequal,
)
from mpilv.jit.compiling import inlined, kernel, outlined
from mpilv.jit.intrinsics import copy_values, never_inline, prefetch_near
from mpilv.jit.records import Record, record_type
from mpilv.jit.simd import LANES, Vector, store, where_equal
from mpilv.jit.streams import Word, fill_words, load_lanes, store_lanes, xoshiro
from mpilv.lattice.picks import Geometry, geometry_of, next_picks
from mpilv.schedules import steps
from mpilv.schedules.bundled import protocol
from mpilv.schedules.bundled.protocol import AHEAD, BURST, GROUP, RING, UNIT, Bundle, VectorRules
from mpilv.schedules.bundled.rounding import SHARED_BITS, limits_starts
from mpilv.schedules.bundled.translations import Torus
from mpilv.schedules.steps import presence

SEED_WORDS = 4 * LANES + 16  # the states for the order, and for the lanes' bytes
BLOCK = 15 * GROUP  # picks between two looks at the quotas, which must fit a byte
_PICKS_PER_CALL = 2**21
PIECE = 17 * BURST  # sites whose number fits a byte, and that stay in the cache for all species

STEP = record_type(
    in_step=0, phase=0, cursor=0, fatal_species=0, left=BYTE_LANES, phases=BYTE_LANES
)


class LoopState(NamedTuple):
    torus: Torus
    step: Record
    master: np.ndarray  # the stream from which each step takes its `seeds`
    seeds: np.ndarray
    states: np.ndarray  # of the generators that the seeds started
    quotas: np.ndarray  # for one block: what each lane was given, and what it has left
    sums: np.ndarray  # by species and lane, while counting


@inlined
def _draw_group(
    rules: VectorRules,
    bundle: Bundle,
    first: Word,
    states: np.ndarray,
    geometry: Geometry,
    torus: Torus,
) -> None:
    site, other, uniform, _, state = next_picks(
        load_lanes(states), geometry, torus.box, torus.table
    )
    if not torus.translated:
        other = where_equal(other, site, torus.box.sites, other)
    store_lanes(states, note_group(rules, bundle, first, (site, other, uniform), state))


@inlined
def note_group(rules: VectorRules, bundle: Bundle, first: Word, picks: Any, state: Any) -> Any:
    """Put sites, neighbours and uniform numbers into the ring. Return the generators' state."""
    site, neighbour, uniform = picks
    order, size = bundle.order, bundle.planes * BYTE_LANES // UNIT
    store(order.site, first, site * size)
    store(order.neighbour, first, neighbour * size)
    store(order.limits, first, limits_starts(rules.limits, uniform >> 32 - SHARED_BITS))
    if rules.needs_more_shared:
        words, state = xoshiro(state)
        store(order.more_shared, first, words & (2**SHARED_BITS - 1) * (2**32 + 1))
    return state


@inlined
def react_to_group(
    rules: VectorRules, bundle: Bundle, first: Word, states: np.ndarray, quota: Vector
) -> Vector:
    at = 4 * LANES
    own = (
        load_words(states, at),
        load_words(states, at + 4),
        load_words(states, at + 8),
        load_words(states, at + 12),
    )
    own, quota = protocol.react(rules, bundle, first, own, quota)
    for k in range(4):
        store(states, at + 4 * k, own[k])
    return quota


@outlined
def _run_phase(rules: VectorRules, bundle: Bundle, state: LoopState, most: int) -> int:
    """Until no lane in the phase has picks left, or `most` were drawn. Return how many were.

    The ring always holds the AHEAD picks from `cursor` on. Between groups the generators rest in
    memory, since AVX2 has registers for only one of them.
    """
    never_inline()
    step, states, quotas, torus = state.step, state.states, state.quotas, state.torus
    geometry, first = geometry_of(torus.box), step.cursor
    while step.cursor - first < most and _give_quotas(state):
        cursor, end = step.cursor, max(step.cursor, 0) + BLOCK
        while cursor < end and lanes_of(unequal(load_bytes(quotas, BYTE_LANES), 0)):
            _draw_group(rules, bundle, u64(cursor + AHEAD & RING - 1), states, geometry, torus)
            if cursor >= 0:
                quota = load_bytes(quotas, BYTE_LANES)
                quota = react_to_group(rules, bundle, u64(cursor & RING - 1), states, quota)
                store(quotas, BYTE_LANES, quota)
            cursor += GROUP
        step.cursor = cursor
        take_from(step.left, 0, load_bytes(quotas, 0) - load_bytes(quotas, BYTE_LANES))
    return step.cursor - first


@inlined
def _give_quotas(state: LoopState) -> bool:
    """To the lanes that are in the step's present phase. False if none has picks left."""
    step, quotas, given = state.step, state.quotas, 0
    phase, left, phases = step.phase, step.left, step.phases
    for lane in range(BYTE_LANES):
        quota = min(left[lane], BLOCK) if phases[lane] == phase else 0
        quotas[lane] = quotas[BYTE_LANES + lane] = quota
        given |= quota
    return given != 0


@inlined
def _next_phase(state: LoopState) -> bool:
    """Lanes in different seasons go through the step's order in turn. False once all have."""
    step = state.step
    for lane in range(BYTE_LANES):
        if step.left[lane]:
            step.phase, step.cursor = step.phases[lane], -AHEAD
            copy_values(state.states, 0, state.seeds, 0, SEED_WORDS)
            return True
    return False


@inlined
def _count_piece(
    rules: VectorRules, bundle: Bundle, first: int, end: int, sums: np.ndarray
) -> None:
    """Add to `sums`, by species and lane. The next piece is fetched meanwhile."""
    size = BYTE_LANES * bundle.planes
    for species in range(0, bundle.counts.shape[1], 2):
        own, next_one = protocol.count_two(rules, bundle, u64(first), 0, species)
        for start in range(first, end, BURST):
            if start + BURST <= end:  # This copy of the loop is unrolled.
                if not species:
                    for line in range(0, 8 * 64, 64):
                        prefetch_near(bundle.cells, (start + PIECE) * size + line)
                part = protocol.count_two(rules, bundle, u64(start), BURST, species)
            else:
                part = protocol.count_two(rules, bundle, u64(start), end - start, species)
            own, next_one = own + part[0], next_one + part[1]
        add_to(sums, species * BYTE_LANES, own)
        add_to(sums, (species + 1) * BYTE_LANES, next_one)


@outlined
def _count(rules: VectorRules, bundle: Bundle, state: LoopState) -> None:
    counts, sums, sites = bundle.counts, state.sums, state.torus.box.sites
    for k in range(len(sums)):
        sums[k] = 0
    for first in range(0, sites, PIECE):
        _count_piece(rules, bundle, first, min(first + PIECE, sites), sums)
    for lane in range(u64(BYTE_LANES)):
        for species in range(u64(counts.shape[1])):
            counts[lane, species] = sums[species * u64(BYTE_LANES) + lane]


count = kernel(_count)


@inlined
def _mask(
    bundle: Bundle, areas: np.ndarray, bit: int, piece: Bundle, span: Any, planes: int
) -> None:
    """Copy the sites of a span, with zeros outside an area. Those are empty to any engine."""
    first, size = u64(span[0]), u64(planes * BYTE_LANES)
    for k in range(u64(span[1])):
        inside = unequal(load_bytes(areas, (first + k) * u64(BYTE_LANES)) & bit, 0)
        for plane in range(u64(0), size, u64(BYTE_LANES)):
            cells = load_bytes(bundle.cells, (first + k) * size + plane)
            store(piece.cells, k * size + plane, cells & inside)


@kernel
def count_in_areas(
    rules: VectorRules, bundle: Bundle, areas: np.ndarray, scratch: np.ndarray, sums: np.ndarray
) -> None:
    """`areas` has a bit for each row of `sums`, by site and lane. `scratch` holds a PIECE."""
    sites, piece = len(areas) // BYTE_LANES, Bundle(scratch, *bundle[1:])
    for first in range(0, sites, PIECE):
        span = first, min(PIECE, sites - first)
        for area in range(len(sums)):
            if bundle.planes == 1:  # This copy of the loop is unrolled.
                _mask(bundle, areas, 1 << area, piece, span, 1)
            else:
                _mask(bundle, areas, 1 << area, piece, span, bundle.planes)
            _count_piece(rules, piece, 0, span[1], sums[area])


@kernel
def run_steps(
    all_rules: VectorRules,
    bundle: Bundle,
    state: LoopState,
    variants: np.ndarray,
    running: int,
    log: np.ndarray,
) -> int:
    """Run a step for each of `variants[lane]`, or fewer, in the lanes that have their bit set."""
    step, counts, work = state.step, bundle.counts, 0
    for done in range(variants.shape[1]):
        if not step.in_step:
            fill_words(state.master, state.seeds)
            for lane in range(BYTE_LANES):
                if running >> lane & 1:
                    step.phases[lane] = variants[min(lane, len(variants) - 1), done]
                    rules = steps.in_phase(all_rules, step.phases[lane])
                    step.left[lane] = protocol.begin_lane(rules, bundle, lane)
            protocol.begin_step(all_rules, bundle)
            step.in_step, step.phase = 1, -1
        while _give_quotas(state) or _next_phase(state):
            if work >= _PICKS_PER_CALL:
                return done
            rules = steps.in_phase(all_rules, step.phase)
            work += _run_phase(rules, bundle, state, _PICKS_PER_CALL - work)
        step.in_step = 0
        _count(all_rules, bundle, state)
        copy_values(log[done], 0, counts, 0, log[done].size)
        for lane in range(BYTE_LANES if step.fatal_species else 0):
            for species in range(counts.shape[1]):
                running &= ~(
                    (step.fatal_species >> species & 1 & (not counts[lane, species])) << lane
                )
        work += 100 + state.torus.box.sites // 4
        if work + work // (done + 1) > _PICKS_PER_CALL or not running:
            return done + 1
    return variants.shape[1]


@kernel
def find_changes(before: np.ndarray, log: np.ndarray, sites: int, found: np.ndarray) -> int:
    """List the steps and lanes at which `presence` changes. Return how many there are."""
    number = 0
    for lane in range(log.shape[1]):
        present = presence(before[lane], sites)
        for step in range(len(log)):
            earlier, present = present, presence(log[step, lane], sites)
            if present != earlier:
                found[number, 0], found[number, 1] = step, lane
                number += 1
    return number
