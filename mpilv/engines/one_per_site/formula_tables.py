"""From transitions with formulas to the rules of `tabulated_kernels` or `evaluated_kernels`."""

import functools
import math
from itertools import product
from typing import NamedTuple

import numpy as np

from mpilv.engines.one_per_site.evaluated_kernels import EVALUATED_CASE, OUTCOME, EvaluatedRules
from mpilv.engines.one_per_site.formula_picks import Stepping
from mpilv.engines.one_per_site.programs import Assembler
from mpilv.engines.one_per_site.tables import CellFormat, Outcomes, Picks
from mpilv.engines.one_per_site.tabulated_kernels import (
    CELLS,
    CHANGE_BITS,
    SUMS,
    TABULATED_CASE,
    TabulatedRules,
)
from mpilv.jit.chances import CERTAIN
from mpilv.lattice.neighbours import table_of
from mpilv.models.formula import LATTICE, OTHER, OWN, Count, Named
from mpilv.models.formulas.surroundings import Surroundings
from mpilv.models.formulas.tabulation import Tabulation
from mpilv.models.model import ALONE

# Beyond this, looking a rate up would miss the cache, and filling the table would take seconds.
MOST_WORDS = 2**20
# At least this share of picks runs a pair's programs, so that one that gives no rate is noticed.
_LEAST_TRIED = 1 / 64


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
        if LATTICE in self._places or self._cells.lattice.well_mixed:
            return []
        by_case = ([self._formulas[row] for row in case.rows] for case in self._cases)
        tabulations = [Tabulation(self._surroundings, formulas) for formulas in by_case]
        words = self._table.phases * self._depth * sum(each.size for each in tabulations)
        return tabulations if words <= MOST_WORDS else []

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
        if self._tabulations:
            return 1.5 + 0.35 * counted + 0.25 * self._depth
        steps = (sum(len(self._formulas[row].parts) for row in case.rows) for case in self._cases)
        return 6 + counted + 0.4 * max(steps)

    def rules(self) -> TabulatedRules | EvaluatedRules:
        cells, cost = self._cells, math.ceil(self.draw_cost)
        stepping = Stepping(
            *self.picks[:2], cells.class_bits, cells.width, cells.lattice.reach, cost
        )
        return self._tabulated(stepping) if self._tabulations else self._evaluated(stepping)

    def _tabulated(self, stepping: Stepping) -> TabulatedRules:
        cells, tabulations, depth = self._cells, self._tabulations, self._depth
        parts = [self._words(*each, depth) for each in zip(self._cases, tabulations, strict=True)]
        every = np.arange(cells.width)
        by_state = np.array([each.weights for each in tabulations], np.uint32)
        weights = by_state[..., every >> cells.class_bits] * (every != cells.blocked)
        cases = np.empty(len(parts), TABULATED_CASE)
        cases["entries"] = np.cumsum([0, *(part.shape[1] for part in parts[:-1])])
        cases["weights"] = np.arange(len(parts)) * weights[0].size
        table, sees_other = np.hstack(parts), OTHER in self._places
        by_sums = self._by_sums(cases["entries"], weights, sees_other, table[:, 0].size)
        if by_sums is not None:
            table, weights = table[:, by_sums], every.astype(np.uint32)
        # Without rules of two sites, any neighbour of an open cell gives its case.
        numbers = self._numbers.ravel() if self._has_pairs else self._numbers[:, cells.classes[0]]
        return TabulatedRules(
            np.ascontiguousarray(table).reshape(len(table), -1),
            cases[numbers],
            weights.ravel(),
            depth,
            self._has_pairs,
            sees_other,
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

    def _words(self, case: Case, tabulation: Tabulation, depth: int) -> np.ndarray:
        words = np.zeros((self._table.phases, int(tabulation.size), depth), np.uint64)
        total = np.zeros(words.shape[:2])
        for k, row in enumerate(case.rows):
            total += tabulation.rates(self._formulas[row], *case[1:])
            ends = np.minimum(np.ceil(total * self._per_rate - 0.5), CERTAIN).astype(np.int64)
            words[..., k] = ends << CHANGE_BITS | self._change(row)
        return words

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
