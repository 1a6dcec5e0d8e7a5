"""What a pick does in 32 lanes of one individual per site.

A cell is its state times the number of classes of site, plus its class. The two cells give a
pair's number. The first of the pair's outcomes whose limit is above the lane's byte happens, and
its changes are added to the cells. If there is none, the lane skips the pick.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64 as u64

from mpilv.engines.one_per_site.tables import SHARES
from mpilv.jit.binomial import quick_binomial
from mpilv.jit.byte_lanes import (
    BYTE_LANES,
    TABLE,
    all_bytes,
    equal,
    fetch_rows,
    lanes_of,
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
from mpilv.jit.intrinsics import rarely
from mpilv.jit.simd import Vector, store
from mpilv.jit.streams import Word
from mpilv.schedules import steps
from mpilv.schedules.bundled import protocol
from mpilv.schedules.bundled.protocol import (
    GROUP,
    Bundle,
    may_pick,
    next_bytes,
    pair_of,
    sites_of,
    spend,
)
from mpilv.schedules.bundled.rounding import Rounded, variant_of

ROOM = 6  # bytes for each limit of a table in rows, which leaves some to read past its end


class Counting(NamedTuple):
    """Of individuals, and of a step's picks."""

    ones: np.ndarray  # for few cells: a table for each two species
    classes: int
    picks_per_step: int  # 0 if a step is one pick per individual
    share: int


class LaneRules(NamedTuple):
    """If the tables are `in_vectors`, they are chained, and go by outcome and pair.

    Else `limits` has rows of 8 bytes, by two outcomes and pair: each one's limit and changes.
    Where the limits are unrounded, it has those of `changes_by_whole_rows`.
    """

    limits: Rounded
    changes: np.ndarray  # by variant: of both cells, in one byte
    places: np.ndarray  # three tables by cell: its row, its column, and where its row begins
    counting: Counting
    cells: int
    columns: int
    merges: bool  # whether any cells share a row or a column
    outcomes: int
    pairs: int
    in_vectors: bool
    needs_more_shared: bool = False


@version_of(steps.in_phase, LaneRules)
def _in_variant(rules: LaneRules, variant: int) -> LaneRules:
    return LaneRules(variant_of(rules.limits, variant), rules.changes[variant], *rules[2:])


@version_of(protocol.begin_lane, LaneRules)
def begin_lane(rules: LaneRules, bundle: Bundle, lane: int) -> int:
    picks, share = rules.counting.picks_per_step, rules.counting.share
    for species in range(0 if picks else bundle.counts.shape[1]):
        picks += bundle.counts[lane, species]
    if share == SHARES:
        return picks
    return quick_binomial(bundle.streams[lane], picks, share, SHARES)


@inlined
def look_up_chained(tables: np.ndarray, start: Word, pair: Vector, pairs: int) -> Vector:
    """Tables past a lane's own give it 0, and those up to its own add up to its entry."""
    found = look_up(load_table(tables, start), pair)
    for skipped in range(TABLE, pairs, TABLE):
        found = found ^ look_up(load_table(tables, start + u64(skipped)), pair - skipped)
    return found


@inlined
def _react_in_vectors(
    rules: LaneRules,
    bundle: Bundle,
    first: Word,
    own: Any,
    quota: Vector,
    outcomes: int,
    pairs: int,
) -> tuple[Any, Vector]:
    """No branch depends on a lane, and a lane whose quota is spent adds nothing to its cells."""
    cells, limits = bundle.cells, rules.limits.limits
    rows, columns = load_table(rules.places, 512), load_table(rules.places, 256)
    for k in range(u64(GROUP)):
        (site, neighbour), start = pair_of(bundle, first, k), u64(bundle.order.limits[first + k])
        here, there = load_bytes(cells, site), load_bytes(cells, neighbour)
        pair = look_up(rows, here) + look_up(columns, there)
        byte, own = next_bytes(own)
        row = u64((outcomes - 1) * pairs)
        taken = less(byte, look_up_chained(limits, start + row, pair, pairs))
        taken, quota = spend(quota, taken & may_pick(bundle, site))
        change = look_up_chained(rules.changes, row, pair, pairs)
        for _ in range(outcomes - 1):
            row -= u64(pairs)
            below = less(byte, look_up_chained(limits, start + row, pair, pairs))
            change = where(below, look_up_chained(rules.changes, row, pair, pairs), change)
        change = change & taken
        store(cells, site, here + change & 15)
        store(cells, neighbour, there + (change >> 4) & 15)
    return own, quota


@inlined
def _note_pair(rules: LaneRules, scratch: np.ndarray, k: Word, here: Vector, there: Vector) -> None:
    """Pick k has four rows of the scratch: two of its pair's number, and its two cells."""
    at = k * u64(4 * BYTE_LANES)
    store(scratch, at + u64(2 * BYTE_LANES), here)
    store(scratch, at + u64(3 * BYTE_LANES), there)
    if rules.merges:
        here = look_up_any(rules.places, 0, here, rules.cells)
        there = look_up_any(rules.places, 256, there, rules.cells)
    store(scratch, at, widened(here) * rules.columns + widened(there))


