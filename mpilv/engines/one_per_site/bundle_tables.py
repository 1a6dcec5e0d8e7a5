"""The table of outcomes in the form that bundles look up: by pair, a few limits and changes."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from mpilv.base.rows import blocks
from mpilv.engines.one_per_site import FEW_PHASES
from mpilv.engines.one_per_site.bundle_kernels import ROOM, Counting, LaneRules
from mpilv.engines.one_per_site.engine import TransitionEngine
from mpilv.engines.one_per_site.tables import NO_CELL, SHARES, Outcomes, Picks
from mpilv.jit.byte_lanes import TABLE
from mpilv.jit.chances import CERTAIN
from mpilv.models.model import EMPTY
from mpilv.schedules.bundled.protocol import BundleRules, accepted
from mpilv.schedules.bundled.rounding import Rounded, chain, rounded, roundings, unrounded

_ROUNDING = 2
MOST_IN_VECTORS = 128  # entries, since look-ups stop at the top bit
_MOST_ROUNDED = 2**20  # limits in all roundings; more would be slow to make, and miss the cache
_MOST_IN_MANY_PHASES = 2**26  # the same in vectors, where a series has more than FEW_PHASES
_PAIRS_AT_ONCE = 2**13
_LAST = 2**20  # more than any change's key


class PickEngine(TransitionEngine):
    """What the tables of bundles are made from."""

    outcomes: Outcomes
    picks: Picks
    picks_per_step: int  # 0 if a step is one pick per individual


class CellCodes(BundleRules):
    """What a bundle holds for each cell, whatever the form of the rates."""

    def __init__(self, engine: PickEngine) -> None:
        self._engine, form, lattice = engine, engine.format, engine.lattice
        # By class of site, the cell of each state. Those of sites that never change come after.
        states = range(engine.species + 1)
        self.classes = [[form.cell(s, place) for s in states] for place in form.classes]
        self.fixed = [form.blocked] if form.blocked else []
        self.ghost = max({*range(256)}.difference(self.fixed, *self.classes))
        self.fixed += [self.ghost] if lattice.borders or lattice.network else []

    def hold(self, kept: Sequence[int], merged: Sequence[int]) -> list[int]:
        """Each class as one of those `kept`, by its number among them. Return each code's cell."""
        engine, states = self._engine, np.arange(self._engine.species + 1)
        cells = [self.classes[k][state] for state in states for k in kept] + self.fixed
        self.cells = np.resize(np.array(cells, np.uint8), max(len(cells), TABLE))
        self.codes = np.zeros(256, np.uint8)
        for row, number in zip(self.classes, merged, strict=True):
            self.codes[row] = states * len(kept) + number
        self.codes[self.fixed] = range(len(cells) - len(self.fixed), len(cells))
        species = np.arange(TABLE) // len(kept) - 1
        ones = [(species == k) + 16 * (species == k + 1) for k in range(0, engine.species, 2)]
        self.counting = Counting(
            np.array(ones, np.uint8).ravel(), len(kept), engine.picks_per_step, engine.picks.share
        )
        return cells

    def set_strength(self, strength: float) -> None:
        self.strength = strength
        self.rate = strength * (self._engine.site_rate or 1) * self._engine.picks.share / SHARES


