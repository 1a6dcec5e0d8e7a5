"""From transitions with formulas to tabulated, squeezed or evaluated rules."""

import functools
import math
from itertools import product
from typing import NamedTuple

import numpy as np

from mpilv.engines.one_per_site.evaluated_kernels import EVALUATED_CASE, OUTCOME, EvaluatedRules
from mpilv.engines.one_per_site.formula_picks import Stepping
from mpilv.engines.one_per_site.programs import Assembler
from mpilv.engines.one_per_site.squeezed_kernels import Bins, SqueezedRules
from mpilv.engines.one_per_site.tables import CellFormat, Outcomes, Picks
from mpilv.engines.one_per_site.tabulated_kernels import (
    CELLS,
    CHANGE_BITS,
    SUMS,
    TABULATED_CASE,
    UNSURE,
    TabulatedRules,
)
from mpilv.jit.chances import CERTAIN
from mpilv.lattice.neighbours import table_of
from mpilv.lattice.picks import BATCH
from mpilv.models.formula import LATTICE, OTHER, OWN, Count, Named
from mpilv.models.formulas.intervals import Interval
from mpilv.models.formulas.surroundings import Surroundings
from mpilv.models.formulas.tabulation import Tabulation
from mpilv.models.model import ALONE

# Beyond this, looking a rate up would miss the cache, and filling the table would take seconds.
MOST_WORDS = 2**20
# At least this share of picks runs a pair's programs, so that one that gives no rate is noticed.
_LEAST_TRIED = 1 / 64
# A squeeze has so many bins for each count, and its bounds hold for this share of a step's picks.
# Its tables are slower to fill than others. With fewer bins or picks it would gain nothing.
_BINS, _LEAST_BINS, _MOST_BOUNDS, _HELD, _LEAST_HELD = 128, 8, 2**17, 1 / 64, 8

FormulaRules = TabulatedRules | SqueezedRules | EvaluatedRules


class Case(NamedTuple):
    """All that the outcomes of a pair of cells depend on, besides the neighbourhood."""

    rows: tuple[int, ...]
    first: int
    second: int
    classes: tuple[int, int]