@inlined
def changes_by_whole_rows(
    table: tuple[np.ndarray, int, int], places: np.ndarray, index: Word, shared: Word, byte: Vector
) -> tuple[Vector, Vector, Vector]:
    """Of both cells, and in which lanes any outcome happens. The lanes' entries stand in `places`.

    Many rates would round in too many ways. So each outcome has a row of 8 bytes for each entry,
    with all four bytes of its limit and then its changes.
    """
    (rows, outcomes, entries), shared = table, shared ^ u64(0x808080)
    number = all_bytes(shared), all_bytes(shared >> u64(8)), all_bytes(shared >> u64(16)), byte
    moves = others = happens = all_bytes(0)
    for k in range(outcomes - 1, -1, -1):
        row, below = fetch_rows(rows, 8 * k * entries, places, index), all_bytes(0)
        for place in range(4):
            below = less(number[place], row[place]) | equal(number[place], row[place]) & below
        moves, others = where(below, row[4], moves), where(below, row[5], others)
        happens = happens | below
    return moves, others, happens


@inlined
def _react_by_rows(
    rules: LaneRules, bundle: Bundle, first: Word, own: Any, quota: Vector
) -> tuple[Any, Vector]:
    """The same on tables of any size, from which each lane fetches two outcomes at a time.

    Pairs are numbered ahead, and again if a pick has changed them, so that no fetch has to wait.
    """
    cells, entries, scratch, order = bundle.cells, rules.limits.limits, bundle.scratch, bundle.order
    pairs = scratch.view(np.uint16)
    for k in range(u64(GROUP)):
        site, neighbour = sites_of(bundle, first + k)
        _note_pair(rules, scratch, k, load_bytes(cells, site), load_bytes(cells, neighbour))
    for k in range(u64(GROUP)):
        (site, neighbour), start = pair_of(bundle, first, k), np.int64(order.limits[first + k])
        here, there, at = load_bytes(cells, site), load_bytes(cells, neighbour), k * u64(128)
        moved = here ^ load_bytes(scratch, at + u64(64)) | there ^ load_bytes(scratch, at + u64(96))
        if rarely(lanes_of(unequal(moved, 0)) != 0):
            _note_pair(rules, scratch, k, here, there)
        byte, own = next_bytes(own)
        taken = moves = others = all_bytes(0)
        if rules.limits.size:
            for couple in range(rules.outcomes - 1 >> 1, -1, -1):
                row = start * ROOM + 8 * couple * rules.pairs
                two = fetch_rows(entries, row, pairs, at >> u64(1))
                earlier, later = less(byte, two[0]), less(byte, two[3])
                moves = where(earlier, two[1], where(later, two[4], moves))
                others = where(earlier, two[2], where(later, two[5], others))
                taken = taken | later
        else:
            moves, others, taken = changes_by_whole_rows(
                (entries, rules.outcomes, rules.pairs), pairs, at >> u64(1), u64(start), byte
            )
        taken, quota = spend(quota, taken & may_pick(bundle, site))
        store(cells, site, here + (moves & taken))
        store(cells, neighbour, there + (others & taken))
    return own, quota


@version_of(protocol.react, LaneRules)
def _react(rules: LaneRules, bundle: Bundle, first: Word, own: Any, quota: Vector) -> Any:
    if not rules.in_vectors:
        return _react_by_rows(rules, bundle, first, own, quota)
    # The commonest sizes get a copy of the loop in which they are constants.
    outcomes, pairs = rules.outcomes, rules.pairs
    if outcomes == 2 and pairs == TABLE:
        return _react_in_vectors(rules, bundle, first, own, quota, 2, TABLE)
    if outcomes == 3 and pairs == TABLE:
        return _react_in_vectors(rules, bundle, first, own, quota, 3, TABLE)
    if outcomes == 2 and pairs == 2 * TABLE:
        return _react_in_vectors(rules, bundle, first, own, quota, 2, 2 * TABLE)
    if outcomes == 2 and pairs == 4 * TABLE:
        return _react_in_vectors(rules, bundle, first, own, quota, 2, 4 * TABLE)
    if outcomes == 3 and pairs == 4 * TABLE:
        return _react_in_vectors(rules, bundle, first, own, quota, 3, 4 * TABLE)
    if pairs == TABLE:
        return _react_in_vectors(rules, bundle, first, own, quota, outcomes, TABLE)
    if pairs == 2 * TABLE:
        return _react_in_vectors(rules, bundle, first, own, quota, outcomes, 2 * TABLE)
    return _react_in_vectors(rules, bundle, first, own, quota, outcomes, pairs)


@version_of(protocol.count_two, LaneRules)
def count_two(rules: LaneRules, bundle: Bundle, first: Word, sites: int, species: int) -> Any:
    both = own = all_bytes(0)
    if rules.cells <= TABLE:  # The two are counted in the halves of one byte.
        ones = load_table(rules.counting.ones, species // 2 * TABLE)
        for k in range(u64(sites)):
            both = both + look_up(ones, load_bytes(bundle.cells, (first + k) * u64(BYTE_LANES)))
        return both & 15, both >> 4
    # The first species' lowest cell is moved to the lowest signed byte.
    classes = rules.counting.classes
    shift = 128 - (species + 1) * classes
    for k in range(u64(sites)):
        cells = load_bytes(bundle.cells, (first + k) * u64(BYTE_LANES)) + shift
        both, own = both - less(cells, 2 * classes - 128), own - less(cells, classes - 128)
    return own, both - own
