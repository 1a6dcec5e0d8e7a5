"""The table of a model's transitions, which each schedule lowers to what its kernel reads."""

import math

import numpy as np
from numpy.typing import ArrayLike

from mpilv.base.errors import InputError
from mpilv.models.calendar import Calendar
from mpilv.models.formula import OWN, Formula, Named
from mpilv.models.model import ALONE, EMPTY, ByClass, OnePerSite, Transition

_MOST_LEVELS = 2**25
_MOST_SITE_RATES = 255
NONE = -1  # the row of a transition that never happens, with which lists are filled up
SURE = 2**31  # the `Context.site_chances` of a site that has a rate's full level


class Transitions:
    """The arrays are by row: one for each of `listed`, and then that of NONE."""

    def __init__(self, model: OnePerSite, calendar: Calendar) -> None:
        self.model, self.calendar, self.listed = model, calendar, list(model.transitions())
        # By row, the rates that need more than a level. Here the level of each is 1.
        self.formulas = {
            row: each.rate
            for row, each in enumerate(self.listed)
            if isinstance(each.rate, Formula) and not each.rate.is_level
        }
        self.states, self.phases = len(model.species_names) + 1, calendar.phase_count
        # Those that a site can be of, as far as it matters.
        self.classes = model.landscape.places if model.differs_by_class() else (0,)
        rows = [*self.listed, Transition(EMPTY, ALONE, EMPTY, ALONE, 0.0)]
        self.first, self.second, self.new_first, self.new_second = np.array([r[:4] for r in rows]).T
        self.changes = (self.first != self.new_first) | (self.second != self.new_second)
        self.by_neighbour = np.array(
            [isinstance(r.rate, ByClass) and r.rate.of_neighbour for r in rows]
        )
        # Which of `Model.site_rates` gives the share of the level that a site has, or NONE.
        by_site: dict[object, int] = {name: k for k, name in enumerate(model.site_rates())}
        self.site_rate = np.array([by_site.get(each.rate, NONE) for each in rows])

        rates = {rate: k for k, rate in enumerate(dict.fromkeys(each.rate for each in rows))}
        shape = self.phases, len(model.landscape.class_names), len(rates)
        if math.prod(shape) > _MOST_LEVELS:
            raise InputError(
                f"model.rates has seasons that combine in {self.phases} ways, too many for one "
                "table; give more of them the same lengths"
            )
        if len(by_site) > _MOST_SITE_RATES:
            raise InputError(f"model.rates may have {_MOST_SITE_RATES} that differ by site")
        self._rate, self._levels = np.array([rates[each.rate] for each in rows]), np.ones(shape)
        self._seasons = {name: calendar.levels(name) for name in calendar.seasons}
        for rate, k in rates.items():
            for habitat in range(shape[1] * (not isinstance(rate, Formula) or rate.is_level)):
                self._levels[:, habitat, k] = model.level(rate, habitat, habitat, self._seasons)
        # Where a formula is no rate, either no site is of that class or the job is refused.
        self._levels[~np.isfinite(self._levels) | (self._levels < 0)] = 0
        self.by_place = self._levels.reshape(self.phases, -1)

    def named_levels(self, name: str) -> np.ndarray:
        """Those of one of the model's rates, by phase and class."""
        classes = range(self._levels.shape[1])
        return np.column_stack([self._seasons[self.model.season_name(name, k)] for k in classes])

    def formula(self, row: int) -> Formula:
        """A transition's rate, whatever its form. A model with formulas has none `ByClass`."""
        rate = self.listed[row].rate
        assert not isinstance(rate, ByClass)
        if isinstance(rate, str):
            return Formula((Named(OWN, rate, bool(self.site_rate[row] != NONE)),))
        return rate if isinstance(rate, Formula) else Formula((rate,))

    def levels(
        self, rows: ArrayLike, phase: ArrayLike, habitat: ArrayLike, neighbours: ArrayLike
    ) -> np.ndarray:
        """The rates on a site of one class, beside a neighbour of another. All four broadcast."""
        return self.by_place[np.asarray(phase), self.places(rows, habitat, neighbours)]

    def places(self, rows: ArrayLike, habitat: ArrayLike, neighbours: ArrayLike) -> np.ndarray:
        """Where those rates stand in each phase of `by_place`."""
        rows = np.asarray(rows)
        deciding = np.where(self.by_neighbour[rows], neighbours, habitat)
        return np.asarray(deciding * self._levels.shape[2] + self._rate[rows])

    def by_pair(self) -> np.ndarray:
        """For a picked state and the neighbour's, or ALONE, the rows that apply, in their order.

        Those of one site stand beside every neighbour.
        """
        lists: list[list[int]] = [[] for _ in range(self.states * (self.states + 1))]
        for row, (first, second, *_) in enumerate(self.listed):
            start = first * (self.states + 1)
            for partner in range(self.states + 1) if second == ALONE else (second,):
                lists[start + partner].append(row)
        depth = max(1, *map(len, lists))
        filled = np.array([rows + [NONE] * (depth - len(rows)) for rows in lists], np.int32)
        return filled.reshape(self.states, self.states + 1, depth)

    def possible(self, phases: np.ndarray | slice = slice(None)) -> list[int]:
        """The rows that change something, and have a rate somewhere in one of the phases."""
        has_rate = self._levels[phases][:, self.classes].max(axis=(0, 1)) > 0
        return np.flatnonzero(has_rate[self._rate] & self.changes).tolist()
