"""What a pick does in 32 lanes, where rates depend on the neighbours.

A random bit tells each lane which site of the shared pair is the picked one. The lane adds up a
weight for each neighbour, and that leads to the limits of the outcomes, as in `bundle_kernels`.
Every pick of a site counts, so whether a lane takes it depends on its byte alone.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64 as u64

from mpilv.engines.one_per_site import bundle_kernels
from mpilv.engines.one_per_site.bundle_kernels import (
    Counting,
    changes_by_whole_rows,
    look_up_chained,
)
from mpilv.jit.byte_lanes import (
    BYTE_LANES,
    TABLE,
    all_bytes,
    less,
    load_bytes,
    load_table,
    look_up,
    look_up_any,
    unequal,
    where,
    widened,
)
from mpilv.jit.compiling import inlined, version_of
from mpilv.jit.intrinsics import not_unrolled, prefetch_near, rarely
from mpilv.jit.simd import Vector, store
from mpilv.jit.streams import Word
from mpilv.schedules import steps
from mpilv.schedules.bundled import protocol
from mpilv.schedules.bundled.around import MOST_NEIGHBOURS
from mpilv.schedules.bundled.protocol import (
    AHEAD,
    GROUP,
    RING,
    Bundle,
    may_pick,
    next_bytes,
    sites_of,
)
from mpilv.schedules.bundled.rounding import Rounded, variant_of

ROWS, COLUMNS, WEIGHTS = 0, 256, 512  # where the tables of `by_cell` begin
# A pick fetches six cache lines. Asked for too early, they push each other out.
_CACHED_BYTES, _NEAR_AHEAD = 2**23, 6


class NeighbourRules(NamedTuple):
    """If the tables are `in_vectors`, they are chained, and `limits` goes by outcome and entry.

    Else it has 8 bytes for each: the whole limit from its lowest byte up, and the two changes.
    """

    limits: Rounded
    taken: Any  # by variant: a lane takes the pick if its byte is less
    by_cell: np.ndarray  # a first cell's row, a second one's column, and weights for each sum
    sums: np.ndarray  # of each: whether it is around the second site, and what it counts for
    by_pair: np.ndarray  # in vectors: the first entry, and both changes of each outcome
    counting: Counting
    cells: int
    ghost: int  # -1 if there is none
    neighbours: int
    both_ways: bool
    columns: int  # 0 if no rule has two sites
    pairs: int
    outcomes: int
    entries: int
    in_vectors: bool
    needs_more_shared: bool = False


@version_of(steps.in_phase, NeighbourRules)
def _in_variant(rules: NeighbourRules, variant: int) -> NeighbourRules:
    return NeighbourRules(variant_of(rules.limits, variant), rules.taken[variant], *rules[2:])


version_of(protocol.begin_lane, NeighbourRules)(bundle_kernels.begin_lane)
version_of(protocol.count_two, NeighbourRules)(bundle_kernels.count_two)


class _Shape(NamedTuple):
    """What a copy of the loop may have as constants."""

    in_vectors: bool
    neighbours: int
    both_ways: bool
    has_ghosts: bool
    columns: int
    outcomes: int
    entries: int


@inlined
def _weight(rules: NeighbourRules, shape: _Shape, table: int, cells: Vector) -> Vector:
    if shape.in_vectors:
        return look_up(load_table(rules.by_cell, table), cells)
    return look_up_any(rules.by_cell, table, cells, rules.cells)


@inlined
def _weighed(
    rules: NeighbourRules, bundle: Bundle, shape: _Shape, table: int, pair: Any, turned: Vector
) -> Vector:
    """The sum over the neighbours of a pair's first site, or in `turned` lanes of its second."""
    cells, (rows, moves), (site, other), total = bundle.cells, bundle.around, pair, all_bytes(0)
    own, others = u64(rows[site // u64(BYTE_LANES)]), u64(rows[other // u64(BYTE_LANES)])
    if rarely(own | others != 0):  # As a branch, this keeps the loads below from waiting for it.
        for k in range(u64(rules.neighbours)):
            not_unrolled()
            move = moves[own * u64(MOST_NEIGHBOURS) + k]
            found = load_bytes(cells, other + moves[others * u64(MOST_NEIGHBOURS) + k])
            found = where(turned, found, load_bytes(cells, site + move))
            total = total + _weight(rules, shape, table, found) if move else total
        return total
    for k in range(u64(shape.neighbours)):
        found = load_bytes(cells, site + moves[k])
        if shape.both_ways:
            found = where(turned, load_bytes(cells, other + moves[k]), found)
        total = total + _weight(rules, shape, table, found)
    return total


@inlined
def _changes_in_vectors(
    rules: NeighbourRules, bundle: Bundle, shape: _Shape, pick: Any, cells: Any, byte: Vector
) -> tuple[Vector, Vector]:
    (start, site, other, turned), by_pair = pick, rules.by_pair
    entry = _weighed(rules, bundle, shape, WEIGHTS, (site, other), turned)
    pair, pairs = cells[0], TABLE
    if shape.columns:
        pair, pairs = look_up(load_table(rules.by_cell, ROWS), pair), rules.pairs
        pair = pair + look_up(load_table(rules.by_cell, COLUMNS), cells[1])
        if len(rules.sums) > 1:
            entry = entry + _weighed(rules, bundle, shape, WEIGHTS + 256, (other, site), turned)
    entry = entry + look_up_chained(by_pair, u64(0), pair, pairs)
    change = others = all_bytes(0)
    for k in range(shape.outcomes - 1, -1, -1):
        at = start + u64(k * shape.entries)
        below = less(byte, look_up_chained(rules.limits.limits, at, entry, shape.entries))
        at = u64((2 * k + 1) * pairs)
        change = where(below, look_up_chained(by_pair, at, pair, pairs), change)
        if shape.columns:
            others = where(below, look_up_chained(by_pair, at + u64(pairs), pair, pairs), others)
    return change, others


@inlined
def _changes_by_rows(
    rules: NeighbourRules, bundle: Bundle, shape: _Shape, pick: Any, cells: Any, byte: Vector
) -> tuple[Vector, Vector]:
    shared, site, other, turned = pick
    pair = widened(look_up_any(rules.by_cell, ROWS, cells[0], rules.cells)) * max(shape.columns, 1)
    if shape.columns:
        pair = pair + widened(look_up_any(rules.by_cell, COLUMNS, cells[1], rules.cells))
    entry = widened(pair) * (shape.entries // rules.pairs)
    for k in range(len(rules.sums)):
        sites = (other, site) if rules.sums[k, 0] else (site, other)
        total = _weighed(rules, bundle, shape, WEIGHTS + 256 * k, sites, turned)
        entry = entry + widened(widened(total)) * rules.sums[k, 1]
    store(bundle.scratch, 0, entry)
    entries = bundle.scratch.view(np.uint32)
    table = rules.limits.limits, shape.outcomes, shape.entries
    return changes_by_whole_rows(table, entries, u64(0), shared, byte)[:2]


@inlined
def _fetch_around(bundle: Bundle, shape: _Shape, pick: Word) -> None:
    """As if no border were near."""
    (site, other), moves = sites_of(bundle, pick), bundle.around.moves
    for k in range(u64(shape.neighbours)):
        prefetch_near(bundle.cells, site + moves[k])
        prefetch_near(bundle.cells, other + moves[k])


@inlined
def _pick_group(
    rules: NeighbourRules, bundle: Bundle, first: Word, own: Any, quota: Vector, shape: _Shape
) -> tuple[Any, Vector]:
    """The top bit of `turned` is that of the present pick. A byte of it serves eight."""
    cells, turned = bundle.cells, all_bytes(0)
    ahead = u64(_NEAR_AHEAD if len(cells) <= _CACHED_BYTES else AHEAD)
    for k in range(u64(GROUP)):
        _fetch_around(bundle, shape, first + k + ahead & u64(RING - 1))
        if shape.both_ways and not k & u64(7):
            turned, own = next_bytes(own)
        byte, own = next_bytes(own)
        site, other = sites_of(bundle, first + k)
        here, there = load_bytes(cells, site), load_bytes(cells, other)
        pick = u64(bundle.order.limits[first + k]), site, other, turned
        pair = where(turned, there, here), where(turned, here, there)
        if shape.in_vectors:
            change, others = _changes_in_vectors(rules, bundle, shape, pick, pair, byte)
        else:
            change, others = _changes_by_rows(rules, bundle, shape, pick, pair, byte)
        taken = less(byte, rules.taken) & unequal(quota, 0)
        taken = taken & where(turned, may_pick(bundle, other), may_pick(bundle, site))
        if shape.has_ghosts:
            taken = taken & unequal(pair[0], rules.ghost)
        change, others, quota = change & taken, others & taken, quota + taken
        store(cells, site, here + where(turned, others, change))
        store(cells, other, there + where(turned, change, others))
        turned = turned + turned
    return own, quota


@version_of(protocol.react, NeighbourRules)
def _react(rules: NeighbourRules, bundle: Bundle, first: Word, own: Any, quota: Vector) -> Any:
    """The commonest shapes get a copy of the loop."""
    near, both = rules.neighbours, rules.both_ways
    sizes = rules.ghost >= 0, rules.columns, rules.outcomes, rules.entries
    picks = rules, bundle, first, own, quota
    if not rules.in_vectors:
        return _pick_group(*picks, _Shape(False, near, both, *sizes))
    if both and near == 4 and sizes == (False, 0, 1, TABLE):
        return _pick_group(*picks, _Shape(True, 4, True, False, 0, 1, TABLE))
    if both and near == 4:
        return _pick_group(*picks, _Shape(True, 4, True, *sizes))
    if both and near == 8:
        return _pick_group(*picks, _Shape(True, 8, True, *sizes))
    return _pick_group(*picks, _Shape(True, near, both, *sizes))
