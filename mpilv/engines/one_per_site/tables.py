"""From a model's transitions to what a pick does to two cells, and the table of that."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mpilv.base.distinct import distinct_in_rows, distinct_rows
from mpilv.base.errors import InputError
from mpilv.jit.chances import CERTAIN
from mpilv.lattice.settings import Lattice
from mpilv.models.model import ALONE, OnePerSite
from mpilv.models.transitions import NONE, Transitions

SHARES = 256
NO_CELL = -1  # stands for the neighbour of a pick that has none
_MOST_BYTES = 2**28
_MOST_PICKS = 2**62

Cell = int


class CellFormat:
    """A cell is a byte: a state, above `class_bits` bits for the site's class.

    A blocked site is empty, and of a class of its own.
    """

    def __init__(self, model: OnePerSite, lattice: Lattice) -> None:
        self.habitats, self.lattice = model.landscape, lattice
        # Checkpoints of format 1 have the habitat in each cell, whether it matters or not.
        self.has_classes = model.differs_by_class() or not (
            self.habitats.classes or lattice.blocked or model.formulas()
        )
        self.classes = self.habitats.places if self.has_classes else (0,)
        self.blocked = max(self.classes) + 1 if lattice.blocked else None
        self.class_bits = max(1, (self.blocked or max(self.classes)).bit_length())
        self.width = len(model.species_names) + 1 << self.class_bits
        if self.width > 256:
            count = f"{len(self.classes)} classes{' and blocked sites' * bool(self.blocked)}"
            most = (256 >> self.class_bits) - 1
            raise InputError(f"model.habitats has {count}, which allow {most} species; merge some")

    def cell(self, state: int, habitat: int) -> Cell:
        return state << self.class_bits | habitat

    def empty_rows(self, first: int, end: int) -> np.ndarray:
        rows = np.zeros((end - first, *self.lattice.shape[1:]), np.uint8)
        if self.has_classes:
            rows = self.habitats.class_rows(self.lattice.shape, first, end)
        if self.blocked:
            rows[self.lattice.blocked_rows(first, end)] = self.blocked
        return rows


class Picks(NamedTuple):
    """Those of a step, if the rates of no pair add up to more than some number."""

    per_step: int
    share: int  # of SHARES: those that are made, since the others do nothing on any pair
    chance_per_rate: float  # in one that is made

    @classmethod
    def at_most(cls, most: float, sites: int, skips: bool) -> "Picks":
        rate = Fraction(f"{most:.12g}")  # so that rates which add up to 1 on paper do so here
        per_step = max(sites, math.ceil(rate * sites))
        if per_step > _MOST_PICKS:
            raise InputError("model.rules has rates too high for so many sites; lower them")
        share = min(max(math.ceil(rate * SHARES), 1), SHARES) if skips else SHARES
        return cls(per_step, share, sites / per_step * SHARES / share)


class Outcomes:
    """What a pick may do. Arrays are by the cell, its neighbour's or NO_CELL, and the outcome."""

    def __init__(self, transitions: Transitions, cells: CellFormat) -> None:
        self.transitions, bits, lattice = transitions, cells.class_bits, cells.lattice
        self.has_lone = bool(lattice.borders or lattice.network)
        partners = np.array([*range(cells.width), NO_CELL])
        is_open = np.isin(partners % 2**bits, cells.classes) & (partners != NO_CELL)
        states, self.classes = np.where(is_open, partners >> bits, ALONE), partners % 2**bits
        self.classes *= is_open
        occurs = is_open | (partners == cells.blocked) | (partners == NO_CELL) & self.has_lone
        self.rows = rows = transitions.by_pair()[states[:-1, None], states]
        rows[~is_open[:-1]] = rows[:, ~occurs] = NONE

        def after(cell: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
            return cell.astype(np.int16) + (new - old << bits).astype(np.int16)[rows]

        self.firsts = after(partners[:-1, None, None], transitions.first, transitions.new_first)
        self.seconds = after(partners[:, None], transitions.second, transitions.new_second)
        classes = self.classes[:, None]
        self.places = transitions.places(rows, classes[:-1, None], classes)

    def levels(self, phases: slice) -> np.ndarray:
        """With a first axis of those phases."""
        return self.transitions.by_place[phases][:, self.places]

    def active(self) -> np.ndarray:
        """Which pairs can change, in some phase."""
        has_rate = self.transitions.by_place.max(axis=0)[self.places] > 0
        return np.asarray((has_rate & self.transitions.changes[self.rows]).any(axis=-1))


class OutcomeTable:
    """A pair's outcomes take successive stretches of the uniform number, which is cut at each end.

    A part of `cells` is flat over the intervals between cuts, and two cells. If picks can lack a
    neighbour, it has as much again from `lone_start` on, for a cell twice. It hangs only on the
    order of the ends, so the thousands of phases of a series share a few parts.
    """

    def __init__(self, outcomes: Outcomes, sites: int, skips: bool) -> None:
        """If it `skips`, the table is for the share of picks that can do anything at all."""
        places, table = outcomes.places, outcomes.transitions
        kinds, self._kind_of_pair = distinct_rows(places.reshape(-1, places.shape[-1]))
        _check_size(8 * table.phases * kinds.size)
        totals = table.by_place[:, kinds].cumsum(axis=-1).reshape(table.phases, -1)
        self._outcomes, self.picks = outcomes, Picks.at_most(totals.max(), sites, skips)
        ends = np.minimum(np.rint(totals * (self.picks.chance_per_rate * CERTAIN)), CERTAIN)
        starts = distinct_in_rows(ends.astype(np.int64), CERTAIN)  # of the intervals
        # By phase, the last number before each cut.
        self.thresholds = (starts[:, 1:] - 1).astype(np.uint32)
        passed = sum(start[:, None] < ends for start in starts.T)
        self._passed, self.part_of_phase = distinct_rows(np.asarray(passed))
        intervals, width = starts.shape[1], len(outcomes.rows)
        self._shape = len(self._passed), 1 + outcomes.has_lone, intervals, width, width
        self.draw_cost = 1 + intervals // 16 / 2  # Each cut takes a comparison for 16 picks.
        self.lone_start = intervals * width**2 * outcomes.has_lone
        _check_size(2 * math.prod(self._shape))

    def cells(self) -> np.ndarray:
        """Both new cells, the first in the lower byte."""
        firsts, seconds = self._outcomes.firsts, self._outcomes.seconds.copy()
        seconds[:, NO_CELL], cells = firsts[:, NO_CELL], np.arange(len(firsts), dtype=np.uint16)
        unchanged = np.column_stack([cells[:, None] | cells << 8, cells | cells << 8])
        return self._filled((firsts | seconds << 8).astype(np.uint16), unchanged)

    def site_rates(self) -> np.ndarray:
        """Likewise, from 1 which of `Model.site_rates` thins an outcome. Empty if none does."""
        numbers = (self._outcomes.transitions.site_rate + 1).astype(np.uint8)
        if not numbers.any():
            return np.empty((self._shape[0], 0), np.uint8)
        rows = self._outcomes.rows
        return self._filled(numbers[rows], np.zeros(rows.shape[:2], np.uint8))

    def _filled(self, values: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
        table, cells = np.zeros(self._shape, values.dtype), np.arange(len(values))
        values, intervals = np.dstack([values, otherwise]), self._shape[2]
        shape = self._outcomes.rows.shape
        for part, by_kind in zip(table, self._passed, strict=True):
            passed = by_kind.reshape(-1, shape[-1])[self._kind_of_pair].reshape(shape)
            lengths = np.diff(passed, prepend=0, append=intervals)
            for cell in cells:
                by_partner = values[cell].repeat(lengths[cell].ravel()).reshape(-1, intervals)
                part[0, :, cell], part[1:, :, cell, cell] = by_partner[:-1].T, by_partner[NO_CELL]
        return table.reshape(len(table), -1)


def _check_size(size: int) -> None:
    if size > _MOST_BYTES:
        fault = "has too many different rates and seasons for one table"
        raise InputError(f'model.rules {fault}; lattice.schedule = "events" needs none')
