"""What a pick does in 32 lanes of predators and prey.

A site has both counts in one byte if they fit, and else a plane for each; that changes no result.
A pick takes one byte for a birth and a death, one for the catch and, by individual, one more.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64 as u64

from mpilv.engines.seasonal import culling
from mpilv.jit.byte_lanes import (
    BYTE_LANES,
    TABLE,
    all_bytes,
    lanes_of,
    less,
    load_bytes,
    load_table,
    look_up,
    lower,
    unequal,
    where,
    widened,
)
from mpilv.jit.compiling import inlined, outlined, version_of
from mpilv.jit.intrinsics import copy_values, lowest_bit, never_inline, rarely
from mpilv.jit.simd import Vector, store
from mpilv.jit.streams import Word
from mpilv.schedules import steps
from mpilv.schedules.bundled import protocol
from mpilv.schedules.bundled.protocol import GROUP, Bundle, may_pick, next_bytes, pair_of
from mpilv.schedules.bundled.rounding import SHARED_BITS, Rounded, limits_start, variant_of

# Rows of the bundle's memory. A lane's places on a site are a power of 2, at least what any holds.
# After them, each lane has a table of its last step's capacities.
_LAST_PLACE, _LAST_CAPACITIES = 0, BYTE_LANES
_1 = np.uint64(1)


class CountRules(NamedTuple):
    limits: Rounded  # by variant: four tables, each with one limit in all its entries
    capacities: np.ndarray  # by variant, a table: entry 1 unless sites say otherwise
    catches: Rounded  # table k: by the prey, the limit for catching more than k
    guide: np.ndarray  # to their roundings
    tails: np.ndarray  # the same unrounded, by the prey and k, for more prey than a table has
    sure_catches: np.ndarray  # by the prey and a lane's byte: caught whatever the shared bits
    by_place: bool  # whether sites have a last plane that does
    by_individual: bool
    culls: bool
    needs_more_shared: bool = True


@version_of(steps.in_phase, CountRules)
def _in_variant(rules: CountRules, variant: int) -> CountRules:
    events, catches = variant_of(rules.limits, variant), variant_of(rules.catches, 0)
    return CountRules(events, rules.capacities[variant], catches, *rules[3:])


@inlined
def _counts_at(cells: np.ndarray, at: Word, wide: bool) -> tuple[Vector, Vector]:
    cell = load_bytes(cells, at)
    return (cell, load_bytes(cells, at + u64(BYTE_LANES))) if wide else (cell & 15, cell >> 4)


@inlined
def _is_wide(rules: CountRules, bundle: Bundle) -> bool:
    return bundle.planes - rules.by_place == 2


@version_of(protocol.begin_lane, CountRules)
def _begin_lane(rules: CountRules, bundle: Bundle, lane: int) -> int:
    if rules.culls:
        _cull(rules, bundle, lane)
    return bundle.counts[lane, 0] + bundle.counts[lane, 1]


@outlined
def _cull(rules: CountRules, bundle: Bundle, lane: int) -> None:
    cells, size = bundle.cells[lane:], bundle.planes * BYTE_LANES
    places = cells[size - BYTE_LANES :] if rules.by_place else cells[:0]
    sites = culling.Sites(cells, places, u64(size), u64(BYTE_LANES * _is_wide(rules, bundle)))
    last, first = bundle.memory[_LAST_CAPACITIES + lane * TABLE :], 0 if rules.by_place else 1
    old, new = last[first:], rules.capacities[first:]
    predators, prey = culling.cull(sites, old, new, bundle.streams[lane], None)
    bundle.counts[lane, 0] -= predators
    bundle.counts[lane, 1] -= prey
    copy_values(last, 0, rules.capacities, 0, TABLE)


@inlined
def _last_place(count: Vector, last: Vector) -> Vector:
    """Doubles the places of the lanes in which `count` may not fit any more."""
    return last | (last + last + 1) & lower(last, count)


@version_of(protocol.begin_step, CountRules)
def _begin_step(rules: CountRules, bundle: Bundle) -> None:
    if rules.by_individual:
        most, last = all_bytes(0), all_bytes(0)
        for at in range(0, len(bundle.cells), bundle.planes * BYTE_LANES):
            predators, prey = _counts_at(bundle.cells, u64(at), _is_wide(rules, bundle))
            most = where(lower(most, predators + prey), predators + prey, most)
        for _ in range(8):
            last = _last_place(most - 1 & unequal(most, 0), last)
        store(bundle.memory, _LAST_PLACE, last)


@version_of(protocol.begin_timed_lane, CountRules)
def _begin_timed_lane(rules: CountRules, bundle: Bundle, lane: int) -> float:
    """It gets places for any capacity at once, since doubling them would slow its clock."""
    last = np.int64(bundle.memory[_LAST_PLACE + lane]) * rules.by_individual
    for capacity in rules.capacities[: TABLE * rules.by_individual]:
        while last + 1 < capacity:
            last += last + 1
    bundle.memory[_LAST_PLACE + lane] = last
    return (last + 1) * 256 / 255  # See the catch's byte in `_pick_group`.


@outlined
def _catch_of_many(rules: CountRules, scratch: np.ndarray, lanes: Word, shared: Word) -> None:
    """For those lanes. `scratch` has a row each of their catch, their prey and their bytes."""
    never_inline()
    while lanes:
        lane, lanes = lowest_bit(lanes), lanes & lanes - _1
        prey, byte = scratch[u64(BYTE_LANES) + lane], scratch[u64(2 * BYTE_LANES) + lane] ^ u64(128)
        caught, number = u64(rules.sure_catches[prey, byte]), byte << u64(SHARED_BITS) | shared
        while number < rules.tails[prey, caught]:
            caught += _1
        scratch[lane] = caught


@inlined
def _catch(
    rules: CountRules, bundle: Bundle, k: Word, byte: Vector, prey: Vector, wide: bool
) -> Vector:
    """The number of tails of the binomial distribution that lie above a lane's uniform number."""
    shared, limits = bundle.order.more_shared[k], rules.catches.limits
    start = limits_start(rules.catches, rules.guide, shared)
    few = prey & lower(prey, TABLE) if wide else prey
    caught = more = all_bytes(0)
    for _ in range(3):
        more = less(byte, look_up(load_table(limits, start), few))
        caught, start = caught - more, start + u64(TABLE)
    while rarely(lanes_of(more) != 0):
        more = less(byte, look_up(load_table(limits, start), few))
        caught, start = caught - more, start + u64(TABLE)
    if wide and lanes_of(unequal(prey, few)):
        store(bundle.scratch, 0, caught)
        store(bundle.scratch, BYTE_LANES, prey)
        store(bundle.scratch, 2 * BYTE_LANES, byte)
        _catch_of_many(rules, bundle.scratch, lanes_of(unequal(prey, few)), shared)
        return load_bytes(bundle.scratch, 0)
    return caught


