"""Making picks on cells: on a whole lattice, from its list of occupied sites, or in a tile.

An engine says only what a pick does, through the generic functions here.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy import uint64 as u64

from mpilv.jit.compiling import generic, inlined, outlined, overridable, version_of
from mpilv.jit.intrinsics import from_entry, prefetch_near, rarely
from mpilv.jit.records import Record
from mpilv.jit.simd import NARROW_LANES, gather, store, where_equal
from mpilv.jit.streams import Word, below, load_lanes, rounded_at_random, store_lanes
from mpilv.lattice.neighbours import BLOCKED, random_neighbour
from mpilv.lattice.picks import BATCH, Geometry, geometry_of, next_picks
from mpilv.schedules.copies import Copy, carry, copy_storage
from mpilv.schedules.sequential import protocol as sequential
from mpilv.schedules.sequential.spec import SPARSE
from mpilv.schedules.steps import Context, Rules
from mpilv.schedules.tiled import protocol as tiled
from mpilv.schedules.tiled.tiles import Tile, copy_cells, prefetch_next

_MOST_BATCHES = 64
_CACHED_BYTES = 400_000


class CellRules(Rules, Protocol):
    """The rules of an engine on cells."""

    @property
    def least_occupied(self) -> int:
        """The least cell that is not empty."""


class Cells(NamedTuple):
    cells: np.ndarray
    batch: Record
    occupied: np.ndarray  # empty if no list is kept
    tile_copy: np.ndarray


@overridable
def reaction_draw(rules: CellRules, uniform: Any, spare: Any) -> Any:
    """All that a pick decides without the lattice, from 32 bits and 30 more. Vectors or words."""
    return uniform


@overridable
def towards(rules: CellRules, draw: Any, habitat: Any) -> Any:
    """The draw, given the neighbour's class. If that is BLOCKED, the neighbour may be the site."""
    return draw


@generic
def react(
    rules: CellRules, cells: np.ndarray, batch: Record, first: Word, count: int, context: Context
) -> Any:
    """Make some draws of the batch, in order. Return how many of them count as picks."""


@generic
def reacts_inline(rules: CellRules, context: Context) -> Any:
    """False if `react` makes a call, which costs too much to make for every 16 draws."""


@overridable
def draws_per_site(rules: CellRules, cells: np.ndarray, context: Context) -> int:
    """How many draws on each of a tile's sites pick all that is there once, on average."""
    return 1


def use_cells(rules: type) -> None:
    """Give an engine's class of rules the loops of this module."""
    version_of(sequential.make_picks, rules)(_make_picks)
    version_of(tiled.run_tile, rules)(_run_tile)


@version_of(copy_storage, Cells)
def _copy(storage: Cells, context: Context, copy: Copy) -> None:
    carry(copy, storage.cells, len(storage.cells))
    carry(copy, storage.occupied, context.step.listed)


def list_capacity(sites: int) -> int:
    return sites // 3 + 2


@outlined
def list_if_sparse(rules: CellRules, storage: Cells) -> int:
    """List the occupied sites, if they are few. Return how many, or 0."""
    cells, count = storage.cells, 0
    for site in range(len(cells)):
        storage.occupied[count] = site
        count += cells[site] >= rules.least_occupied
        if count * SPARSE > len(cells):
            return 0
    return count


@inlined
def _in_landscape(rules: CellRules, context: Context, site: Any, neighbour: Any, draw: Any) -> Any:
    classes = context.links.classes
    if not rarely(context.box.irregular | len(classes) != 0):
        return draw
    habitat = gather(classes, neighbour) if len(classes) else draw & 0
    return towards(rules, draw, where_equal(neighbour, site, BLOCKED, habitat))


@inlined
def _draw_group(
    rules: CellRules, state: Any, geometry: Geometry, batch: Record, first: Word, context: Context
) -> Any:
    """Put 16 draws into the batch. Return the generators' new state."""
    site, neighbour, uniform, spare, state = next_picks(
        state, geometry, context.box, context.links.table
    )
    store(batch.site, first, site)
    store(batch.neighbour, first, neighbour)
    draw = reaction_draw(rules, uniform, spare)
    store(batch.reaction, first, _in_landscape(rules, context, site, neighbour, draw))
    return state


