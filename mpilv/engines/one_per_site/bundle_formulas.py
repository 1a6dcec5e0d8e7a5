"""How bundles number what a pick sees, where rates are formulas. Job checks ask for the size."""

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from mpilv.models.formula import OTHER, OWN, Count, Formula, Named
from mpilv.models.formulas.surroundings import Surroundings
from mpilv.models.formulas.tabulation import Tabulation
from mpilv.models.model import ALONE, OnePerSite
from mpilv.schedules.bundled.around import MOST_NEIGHBOURS
from mpilv.schedules.spec import Refusal, Setting

_MOST_RATES = 2**21  # They take 32 bytes each.


class Site(NamedTuple):
    state: int
    habitat: int


class PickTable:
    """Rates by the kinds of the two sites, by outcome, and by an entry of one `tabulation`.

    All lanes add up the same weights, so that serves all rules. A kind is a `Site` that stands for
    those that act alike, or None for those that no rule names, such as walls and blocked sites.
    """

    def __init__(self, surroundings: Surroundings) -> None:
        self.transitions = table = surroundings.transitions
        self.states, lattice = sorted(surroundings.states), surroundings.lattice
        self._formulas = {
            row: table.formula(row)
            for row in np.flatnonzero(table.changes).tolist()
            if {*table.listed[row][:2]} <= {*self.states, ALONE}
        }
        self._rows: dict[tuple[int, int], list[int]] = {}
        self._by_class: list[dict[int, bool]] = [{}, {}]  # by place, for the states that rules name
        for row, formula in self._formulas.items():
            pair = table.listed[row][:2]
            self._rows.setdefault(pair, []).append(row)
            for place in (OWN, OTHER)[: 1 + (pair[1] != ALONE)]:
                known = self._by_class[place].get(pair[place], False)
                self._by_class[place][pair[place]] = known or self._differs(formula, place)
        sites = [Site(state, habitat) for state in self.states for habitat in table.classes]
        sites += [Site(ALONE, 0)] * bool(lattice.borders or lattice.blocked)
        self.firsts, self.seconds = (
            list(dict.fromkeys(self.kind(site, place) for site in sites)) for place in (OWN, OTHER)
        )
        self.outcomes = max((len(self._rows_of(*pair)) for pair in self._rows), default=1)
        # Walls and blocked sites add up weights too, and may have more neighbours than any other.
        most, variables = len(lattice.offsets), [f.variables for f in self._formulas.values()]
        near = (v for each in variables for v in each if isinstance(v, Count) and v.place == OWN)
        self.tabulation = Tabulation(surroundings, self._formulas.values(), most)
        self._own = Tabulation(surroundings, [Formula(tuple(near))], most)
        self._rates: dict[Hashable, np.ndarray] = {}

    def _differs(self, formula: Formula, place: int) -> bool:
        names = (v.name for v in formula.variables if isinstance(v, Named) and v.place == place)
        levels = (self.transitions.named_levels(name) for name in names)
        return any(np.ptp(each[:, self.transitions.classes], axis=1).any() for each in levels)

    def kind(self, site: Site, place: int) -> Site | None:
        if site.state not in self._by_class[place]:
            return None
        by_class = self._by_class[place][site.state]
        return site if by_class else Site(site.state, self.transitions.classes[0])

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """Without the entries."""
        return self.transitions.phases, self.outcomes, len(self.firsts), len(self.seconds)

    @property
    def size(self) -> float:
        return math.prod(self.shape) * self.tabulation.size

    def _rows_of(self, first: int, second: int) -> list[int]:
        return sorted({*self._rows.get((first, ALONE), ()), *self._rows.get((first, second), ())})

    def filled(self) -> tuple[np.ndarray, np.ndarray]:
        """The rates, and by outcome and kinds the changes of the two states."""
        table, entries = self.transitions, int(self.tabulation.size)
        rates, changes = np.zeros((*self.shape, entries)), np.zeros((*self.shape[1:], 2), np.int64)
        for a, b in np.ndindex(self.shape[2:]):
            first, second = self.firsts[a] or Site(ALONE, 0), self.seconds[b] or Site(ALONE, 0)
            for k, row in enumerate(self._rows_of(first.state, second.state)):
                found = self._rates_of(row, first.habitat, second.habitat)
                rates[:, k, a, b] = np.tile(found, entries // found.shape[1])
                changes[k, a, b] = np.subtract(table.listed[row][2:4], table.listed[row][:2])
        return rates, changes

    def _rates_of(self, row: int, *classes: int) -> np.ndarray:
        """The picked site's counts are the lowest digits, and mostly all that matters."""
        formula, pair = self._formulas[row], self.transitions.listed[row][:2]
        if (key := (row, classes)) not in self._rates:
            tabulation = self.tabulation if OTHER in formula.places else self._own
            self._rates[key] = tabulation.rates(formula, *pair, (classes[0], classes[1]))
        return self._rates[key]


def refusal(model: OnePerSite, setting: Setting) -> Refusal | None:
    lattice = setting.lattice
    if lattice.network or lattice.well_mixed or len(lattice.offsets) > MOST_NEIGHBOURS:
        too_many = f"gives more than {MOST_NEIGHBOURS} neighbours"
        kind = "is a network" if lattice.network else too_many
        return Refusal("lattice.neighbours", f"{kind} to rates that are formulas")
    if PickTable(Surroundings.of(model, lattice, setting.initial)).size > _MOST_RATES:
        fault = f"has formulas whose table would hold more than {_MOST_RATES:,} rates"
        return Refusal("model.rules", fault)
    return None
