"""A site's next state in a synchronous update.

The states that a cell can become are its outcomes. They take successive stretches of its uniform
number, whose ends follow from the rules' programs. The ends are kept in a table, under an entry
that stands for the cell and its neighbours' counts, until the season or the lattice's shares
change. So only neighbourhoods that occur are ever worked out.

A small table is also kept as planes of bytes, from which WIDE sites are decided at once. A site
whose entry is not yet known there, or whose number ties with an end, is left for `_settle`.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64 as u64

from mpilv.engines.one_per_site.kernels import count_states
from mpilv.engines.one_per_site.programs import Programs, first_count, run, see_lattice, see_rates
from mpilv.jit.byte_lanes import TABLE, WIDE, load_wide, take_wide
from mpilv.jit.compiling import inlined, outlined, version_of
from mpilv.jit.intrinsics import from_entry, lowest_bit, never_inline, prefetch, rarely
from mpilv.jit.records import Record, record_type
from mpilv.jit.simd import Vector, gather, store, top_bits, where_below, where_equal
from mpilv.jit.streams import Word
from mpilv.models.formula import LATTICE, OWN
from mpilv.models.model import ALONE, MOST_RATE
from mpilv.schedules.steps import Context
from mpilv.schedules.synchronous import protocol
from mpilv.schedules.synchronous.chances import ROUNDING
from mpilv.schedules.synchronous.draws import SPAN, fraction, piece_stream, whole_parts
from mpilv.schedules.synchronous.protocol import Piece
from mpilv.schedules.synchronous.window import NOBODY, PIECE, Window

PLANE = 256  # entries
NO_ENTRY = -1
# A transition: its program, the neighbour's state that it needs or ALONE, and its outcome.
TERM = np.dtype([(name, np.int64) for name in ("program", "second", "outcome")])
SIZES = record_type(
    class_bits=0,
    outcomes=0,
    digits=0,
    base=0,  # of the digits. A site with so many neighbours or more has no entry.
    pages=0,  # of TABLE entries in a plane; 0 if the table is too large for planes
    sees_lattice=0,
    is_full=0,  # whether every site always holds a species
)
# The table holds for one epoch.
PROGRESS = record_type(epoch=0, phase=0)
_DOUBT = 128
_LANES = np.arange(WIDE, dtype=np.uint8)


class UpdateRules(NamedTuple):
    sizes: Record
    programs: Programs
    terms: np.ndarray
    starts: np.ndarray  # of each state's terms
    flips: np.ndarray  # by outcome and cell: the bits that it changes. The last is for no change.
    entries: np.ndarray  # by cell, its first, or NO_ENTRY
    weights: np.ndarray  # by cell and what the window holds: what that adds to the entry
    by_cell: np.ndarray  # for planes, rows of TABLE: `entries`, and what each digit counts
    parts: np.ndarray  # of the picks that each move would have; empty if they are equal
    jumps: float


class UpdateStorage(NamedTuple):
    progress: Record
    table: np.ndarray  # by entry: its epoch, and the ends. The last is for sites without one.
    planes: np.ndarray  # _DOUBT if not known; then for each outcome its end's high and low bytes
    unsettled: np.ndarray  # a bit for each site of the piece
    drawn: np.ndarray  # their high bytes, and from PIECE on their low ones
    around: np.ndarray  # by state, and then for NOBODY: the neighbours, and their parts
    failed: np.ndarray  # 0, or 1 + a program that gave no rate, or -1 - a state that was too likely
    slots: np.ndarray  # of the programs, kept after a failure; and last, the sum of the rates


@version_of(protocol.begin_update, UpdateRules)
def _begin_update(rules: UpdateRules, storage: UpdateStorage, context: Context, phase: int) -> None:
    progress = storage.progress
    if rules.sizes.sees_lattice or phase != progress.phase or not progress.epoch:
        progress.epoch, progress.phase = progress.epoch + 1, phase
        storage.planes[:PLANE] = _DOUBT
        see_lattice(rules.programs, storage.slots, context.counts, context.box.open_sites)


@version_of(protocol.has_failed, UpdateRules)
def _has_failed(rules: UpdateRules, storage: UpdateStorage) -> bool:
    return storage.failed[0] != 0


@version_of(protocol.add_counts, UpdateRules)
def _add_counts(
    rules: UpdateRules, storage: UpdateStorage, cells: np.ndarray, counts: np.ndarray
) -> None:
    found, rest = storage.around[0][: len(counts) - rules.sizes.is_full], len(cells)
    count_states(cells, rules.sizes.class_bits, found)
    for species in range(len(found)):
        counts[species] += found[species]
        rest -= found[species]
    counts[-1] += rest * rules.sizes.is_full


@version_of(protocol.update_piece, UpdateRules)
def _update_piece(
    rules: UpdateRules,
    storage: UpdateStorage,
    context: Context,
    window: Window,
    clock: Record,
    piece: Piece,
) -> None:
    sizes, moves, state = rules.sizes, window.moves, piece_stream(context.stream, piece.site)
    form = sizes.digits, sizes.pages, sizes.outcomes
    if not sizes.pages:
        doubts = _leave_all(storage, piece, state)
    elif len(moves) != 4 or sizes.digits != 1 or sizes.pages != 1:
        doubts = _decide(rules, storage, window, piece, state, moves, form)
    else:  # The commonest sizes get a copy of the loop in which they are constants.
        four = moves[0], moves[1], moves[2], moves[3]
        if sizes.outcomes == 1:
            doubts = _decide(rules, storage, window, piece, state, four, (1, 1, 1))
        else:
            doubts = _decide(rules, storage, window, piece, state, four, (1, 1, sizes.outcomes))
    if rarely(doubts != 0):
        _settle(rules, storage, context, window, clock, piece, doubts)


@inlined
def _from_plane(planes: np.ndarray, plane: int, pages: int, entry: Vector) -> Vector:
    found = take_wide(planes, plane * PLANE, entry)
    for page in range(TABLE, pages * TABLE, TABLE):
        later = take_wide(planes, plane * PLANE + page, entry & TABLE - 1)
        found = where_below(entry, page, found, later)
    return found


@inlined
def _decide(
    rules: UpdateRules,
    storage: UpdateStorage,
    window: Window,
    piece: Piece,
    state: Any,
    moves: Any,
    form: tuple[int, int, int],
) -> int:
    """Return a bit for each vector with `unsettled` sites, whose cells it leaves as they are."""
    (digits, pages, outcomes), planes, base, doubts = form, storage.planes, rules.sizes.base, 0
    frame = window.frame
    ahead = piece.cell + (frame.ahead + frame.band) * frame.side[1] * frame.side[2]
    for k in range(0, piece.length, WIDE):
        prefetch(window.cells, ahead + k)
        own = load_wide(window.cells, piece.cell + k)
        # If LLVM knew this weight to be 1, a neighbour would take three instructions, not two.
        entry, weight = take_wide(rules.by_cell, 0, own), min(base, 1)
        for digit in range(digits):
            counted = take_wide(rules.by_cell, (1 + digit) * TABLE, own)
            for move in moves:
                there = load_wide(window.old, piece.place + k + move)
                entry = where_equal(there, counted, entry + weight, entry)
            weight *= base
        high, low, state = whole_parts(state)
        doubt, flips = _from_plane(planes, 0, pages, entry), own & 0
        for outcome in range(outcomes - 1, -1, -1):
            end_high = _from_plane(planes, 1 + 2 * outcome, pages, entry)
            end_low = _from_plane(planes, 2 + 2 * outcome, pages, entry)
            change = take_wide(rules.flips, outcome * 256, own)
            by_low = where_below(low, end_low, change, flips)
            flips = where_equal(high, end_high, by_low, where_below(high, end_high, change, flips))
            doubt = where_equal((high ^ end_high) | (low ^ end_low), 0, _DOUBT, doubt)
        if rarely((top_bits(doubt) != 0) | (piece.length - k < WIDE)):
            lanes, sites = load_wide(_LANES, 0), min(piece.length - k, WIDE)
            flips = where_below(lanes, sites, where_equal(doubt, 0, flips, 0), 0)
            unsettled = top_bits(where_below(lanes, sites, doubt, 0))
            if unsettled:
                doubts |= _leave(storage, k, unsettled, high, low)
        store(window.cells, piece.cell + k, own ^ flips)
    return doubts


@inlined
def _leave(storage: UpdateStorage, k: int, unsettled: Any, high: Vector, low: Vector) -> int:
    storage.unsettled[u64(k) // u64(WIDE)] = unsettled
    store(storage.drawn, k, high)
    store(storage.drawn, PIECE + k, low)
    return 1 << k // WIDE


@inlined
def _leave_all(storage: UpdateStorage, piece: Piece, state: Any) -> int:
    doubts = 0
    for k in range(0, piece.length, WIDE):
        high, low, state = whole_parts(state)
        doubts |= _leave(storage, k, ~u64(0) >> u64(max(k + WIDE - piece.length, 0)), high, low)
    return doubts


@inlined
def _neighbours(context: Context, window: Window, place: int) -> tuple[int, int]:
    """The range that `_neighbour` takes."""
    if context.box.offsets:
        return 0, len(window.moves)
    return gather(context.links.table, place), gather(context.links.table, place + 1)


@inlined
def _neighbour(context: Context, window: Window, place: int, k: int) -> Any:
    if context.box.offsets:
        return window.old[u64(place + window.moves[u64(k)])]
    return window.old[context.links.table[u64(k)]]


@outlined
def _settle(
    rules: UpdateRules,
    storage: UpdateStorage,
    context: Context,
    window: Window,
    clock: Record,
    piece: Piece,
    doubts: int,
) -> None:
    """Decide the piece's unsettled sites, one by one."""
    never_inline()
    sizes, table, epoch = rules.sizes, storage.table, storage.progress.epoch
    outcomes, spare = u64(sizes.outcomes), len(storage.table) - 1
    vectors = u64(0 if storage.failed[0] else doubts)
    while vectors:
        vector, vectors = lowest_bit(vectors), vectors & vectors - u64(1)
        lanes = storage.unsettled[vector]
        while lanes:
            k: Word = np.int64(vector * u64(WIDE) + lowest_bit(lanes))
            lanes &= lanes - u64(1)
            cell, place = window.cells[u64(piece.cell + k)], piece.place + k
            entry, (first, end) = rules.entries[cell], _neighbours(context, window, place)
            if entry == NO_ENTRY or end - first >= sizes.base:
                entry = spare
            else:
                weights = from_entry(rules.weights, cell * 256)
                for neighbour in range(first, end):
                    entry += weights[_neighbour(context, window, place, neighbour)]
            ends = table[u64(entry)]
            if entry == spare or ends[0] != epoch:
                _work_out(rules, storage, context, window, clock, piece.cell + k, place, entry)
                if storage.failed[0]:
                    return
            drawn = 256.0 * storage.drawn[u64(k)] + storage.drawn[u64(PIECE + k)]
            passed = u64(0)
            for outcome in range(u64(1), outcomes + u64(1)):
                rest = ends[outcome] - drawn
                if rarely(abs(rest - 0.5) <= 0.5):
                    rest -= fraction(context.key, clock.time, clock.substep, piece.site + k)
                passed += u64(rest <= 0)
            window.cells[u64(piece.cell + k)] = cell ^ rules.flips[passed * u64(256) + u64(cell)]


