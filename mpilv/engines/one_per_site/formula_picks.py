"""Making picks if rates are formulas, on a whole lattice or in a tile.

A pair of cells has a case, with its outcomes. They take successive stretches of the pick's uniform
number. A change is two bytes, whose set bits flip in the site's cell and in its neighbour's.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64 as u64

from mpilv.engines import cell_picks
from mpilv.engines.one_per_site.kernels import count_states
from mpilv.engines.one_per_site.tables import SHARES
from mpilv.jit.compiling import generic, outlined, version_of
from mpilv.jit.intrinsics import from_entry, never_inline
from mpilv.jit.records import Record
from mpilv.jit.streams import Word, binomial, rounded_at_random
from mpilv.lattice.border_bands import fill_zones, find_zones
from mpilv.lattice.picks import BATCH, picks_from
from mpilv.schedules.copies import Copy, carry, copy_storage
from mpilv.schedules.sequential import protocol as sequential
from mpilv.schedules.steps import Context
from mpilv.schedules.tiled import protocol as tiled
from mpilv.schedules.tiled.tiles import Tile, copy_cells, prefetch_next

_DRAWS_AT_ONCE, _TILE_PART = 2**16, 4 * BATCH


class Stepping(NamedTuple):
    picks_per_step: int
    share: int  # of SHARES: the picks that are made, since the others do nothing on any pair
    class_bits: int
    width: int  # how many different cells there are. As a neighbour's cell, it stands for none.
    reach: int
    sees_other: bool
    cost: int  # of a pick, in draws


class FormulaCells(NamedTuple):
    cells: np.ndarray
    batch: Record
    tile_copy: np.ndarray
    bands: Record
    moves: np.ndarray  # by zone
    zones: np.ndarray  # by place and entry of the batch, where a row of `moves` begins
    log: np.ndarray  # of the changes that a batch has made
    slots: np.ndarray  # of the programs
    fault: np.ndarray  # 1 + the program that gave no rate, whose slots are then kept; or 0


@generic
def react(
    rules: Any, storage: FormulaCells, cells: np.ndarray, first: Word, count: int, context: Context
) -> Any:
    """Make some picks of the batch, in order."""


def use_formulas(rules: type) -> None:
    """Give the loops of this module to a class of rules that has `stepping`."""
    version_of(sequential.begin_step, rules)(_begin_step)
    version_of(sequential.make_picks, rules)(_make_picks)
    version_of(sequential.end_step, rules)(_end_step)
    version_of(tiled.run_tile, rules)(_run_tile)


@outlined
def _pick(
    rules: Any, storage: FormulaCells, cells: np.ndarray, picks: int, context: Context
) -> None:
    """Make so many, from where the batch's cursor stands."""
    never_inline()
    step = context.step
    while picks and not storage.fault[0]:
        if step.cursor == BATCH:
            cell_picks.draw_picks(rules, storage.batch, BATCH, context)
            step.cursor = 0
        count, pair = min(BATCH - step.cursor, picks), picks_from(storage.batch, step.cursor)
        for place in range(1 + rules.stepping.sees_other):
            zones = from_entry(storage.zones, place * BATCH + step.cursor)
            find_zones(storage.bands, storage.moves, pair[place], count, zones)
        react(rules, storage, cells, u64(step.cursor), count, context)
        step.cursor, picks = step.cursor + count, picks - count


def _begin_step(rules: Any, storage: FormulaCells, context: Context) -> int:
    picks, share = rules.stepping.picks_per_step, rules.stepping.share
    return picks if share == SHARES else binomial(context.stream, picks, share, SHARES)


def _make_picks(rules: Any, storage: FormulaCells, context: Context) -> int:
    step, cost = context.step, rules.stepping.cost
    picks = min(step.left, 1 + _DRAWS_AT_ONCE // cost)
    if not storage.moves[0, 0]:  # On a whole lattice they never change.
        fill_zones(storage.bands, storage.moves, context.box, context.links, rules.stepping.reach)
    _pick(rules, storage, storage.cells, picks, context)
    step.left = 0 if storage.fault[0] else step.left - picks
    return picks * cost


def _end_step(rules: Any, storage: FormulaCells, context: Context) -> bool:
    count_states(storage.cells, rules.stepping.class_bits, context.counts)
    return storage.fault[0] != 0


def _run_tile(
    rules: Any, storage: FormulaCells, context: Context, tile: Tile, duration: float
) -> int:
    cells, copy = storage.cells, storage.tile_copy
    copy = copy[: copy_cells(tile, cells, copy, np.False_)]
    picks = rounded_at_random(context.stream, tile.box.sites * duration)
    parts, context.step.cursor = -(-picks // _TILE_PART), BATCH
    fill_zones(storage.bands, storage.moves, context.box, context.links, rules.stepping.reach)
    for part in range(parts):
        prefetch_next(tile, cells, part, parts)
        _pick(rules, storage, copy, min(_TILE_PART, picks - part * _TILE_PART), context)
    copy_cells(tile, cells, copy, np.True_)
    return picks


@version_of(copy_storage, FormulaCells)
def _copy(storage: FormulaCells, context: Context, copy: Copy) -> None:
    carry(copy, storage.cells, len(storage.cells))