@inlined
def _pick_group(
    rules: CountRules, bundle: Bundle, first: Word, own: Any, quota: Vector, case: tuple[bool, ...]
) -> tuple[Any, Vector]:
    """A lane that skips a pick, or finds nobody, has no role in it and so changes nothing."""
    cells, limits, last = bundle.cells, rules.limits.limits, load_bytes(bundle.memory, _LAST_PLACE)
    wide, by_place, by_individual = case
    capacities, capacity = load_table(rules.capacities, 0), all_bytes(rules.capacities[1])
    for k in range(u64(GROUP)):
        (site, neighbour), start = pair_of(bundle, first, k), u64(bundle.order.limits[first + k])
        event, own = next_bytes(own)
        byte, own = next_bytes(own)
        # The catch's chances are shares of 255 values, so the last one skips the pick.
        taken = less(event, load_table(limits, start + u64(3 * TABLE)))
        taken = taken & less(byte, 127) & may_pick(bundle, site) & unequal(quota, 0)
        predators, prey = _counts_at(cells, site, wide)
        if by_individual:
            place, own = next_bytes(own)
            hunts = taken & lower(place & last, predators)
            breeds = taken & lower(place & last, predators + prey) ^ hunts
        else:
            hunts, breeds = taken & unequal(predators, 0), taken & unequal(prey, 0)
        quota = quota + (hunts | breeds)

        other_predators, other_prey = _counts_at(cells, neighbour, wide)
        caught = _catch(rules, bundle, first + k, byte, other_prey & hunts, wide)
        if by_place:
            numbers = load_bytes(cells, neighbour + u64((1 + wide) * BYTE_LANES))
            capacity = look_up(capacities, numbers)
        total = other_predators + other_prey
        has_room = lower(total, capacity) if wide else less(total, capacity)
        born = breeds & less(event, load_table(limits, start + u64(TABLE))) & has_room
        dies = less(event, load_table(limits, start + u64(2 * TABLE)))
        dies = hunts & (dies ^ less(event, load_table(limits, start)))
        if by_individual:
            last = _last_place(total & born, last)
        store(cells, site, load_bytes(cells, site) + dies)
        if not wide:
            store(cells, neighbour, load_bytes(cells, neighbour) + caught - (caught + born << 4))
        else:
            store(cells, neighbour, other_predators + caught)
            store(cells, neighbour + u64(BYTE_LANES), other_prey - caught - born)
    store(bundle.memory, _LAST_PLACE, last)
    return own, quota


@version_of(protocol.react, CountRules)
def _react(rules: CountRules, bundle: Bundle, first: Word, own: Any, quota: Vector) -> Any:
    """The commonest cases get a copy of the loop in which they are constant."""
    case = _is_wide(rules, bundle), rules.by_place, rules.by_individual
    if case[0] or case[2]:
        return _pick_group(rules, bundle, first, own, quota, case)
    if rules.by_place:
        return _pick_group(rules, bundle, first, own, quota, (False, True, False))
    return _pick_group(rules, bundle, first, own, quota, (False, False, False))


@version_of(protocol.count_two, CountRules)
def _count_two(rules: CountRules, bundle: Bundle, first: Word, sites: int, species: int) -> Any:
    both = prey = all_bytes(0)
    size = u64(bundle.planes * BYTE_LANES)
    if not _is_wide(rules, bundle):
        for k in range(u64(sites)):
            cells = load_bytes(bundle.cells, (first + k) * size)
            both, prey = both + cells, prey + (cells >> 4)
        return widened(both - (prey << 4)), widened(prey)
    sums = widened(both), widened(both)
    for k in range(u64(sites)):
        predators, prey = _counts_at(bundle.cells, (first + k) * size, True)
        sums = sums[0] + widened(predators), sums[1] + widened(prey)
    return sums
