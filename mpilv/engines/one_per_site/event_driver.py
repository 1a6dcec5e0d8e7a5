"""Runs a model's transitions on the `events` schedule."""

import math

import numpy as np

from mpilv.base.errors import InputError
from mpilv.engines.one_per_site.engine import TransitionEngine
from mpilv.engines.one_per_site.event_formula_tables import FormulaEventTable
from mpilv.engines.one_per_site.event_kernels import OUTCOME, STATE, EventRules
from mpilv.lattice.domain import Domain
from mpilv.lattice.neighbours import most_choices
from mpilv.lattice.settings import Lattice
from mpilv.lattice.stencils import stencil_of
from mpilv.models.calendar import Calendar
from mpilv.models.formulas.frozen import is_frozen
from mpilv.models.initial import Initial
from mpilv.models.model import ALONE, EMPTY, OnePerSite
from mpilv.schedules.events.protocol import EventEngine, EventPopulation

_MOST_ENTRIES = 2**24
_PARTS = 64  # of a neighbour's mean weight


class OnePerSiteEvents(EventEngine, TransitionEngine):
    columns = 2

    def __init__(
        self, model: OnePerSite, lattice: Lattice, initial: Initial, calendar: Calendar
    ) -> None:
        super().__init__(model, lattice, initial, calendar)
        self._classes = len(model.landscape.class_names) if self.by_class else 1
        if self.transitions.formulas:
            self.formula_table = FormulaEventTable(self.surroundings, self._classes)
            self.rules, self.columns = self.formula_table.rules, self.formula_table.columns
            self.draw_cost = self.formula_table.draw_cost
        else:
            self.rules = self._event_rules()
        self.lists_empty_sites = self.rules.lists_empty_sites

    def population(self, key: np.ndarray, domain: Domain) -> "EventStates":
        return (FormulaEventStates if self.transitions.formulas else EventStates)(self, key, domain)

    def _event_rules(self) -> EventRules:
        table, states = self.transitions, self.species + 1
        # Those that change something, by their states. The last partner stands for none.
        keys = table.first * (states + 2) + table.second % (states + 1)
        rows = np.flatnonzero(table.changes)
        rows = rows[np.argsort(keys[rows], kind="stable")]
        starts = np.searchsorted(keys[rows], np.arange(states * (states + 2))).reshape(states, -1)
        cases, classes = (table.phases, self._classes), np.arange(self._classes)[:, None]
        if math.prod(cases) * (len(rows) + states**2) > _MOST_ENTRIES:
            raise InputError("model.rules has too many seasons and classes for one table")
        levels = table.levels(rows, np.arange(table.phases)[:, None, None], classes, classes)
        # A rate that the partner's class decides is drawn at its highest, and then thinned.
        by_partner = table.by_neighbour[rows]
        highest = levels[0][:, by_partner].max(axis=0)
        shares = np.ascontiguousarray((levels[0][:, by_partner] / highest).T)
        levels[..., by_partner] = highest
        rates = np.zeros((*cases, states, states + 1))
        for row, level in zip(rows, np.moveaxis(levels, -1, 0), strict=True):
            rates[..., table.first[row], table.second[row]] += level
        outcomes = np.empty(len(rows), OUTCOME)
        outcomes["first"], outcomes["site_rate"] = table.new_first[rows], table.site_rate[rows]
        seconds = np.where(table.second == ALONE, table.new_first, table.new_second)
        outcomes["second"] = seconds[rows]
        outcomes["by_partner"] = np.where(by_partner, by_partner.cumsum() - 1, -1)
        pairs = rates[..., :-1]
        jumps = 1.0 if self.lattice.well_mixed else self.lattice.jumps or 0.0
        weights = np.empty(0) if self.lattice.weights is None else self.lattice.weights
        parts = np.ceil(weights * _PARTS).astype(np.int64)
        # A power of 2, with which the units of all of a site's neighbours add up within 32 bits.
        room = 31 - (int(parts.sum()) or most_choices(self.lattice)).bit_length()
        unit = math.ldexp(1, max(-1000, math.frexp(pairs.max())[1] - room))
        units, far = np.ceil(pairs / unit).astype(np.int64), jumps * pairs.max(axis=-1)
        from_nothing = rates[:, :, EMPTY, [EMPTY, -1]].any() or far[:, :, EMPTY].any()
        shared = starts, outcomes, shares, stencil_of(self.lattice), weights, parts
        unit /= _PARTS if len(parts) else 1
        return EventRules(levels, rates, units, far, *shared, unit, jumps, bool(from_nothing))


class EventStates(EventPopulation):
    def _contents(self, words: np.ndarray) -> np.ndarray:
        return words[:, STATE]

    def _counted(self, contents: np.ndarray) -> np.ndarray:
        return np.bincount(contents, minlength=self.engine.species + 1)[1:]


class FormulaEventStates(EventStates):
    engine: OnePerSiteEvents

    def fault(self) -> str | None:
        return self.engine.formula_table.fault() if self.past_limit else None

    def is_jammed(self) -> bool:
        """Seasons that are still to come need a look at every site."""
        if (is_jammed := super().is_jammed()) or not self._is_idle():
            return is_jammed
        return is_frozen(self.engine.surroundings, self.domain, self.rows, self.counts.tolist())


DRIVER = OnePerSiteEvents