class OnePerSiteBundles(CellCodes):
    def __init__(self, engine: PickEngine, limits: Sequence[float], translated: bool) -> None:
        super().__init__(engine)
        every = np.array([*np.ravel(self.classes), *self.fixed])
        states = np.where(every == self.ghost, EMPTY, every >> engine.format.class_bits)
        phases = engine.calendar.phase_count
        spans = [slice(*span) for span in blocks(0, phases, 1 + _PAIRS_AT_ONCE // len(every) ** 2)]
        parts = [self._outcomes(every, states, span, translated) for span in spans]
        self.set_strength(max(_strength(states, each) for each in parts) / (2 * CERTAIN))
        longest = max(2, *(each.shape[3] for each in parts))
        table = np.zeros((phases, len(every), len(every), longest, 3), np.int64)
        for span, each in zip(spans, parts, strict=True):
            table[span, :, :, : each.shape[3]] = each

        # Classes that act alike are held as one, and cells that act alike share a row or column.
        rows, columns = (
            dict(zip(every, _distinct(map(bytes, table.swapaxes(0, axis)))[1], strict=True))
            for axis in (1, 2)
        )
        cells = self.hold(
            *_distinct(tuple((rows[c], columns[c]) for c in row) for row in self.classes)
        )
        firsts, row_of = _distinct(rows[cell] for cell in cells)
        seconds, column_of = _distinct(columns[cell] for cell in cells)
        held, pairs = np.equal.outer(cells, every).argmax(axis=1), len(firsts) * len(seconds)
        table = table[:, held[firsts, None], held[seconds]].reshape(phases, pairs, longest, 3)
        table = np.pad(table.swapaxes(1, 2), [(0, 0), (0, 0), (0, -pairs % TABLE), (0, 0)])

        chances, shares = table[..., 2].cumsum(axis=1), [accepted(x, self.strength) for x in limits]
        variants = np.rint(chances[:, None] * np.divide(shares, 2)[:, None, None]).astype(np.int64)
        variants = variants.reshape(-1, *chances.shape[1:])
        changes = (table[..., :2] * self.counting.classes).astype(np.uint8).repeat(len(limits), 0)
        ways = roundings(variants)
        fits = phases <= FEW_PHASES or ways * variants.size <= _MOST_IN_MANY_PHASES
        if in_vectors := len(cells) <= TABLE and pairs <= MOST_IN_VECTORS and fits:
            self.cost = (0.6 + chances[0].size / 120) * engine.draw_cost
            entries = rounded(variants, chained=True)
            changes = chain(changes[..., 0] & 15 | changes[..., 1] << 4)
        else:
            few = ways <= max(2, _MOST_ROUNDED // variants.size)
            self.cost = (2.2 + longest / 2.5) * engine.draw_cost if few else 2.2 + longest
            entries = (_in_couples if few else in_whole_rows)(variants, changes)
            changes = changes[:, :0]
        places = np.zeros((3, 256), np.uint8)
        places[:, : len(cells)] = row_of, column_of, np.multiply(row_of, len(seconds)) % 256
        self.rules = LaneRules(
            limits=entries,
            changes=changes.reshape(len(changes), changes[0].size),
            places=places.ravel(),
            counting=self.counting,
            cells=len(cells),
            columns=len(seconds),
            merges=pairs < len(cells) ** 2,
            outcomes=chances.shape[1],
            pairs=chances.shape[2],
            in_vectors=in_vectors,
        )

    def _outcomes(
        self, cells: np.ndarray, states: np.ndarray, phases: slice, translated: bool
    ) -> np.ndarray:
        """By phase, two cells and outcome: both states' changes, and its chance of 2 · CERTAIN.

        The last may change nothing: with it, the chances add up to that of the pick's counting.
        If lanes are `translated`, each decides for itself which of the two is the picked site.
        """
        engine, is_ghost = self._engine, cells == self.ghost
        pairs = np.ix_(np.where(is_ghost, 0, cells), np.where(is_ghost, NO_CELL, cells))
        is_picked = ~is_ghost & ((states != EMPTY) | bool(engine.picks_per_step))
        weight = 2 * CERTAIN // (1 + translated)
        whole = weight * is_picked[:, None, None]
        levels = engine.outcomes.levels(phases)[:, pairs[0], pairs[1]]
        chances = np.rint(levels * engine.picks.chance_per_rate * weight)
        ends = np.minimum(chances.astype(np.int64).cumsum(axis=-1), whole)
        chances = np.diff(ends, prepend=0, append=np.broadcast_to(whole, ends[..., :1].shape))
        chances[..., -1] *= chances[..., -1] > _ROUNDING  # It would only cost a look-up.
        table, rows = engine.transitions, engine.outcomes.rows[pairs]
        moves = np.stack([table.new_first - table.first, table.new_second - table.second])
        moves = np.pad(moves.astype(np.int64)[:, rows], [(0, 0)] * 3 + [(0, 1)])
        if translated:
            chances = np.concatenate([chances, chances.swapaxes(1, 2)], axis=-1)
            moves = np.concatenate([moves, moves[::-1].swapaxes(1, 2)], axis=-1)
        keys = np.where(moves.any(axis=0), moves[0] * 512 + moves[1], _LAST)
        places, chances = _merged(keys[None], chances)
        moves = np.take_along_axis(moves[:, None], places[None], axis=-1) * (chances > 0)
        return np.stack([*moves, chances], axis=-1)


def _merged(keys: np.ndarray, chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Along the last axis, for the rising keys that have a chance: a place of each, and its sum."""
    order = np.argsort(keys, axis=-1)
    keys, chances = (np.take_along_axis(each, order, axis=-1) for each in (keys, chances))
    is_last = np.diff(keys, append=_LAST + 1) > 0
    sums = np.diff(np.maximum.accumulate(chances.cumsum(axis=-1) * is_last, axis=-1), prepend=0)
    kept = np.argsort(sums == 0, axis=-1, kind="stable")[..., : (sums > 0).sum(axis=-1).max()]
    return np.take_along_axis(order, kept, axis=-1), np.take_along_axis(sums, kept, axis=-1)


def _strength(states: np.ndarray, outcomes: np.ndarray) -> int:
    """The greatest chance of one change, or of a rise or a fall in the number of one state."""
    moves, others, chances = np.moveaxis(outcomes, -1, 0)
    first, second = states[:, None, None], states[:, None]
    a, b, c, d = named = np.broadcast_arrays(first, second, first + moves, second + others)
    keys, parts = [], []
    for k, state in enumerate(named):
        gain = np.sum([state == c, state == d], axis=0) - np.sum([state == a, state == b], axis=0)
        keys.append(2 * state + (gain > 0))
        parts.append(chances * np.all([gain != 0, *(state != each for each in named[:k])], axis=0))
    numbers = _merged(np.concatenate(keys, axis=-1), np.concatenate(parts, axis=-1))[1]
    return int(max(numbers.max(initial=0), chances[moves | others != 0].max(initial=0)))


def _in_couples(chances: np.ndarray, changes: np.ndarray) -> Rounded:
    """See `LaneRules`. An odd last outcome stands twice."""
    table, (variants, outcomes, pairs) = rounded(chances), chances.shape
    limits = table.limits.reshape(variants, -1, outcomes, pairs)
    entries = np.zeros((variants, table.limits.shape[1] * ROOM), np.uint8)
    rows = entries.reshape(*limits.shape[:2], -1, 8)
    for k in range(outcomes + outcomes % 2):
        own, outcome = rows[:, :, k // 2 * pairs :, k % 2 * 3 :][:, :, :pairs], min(k, outcomes - 1)
        own[..., 0], own[..., 1:3] = limits[:, :, outcome], changes[:, None, outcome]
    return table._replace(limits=entries)


def in_whole_rows(chances: np.ndarray, changes: np.ndarray) -> Rounded:
    """For `changes_by_whole_rows`, from chances by variant, and changes by variant or for all."""
    variants, size = len(chances), chances[0].size
    rows = np.zeros((variants, size + 1, 8), np.uint8)  # The spare one may be read.
    rows[:, :-1, :4] = chances.astype("<u4", "C").view(np.uint8).reshape(variants, -1, 4) ^ 0x80
    rows[:, :-1, 4:6] = changes.reshape(-1, size, 2)
    return unrounded(rows.reshape(variants, -1))


def _distinct(values: Iterable[Hashable]) -> tuple[list[int], list[int]]:
    """Where each different value first stands, and for each value its number among those."""
    firsts: dict[Hashable, int] = {}
    found = [firsts.setdefault(value, place) for place, value in enumerate(values)]
    places = list(firsts.values())
    return places, [places.index(place) for place in found]