@inlined
def _count_around(
    rules: UpdateRules, storage: UpdateStorage, context: Context, window: Window, place: int
) -> int:
    """Fill `around`, and return the sum of the parts."""
    (first, end), states = _neighbours(context, window, place), u64(rules.programs.states)
    counts, parts, bits, whole = storage.around[0], storage.around[1], rules.sizes.class_bits, 0
    counts[:] = parts[:] = 0
    for k in range(first, end):
        there = _neighbour(context, window, place, k)
        state = states if there == NOBODY else u64(there >> bits)
        part = rules.parts[u64(k)] if len(rules.parts) else 1
        counts[state] += 1
        parts[state] += part
        whole += part
    return whole


@inlined
def _work_out(
    rules: UpdateRules,
    storage: UpdateStorage,
    context: Context,
    window: Window,
    clock: Record,
    at: int,
    place: int,
    entry: int,
) -> None:
    """The ends of a site's outcomes, into an entry of the table."""
    programs, slots, sizes, cell = rules.programs, storage.slots, rules.sizes, window.cells[u64(at)]
    own, states, total = cell >> sizes.class_bits, programs.states, 0.0
    near, far = np.int64(first_count(programs, OWN)), np.int64(first_count(programs, LATTICE))
    ends, is_open = storage.table[u64(entry)], not window.blocked or cell != window.blocked
    ends[:] = 0
    if is_open and rules.starts[own] < rules.starts[own + 1]:
        whole, seen = max(_count_around(rules, storage, context, window, place), 1), 0.0
        for state in range(states):
            others = slots[far + state] - (state == own)
            slots[near + state] = others if context.box.well_mixed else storage.around[0, state]
            seen += slots[near + state]
        slots[near + states] = seen
        levels = programs.levels[storage.progress.phase, cell & (1 << sizes.class_bits) - 1]
        see_rates(programs, slots, OWN, levels, context.site_chances, u64(at - window.frame.home))
        for number in range(rules.starts[own], rules.starts[own + 1]):
            term, share = rules.terms[number], 1.0
            if term.second != ALONE:
                share = (1 - rules.jumps) * storage.around[1, term.second] / whole
                others = slots[far + term.second] - (term.second == own)
                share += rules.jumps * others / (context.box.sites - 1)
            if share:
                rate = run(programs, u64(term.program), slots)
                if rarely(not 0 <= rate <= MOST_RATE):
                    storage.failed[0] = 1 + term.program
                    return
                total += rate * share
                ends[1 + term.outcome] = total / clock.substeps * SPAN
        if rarely(total > clock.substeps * ROUNDING):
            storage.failed[0], slots[-1] = -1 - own, total
            return
    for outcome in range(1, len(ends)):
        ends[outcome] = max(ends[outcome], ends[outcome - 1])
    ends[0] = storage.progress.epoch
    if sizes.pages and entry < len(storage.table) - 1:
        storage.planes[entry] = 0
        for outcome in range(1, len(ends)):
            whole_part = min(int(ends[outcome]), SPAN - 1)
            storage.planes[(2 * outcome - 1) * PLANE + entry] = whole_part >> 8
            storage.planes[2 * outcome * PLANE + entry] = whole_part