class FormulaLowering:
    def __init__(
        self, surroundings: Surroundings, cells: CellFormat, outcomes: Outcomes, skips: bool
    ) -> None:
        self._surroundings, self._cells = surroundings, cells
        self._table = table = surroundings.transitions
        self._greatest = surroundings.greatest_by_pair()
        self.picks = Picks.at_most(self._greatest.max(), cells.lattice.sites, skips)
        self._formulas = {row: table.formula(row) for row in np.flatnonzero(table.changes).tolist()}
        self._has_pairs = bool((table.second[table.changes] != ALONE).any())
        self._places = set[int]().union(*(each.places for each in self._formulas.values()))
        seen = dict.fromkeys(v for each in self._formulas.values() for v in each.variables)
        self._watched = [v for v in seen if isinstance(v, Count) and v.place == LATTICE]
        self._cases: dict[Case, int] = {}
        self._numbers = np.empty(outcomes.rows.shape[:2], np.int64)  # of the cases, by two cells
        habitats = np.where(len(table.classes) > 1, outcomes.classes, table.classes[0]).tolist()
        case_of = functools.cache(self._case_of)
        for cell, partner in np.ndindex(self._numbers.shape):
            rows = outcomes.rows[cell, partner].tobytes()
            self._numbers[cell, partner] = case_of(rows, habitats[cell], habitats[partner])

    def _case_of(self, listed: bytes, *classes: int) -> int:
        table, states = self._table, self._surroundings.states
        rows = [row for row in np.frombuffer(listed, np.int32).tolist() if row in self._formulas]
        first, second = max((table.listed[row][:2] for row in rows), default=(ALONE, ALONE))
        seen = {v for row in rows for v in self._formulas[row].variables}
        named = {variable.place for variable in seen if isinstance(variable, Named)}
        own, other = (classes[place] * (place in named) for place in (OWN, OTHER))
        occurs = {first, second} <= {*states, ALONE}
        case = Case(tuple(rows) * occurs, first, second, (own, other))
        return self._cases.setdefault(case, len(self._cases))

    def _change(self, row: int) -> int:
        first, second, new_first, new_second, _ = self._table.listed[row]
        return (first ^ new_first | (second ^ new_second) << 8) << self._cells.class_bits

    @functools.cached_property
    def _tabulations(self) -> list[Tabulation]:
        """By case. There are none if the formulas need programs."""
        if self._cells.lattice.well_mixed:
            return []
        by_case = ([self._formulas[row] for row in case.rows] for case in self._cases)
        tabulations = [Tabulation(self._surroundings, formulas) for formulas in by_case]
        words = self._table.phases * self._depth * sum(each.size for each in tabulations)
        return tabulations if words <= MOST_WORDS else []

    @functools.cached_property
    def _bins(self) -> Bins | None:
        """If there is to be a squeeze."""
        if not (self._watched and self._tabulations):
            return None
        words = 2 * self._table.phases * self._depth * sum(each.size for each in self._tabulations)
        number = min(_BINS, int((_MOST_BOUNDS / words) ** (1 / len(self._watched))))
        sites = self._cells.lattice.open_sites
        picks = min(BATCH, int(sites * _HELD))
        is_worth_it = number >= _LEAST_BINS and picks >= _LEAST_HELD
        return Bins(number, sites // number + 1, picks) if is_worth_it else None

    @property
    def _depth(self) -> int:
        return max(1, *(len(case.rows) for case in self._cases))

    @functools.cached_property
    def draw_cost(self) -> float:
        """Roughly, as `Engine.draw_cost`."""
        lattice = self._cells.lattice
        counted = float(len(lattice.offsets) * (1 + (OTHER in self._places)))
        if lattice.network:  # Hubs are picked seldom, but are often the neighbour.
            degrees = np.diff(table_of(lattice)[: lattice.sites + 1]).astype(np.int64)
            as_neighbour = (degrees**2).sum() / max(1, degrees.sum())
            counted = degrees.mean() + as_neighbour * (OTHER in self._places)
        if self._tabulations and not self._watched:
            return 1.5 + 0.35 * counted + 0.25 * self._depth
        steps = (sum(len(self._formulas[row].parts) for row in case.rows) for case in self._cases)
        return 6 + counted + 0.4 * max(steps)

    def rules(self) -> FormulaRules:
        cells, cost, sees_other = self._cells, math.ceil(self.draw_cost), OTHER in self._places
        stepping = Stepping(
            *self.picks[:2], cells.class_bits, cells.width, cells.lattice.reach, sees_other, cost
        )
        by_case = zip(self._cases, self._tabulations, strict=False)
        if self._tabulations and not self._watched:
            return self._tabulated([self._words(*each) for each in by_case], stepping)
        if not (bins := self._bins):
            return self._evaluated(stepping)
        shares = self._shares(bins)
        bounds = self._tabulated([self._bounds(*each, shares) for each in by_case], stepping)
        table = bounds.table.reshape(self._table.phases, -1, bounds.table.shape[1])
        watched = np.array([self.assembler.places(v)[0] for v in self._watched])
        exact = self._evaluated(stepping)
        return SqueezedRules(bounds._replace(table=table), exact, watched, bins, stepping)

    def _tabulated(self, parts: list[np.ndarray], stepping: Stepping) -> TabulatedRules:
        """`parts` are the cases' words."""
        cells, tabulations = self._cells, self._tabulations
        every = np.arange(cells.width)
        by_state = np.array([each.weights for each in tabulations], np.uint32)
        weights = by_state[..., every >> cells.class_bits] * (every != cells.blocked)
        cases = np.empty(len(parts), TABULATED_CASE)
        cases["entries"] = np.cumsum([0, *(part.shape[1] for part in parts[:-1])])
        cases["weights"] = np.arange(len(parts)) * weights[0].size
        table, sees_other = np.hstack(parts), stepping.sees_other
        by_sums = self._by_sums(cases["entries"], weights, sees_other, table[:, 0].size)
        if by_sums is not None:
            table, weights = table[:, by_sums], every.astype(np.uint32)
        # Without rules of two sites, any neighbour of an open cell gives its case.
        numbers = self._numbers.ravel() if self._has_pairs else self._numbers[:, cells.classes[0]]
        return TabulatedRules(
            np.ascontiguousarray(table).reshape(len(table), -1),
            cases[numbers],
            weights.ravel(),
            table.shape[2],
            self._has_pairs,
            by_sums is not None,
            stepping,
        )

    def _by_sums(
        self, starts: np.ndarray, weights: np.ndarray, sees_other: bool, words: int
    ) -> np.ndarray | None:
        """For each entry by sums, the one by cases and weights. Each has so many `words`."""
        form, lattice = self._cells, self._cells.lattice
        cells = [form.cell(state, 0) for state in sorted(self._surroundings.states)]
        degree = len(lattice.offsets)
        shape = SUMS if sees_other else 1, CELLS if self._has_pairs else 1, CELLS, SUMS
        is_torus = not (lattice.borders or lattice.blocked or lattice.network)
        fits = cells[-1] * degree < SUMS and math.prod(shape) * words <= MOST_WORDS
        if not (len(cells) == 2 and form.classes == (0,) and is_torus and fits):
            return None
        entries, higher = np.zeros(shape, np.int64), np.arange(degree + 1)
        numbers = np.column_stack([degree - higher, higher])  # of the two cells among neighbours
        sums = numbers @ cells
        for here, there in product(cells, cells if self._has_pairs else [0]):
            case = self._numbers[here, there]
            own, other = weights[case][:, cells] @ numbers.T
            entries[sums[:, None] * sees_other, there, here, sums] = (
                starts[case] + own + other[:, None]
            )
        return entries.ravel()

    def _words(self, case: Case, tabulation: Tabulation) -> np.ndarray:
        words = np.zeros((self._table.phases, int(tabulation.size), self._depth), np.uint64)
        total = np.zeros(words.shape[:2])
        for k, row in enumerate(case.rows):
            total += tabulation.rates(self._formulas[row], *case[1:])
            words[..., k] = self._ends(total, 0) | self._change(row)
        return words

    def _ends(self, total: np.ndarray, slack: int) -> np.ndarray:
        ends = np.ceil(total * self._per_rate - 0.5) + slack
        return ends.clip(0, CERTAIN).astype(np.int64) << CHANGE_BITS

    def _shares(self, bins: Bins) -> dict[Count, Interval]:
        """By bin, all that `p` can be before the bin is chosen anew."""
        sites, drift = self._cells.lattice.open_sites, bins.picks * (1 + self._has_pairs)
        digits = np.indices([bins.number] * len(self._watched)).reshape(len(self._watched), -1)
        ends = np.stack([digits * bins.width - drift, (digits + 1) * bins.width + drift], axis=1)
        shares = ends.clip(0, sites) / sites
        return {v: Interval(*each) for v, each in zip(self._watched, shares, strict=True)}

    def _bounds(
        self, case: Case, tabulation: Tabulation, shares: dict[Count, Interval]
    ) -> np.ndarray:
        """Like `_words`, by phase and bin in one. Each outcome is followed by an UNSURE one."""
        shape = self._table.phases, len(shares[self._watched[0]].low), int(tabulation.size)
        words, total = np.zeros((*shape, 2 * self._depth), np.uint64), np.zeros((2, *shape))
        for k, row in enumerate(case.rows):
            total += tabulation.bounds(self._formulas[row], *case[1:], shares)
            words[..., 2 * k] = self._ends(total[0], -1) | self._change(row)  # 1 is for rounding.
            words[..., 2 * k + 1] = self._ends(total[1], 1) | UNSURE
        return words.reshape(-1, *words.shape[2:])

    @property
    def _per_rate(self) -> float:
        return self.picks.chance_per_rate * CERTAIN

    @functools.cached_property
    def assembler(self) -> Assembler:
        return Assembler(self._surroundings, self._formulas.values())

    def _evaluated(self, stepping: Stepping) -> EvaluatedRules:
        cases, outcomes, programs = [], list[tuple[int, int]](), self.assembler.programs
        for rows, first, second, _ in self._cases:
            formulas = [self._formulas[row] for row in rows]
            counted = {v.place for each in formulas for v in each.variables if isinstance(v, Count)}
            counted |= {LATTICE} if counted and self._cells.lattice.well_mixed else set()
            greatest = self._greatest[first, second] * self._per_rate
            limit = max(greatest + 1, _LEAST_TRIED * CERTAIN) * bool(rows)
            places = sum(1 << place for place in counted)
            cases.append((len(outcomes), len(outcomes) + len(rows), limit, places))
            numbers = (self.assembler.numbers[formula] for formula in formulas)
            outcomes += zip(numbers, map(self._change, rows), strict=True)
        return EvaluatedRules(
            programs.levels,
            programs,
            np.array(cases, EVALUATED_CASE)[self._numbers.ravel()],
            np.array(outcomes, OUTCOME),
            self._per_rate,
            self._cells.blocked or -1,
            stepping,
        )