@outlined
def draw_picks(rules: CellRules, batch: Record, count: int, context: Context) -> None:
    """Fill the batch with `count` draws or a few more."""
    state, geometry = load_lanes(context.stream), geometry_of(context.box)
    for first in range(0, count, NARROW_LANES):
        state = _draw_group(rules, state, geometry, batch, u64(first), context)
    store_lanes(context.stream, state)


@outlined
def _react_and_redraw(
    rules: CellRules, cells: np.ndarray, batch: Record, batches: int, context: Context
) -> int:
    """`react` for whole batches. The batch always holds the next BATCH draws, from `first` round.

    Drawing keeps the vector units busy and reacting the others, so in one loop they overlap.
    """
    state, geometry, picks = load_lanes(context.stream), geometry_of(context.box), 0
    for done in range(0, batches * BATCH, NARROW_LANES):
        if len(cells) * cells.itemsize > _CACHED_BYTES:
            later = from_entry(batch.site, done + 2 * NARROW_LANES & BATCH - 1)
            for k in range(NARROW_LANES):
                prefetch_near(cells, later[k])
        first = u64(done & BATCH - 1)
        picks += react(rules, cells, batch, first, NARROW_LANES, context)
        state = _draw_group(rules, state, geometry, batch, first, context)
    store_lanes(context.stream, state)
    return picks


@outlined
def _pick_from_list(rules: CellRules, storage: Cells, context: Context) -> None:
    """Up to a batch of draws, each made in the batch's first spare entry.

    The list holds each occupied site once. That needs rules that never empty the neighbour.
    """
    cells, batch, occupied, _ = storage
    step, count = context.step, context.step.listed
    for _ in range(BATCH):
        entry = below(context.stream, count)
        site = u64(occupied[entry])
        neighbour, rest = random_neighbour(context.stream, context.box, context.links, site)
        batch.site[BATCH], batch.neighbour[BATCH] = site, neighbour
        uniform, spare = np.int64(rest >> u64(32)), np.int64(rest >> u64(24))
        draw = np.int64(reaction_draw(rules, uniform, spare))
        batch.reaction[BATCH] = _in_landscape(rules, context, site, neighbour, draw)
        was_empty = cells[neighbour] < rules.least_occupied
        step.left -= react(rules, cells, batch, u64(BATCH), 1, context)
        occupied[count] = neighbour
        count += was_empty & (cells[neighbour] >= rules.least_occupied)
        if cells[site] < rules.least_occupied:
            count -= 1
            occupied[entry] = occupied[count]
        if count * 3 > len(cells):  # So it stays within `list_capacity`.
            count = 0
        if not count or not step.left:
            break
    step.listed = count


def _make_picks(rules: CellRules, storage: Cells, context: Context) -> int:
    """A step of N picks removes at most N individuals, so there is always one to find."""
    cells, batch, step = storage.cells, storage.batch, context.step
    if step.listed:
        work = min(BATCH, step.left) * SPARSE
        _pick_from_list(rules, storage, context)
        return work
    if step.cursor == BATCH:
        draw_picks(rules, batch, BATCH, context)
        step.cursor = 0
    # As many batches at once as leave the step in need of the one after them.
    draws = 0 if step.cursor else min((step.left - 1) // BATCH, _MOST_BATCHES) * BATCH
    if draws and reacts_inline(rules, context):
        step.left -= _react_and_redraw(rules, cells, batch, draws // BATCH, context)
    else:
        draws = min(BATCH - step.cursor, step.left)
        step.left -= react(rules, cells, batch, u64(step.cursor), draws, context)
        step.cursor += draws
    return draws * (1 + step.most_per_site // 4)


def _run_tile(
    rules: CellRules, storage: Cells, context: Context, tile: Tile, duration: float
) -> int:
    cells, batch, _, copy = storage
    copy = copy[: copy_cells(tile, cells, copy, np.False_)]
    expected = tile.box.sites * draws_per_site(rules, copy, context) * duration
    draws, picks = rounded_at_random(context.stream, expected), 0
    batches = max(draws - 1, 0) // BATCH
    draw_picks(rules, batch, min(BATCH, draws), context)
    for done in range(batches):
        prefetch_next(tile, cells, done, batches)
        picks += _react_and_redraw(rules, copy, batch, 1, context)
    picks += react(rules, copy, batch, u64(0), draws - batches * BATCH, context)
    copy_cells(tile, cells, copy, np.True_)
    return picks
