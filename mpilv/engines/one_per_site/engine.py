"""What the schedules share of a model with one individual per site: transitions, and cells."""

import functools
from collections.abc import Iterator

import numpy as np

from mpilv.engines.one_per_site import kernels
from mpilv.engines.one_per_site.tables import CellFormat
from mpilv.lattice.domain import Domain
from mpilv.lattice.settings import Lattice
from mpilv.models.calendar import Calendar
from mpilv.models.formulas.frozen import is_frozen
from mpilv.models.formulas.surroundings import Surroundings
from mpilv.models.initial import Initial
from mpilv.models.model import ALONE, OnePerSite
from mpilv.models.transitions import SURE, Transitions
from mpilv.schedules.engine import Engine, SplitPopulation


class TransitionEngine(Engine):
    """A subclass lowers `transitions` to its `rules`."""

    def __init__(
        self, model: OnePerSite, lattice: Lattice, initial: Initial, calendar: Calendar
    ) -> None:
        super().__init__(model, lattice, initial, calendar)
        self.transitions = Transitions(model, calendar)
        self.surroundings = Surroundings(self.transitions, lattice, initial)
        # With formulas, which need more than 31 bits of a site's factor, each has two rows.
        self.site_rows = len(model.site_rates()) * (1 + bool(self.transitions.formulas))
        self._possible = self.transitions.possible()
        self._may_change = functools.lru_cache(4096)(self._may_change_with)

    @functools.cached_property
    def format(self) -> CellFormat:
        return CellFormat(self.model, self.lattice)

    def site_chances(self, key: np.ndarray, domain: Domain) -> np.ndarray:
        rates = self.model.site_rates()
        if not rates:
            return super().site_chances(key, domain)
        chances = np.empty((self.site_rows, domain.held_sites), np.uint32)
        for row, (name, rate) in enumerate(rates.items()):
            for sites, first, end in domain.held_blocks():
                exact = rate.site_factors(name, key, domain.shape, first, end).ravel() * SURE
                chances[row, sites] = rounded = np.rint(exact)
                if self.site_rows > len(rates):
                    chances[len(rates) + row, sites] = ((exact - rounded) * SURE).astype(np.int32)
        return chances

    def conversions(self, phases: np.ndarray) -> Iterator[tuple[set[int], set[int]]]:
        table = self.transitions
        for each in (table.listed[k] for k in table.possible(phases) if k not in table.formulas):
            yield set(each[:2]) - {ALONE}, set(each[2:4]) - {ALONE}

    def products(self, states: set[int], time: float) -> set[int]:
        made, known = super().products(states, time), {*states, ALONE}
        for row in self.transitions.formulas:
            each = self.transitions.listed[row]
            if known.issuperset(each[:2]) and (new := set(each[2:4]) - known - made):
                made |= new if self.surroundings.may_act(row, states, time) else set()
        return made

    def may_change(self, counts: list[int]) -> bool:
        return self._may_change(self._few(counts))

    def _few(self, counts: list[int]) -> tuple[int, ...]:
        """Whether none, one or more sites are in each state."""
        empty = self.open_sites - sum(counts)
        return tuple([2 if count > 2 else count for count in (empty, *counts)])

    def _may_change_with(self, few: tuple[int, ...]) -> bool:
        table, states = self.transitions, {state for state, count in enumerate(few) if count}
        for row in self._possible:
            first, second = table.listed[row][:2]
            meet = few[first] > (first == second) and (second == ALONE or few[second])
            if meet and (row not in table.formulas or self.surroundings.may_act(row, states)):
                return True
        return False


class CellStates(SplitPopulation):
    """What it `take`s are cells of the engine's `format`."""

    engine: TransitionEngine

    def cell_rows(self, first: int, end: int) -> np.ndarray:
        return self.take(first, end).reshape(end - first, *self.domain.shape[1:])

    def rows(self, first: int, end: int) -> np.ndarray:
        return self.cell_rows(first, end) >> self.engine.format.class_bits

    def own_counts(self) -> np.ndarray:
        counts, cells = np.empty_like(self.counts), self.take(self.domain.first, self.domain.end)
        kernels.count(cells, self.engine.format.class_bits, counts)
        return counts

    def is_jammed(self) -> bool:
        return is_frozen(self.engine.surroundings, self.domain, self.rows, self.counts.tolist())
