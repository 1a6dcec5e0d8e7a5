"""From a model's transitions to the rules of `synchronous_kernels`."""

import numpy as np

from mpilv.engines.one_per_site.programs import Assembler
from mpilv.engines.one_per_site.synchronous_kernels import NO_ENTRY, PLANE, SIZES, TERM, UpdateRules
from mpilv.engines.one_per_site.tables import CellFormat
from mpilv.jit.byte_lanes import TABLE
from mpilv.jit.records import new_record
from mpilv.lattice.neighbours import most_choices
from mpilv.models.formula import ANY_STATE, LATTICE, OWN, Count, Formula, Named
from mpilv.models.formulas.surroundings import Surroundings
from mpilv.models.formulas.tabulation import Tabulation
from mpilv.models.model import ALONE, EMPTY
from mpilv.schedules.synchronous.window import NOBODY

# These limits change only the speed.
MOST_WORDS, MOST_PAGES = 2**20, PLANE // TABLE
_NEVER = 253  # No window holds it, since a cell there has no class.
_PARTS = 2**44  # of a neighbour's mean weight. Whole numbers add up alike in any order.


class UpdateLowering:
    def __init__(self, surroundings: Surroundings, cells: CellFormat) -> None:
        self._surroundings, self._cells, self._lattice = surroundings, cells, cells.lattice
        self._table = table = surroundings.transitions
        # By state, its transitions, in the order of their outcomes.
        rows = sorted(np.flatnonzero(table.changes).tolist(), key=table.new_first.__getitem__)
        self._rows = [[r for r in rows if table.first[r] == s] for s in range(table.states)]
        self._outcomes = [np.unique(table.new_first[own]).tolist() for own in self._rows]
        self._formulas = {row: table.formula(row) for row in rows}
        self.assembler = Assembler(surroundings, self._formulas.values())
        self._digits = [self._digits_of(state) for state in range(table.states)]
        self._depth = max(1, *map(len, self._outcomes))
        self._base = 1 if self._lattice.well_mixed else most_choices(self._lattice) + 1
        # A network's hubs do without entries, so that the other sites can have them.
        while self._lattice.network and self._base > 8 and self._is_too_large():
            self._base = self._base * 3 // 4
        while self._is_too_large():
            self._digits[int(np.argmax([len(each or ()) for each in self._digits]))] = None
        self._entries, self.size = self._lay_out()
        self.rules = self._rules()

    def _digits_of(self, state: int) -> list[int] | None:
        """The states whose counts fix its chances, NOBODY and ANY_STATE among them, if any do."""
        lattice, rows = self._lattice, self._rows[state]
        formulas = [self._formulas[row] for row in rows]
        seconds = sorted({*self._table.second[rows].tolist()} - {ALONE})
        by_site = any(isinstance(v, Named) and v.by_site for f in formulas for v in f.variables)
        if by_site or (seconds and lattice.weights is not None):
            return None
        if lattice.well_mixed:
            return []
        shares = [Formula((Count(OWN, second, bool(lattice.network)),)) for second in seconds]
        digits = [each.state for each in Tabulation(self._surroundings, formulas + shares).digits]
        if not lattice.network:  # Then all sites have as many moves.
            return [NOBODY if each == ANY_STATE else each for each in digits]
        return digits + [NOBODY] * bool(seconds and lattice.blocked)

    def _lay_out(self) -> tuple[list[int], int]:
        """Each cell's first entry, and how many there are. Entry 0 is for what never changes."""
        cells, entries, size = self._cells, [0] * 256, 1
        for state in sorted(self._surroundings.states):
            digits, rows = self._digits[state], self._rows[state]
            by_class = len(self._table.classes) > 1 and any(self._formulas[r].names for r in rows)
            for k, habitat in enumerate(cells.classes if rows else ()):
                count = self._base ** len(digits or ())
                size += count * (digits is not None and (by_class or not k))
                entries[cells.cell(state, habitat)] = NO_ENTRY if digits is None else size - count
        return entries, size

    def _is_too_large(self) -> bool:
        return any(self._digits) and self._lay_out()[1] * (1 + self._depth) > MOST_WORDS

    def _rules(self) -> UpdateRules:
        table, cells, lattice = self._table, self._cells, self._lattice
        bits, programs = cells.class_bits, self.assembler.numbers
        terms = [
            (programs[self._formulas[r]], table.second[r], new.index(table.new_first[r]))
            for rows, new in zip(self._rows, self._outcomes, strict=True)
            for r in rows
        ]
        digits = max(len(each or ()) for each in self._digits)
        flips = np.zeros((self._depth + 1, 256), np.uint8)
        weights = np.zeros((cells.width, 256), np.int32)
        counted = np.full((digits, 256), _NEVER)
        for state in self._surroundings.states:
            own = [cells.cell(state, habitat) for habitat in cells.classes]
            for k, new in enumerate(self._outcomes[state]):
                flips[k, own] = (state ^ new) << bits
            for k, digit in enumerate(self._digits[state] or ()):
                counted[k, own] = held = NOBODY if digit == NOBODY else digit << bits
                weights[own, slice(NOBODY) if digit == ANY_STATE else held] += self._base**k
        # In the planes, cells without entries have one that is never known.
        entries = np.array(self._entries)
        by_cell = np.vstack([np.where(entries == NO_ENTRY, self.size, entries), counted])
        pages = -(-(self.size + (NO_ENTRY in self._entries)) // TABLE)
        has_planes = pages <= MOST_PAGES and cells.width <= TABLE and not lattice.network
        jumps = 1.0 if lattice.well_mixed else lattice.jumps or 0.0
        sizes = new_record(
            SIZES,
            class_bits=bits,
            outcomes=self._depth,
            digits=digits,
            base=self._base,
            pages=pages * has_planes,
            is_full=EMPTY not in self._surroundings.states and not lattice.blocked,
            sees_lattice=bool(jumps) or any(LATTICE in each.places for each in programs),
        )
        parts = np.empty(0) if lattice.weights is None else np.rint(lattice.weights * _PARTS)
        return UpdateRules(
            sizes,
            self.assembler.programs,
            np.array(terms, TERM),
            np.cumsum([0, *map(len, self._rows)]),
            flips.ravel(),
            entries,
            weights.ravel(),
            by_cell[:, :TABLE].astype(np.uint8).ravel(),
            parts.astype(int),
            jumps,
        )
