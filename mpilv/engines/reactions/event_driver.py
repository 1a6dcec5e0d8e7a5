"""Runs reactions and hops among any numbers of individuals."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from mpilv.engines.reactions.kernels import ReactionRules
from mpilv.engines.reactions.tables import ChannelTable
from mpilv.lattice.domain import Domain
from mpilv.lattice.settings import Lattice
from mpilv.models.calendar import Calendar
from mpilv.models.initial import Initial
from mpilv.models.reactions import Reactions
from mpilv.schedules.events.protocol import EventEngine, EventPopulation
from mpilv.schedules.events.rate_groups import CONTENTS


class ReactionsEngine(EventEngine):
    def __init__(
        self, model: Reactions, lattice: Lattice, initial: Initial, calendar: Calendar
    ) -> None:
        super().__init__(model, lattice, initial, calendar)
        self.table = table = ChannelTable(model, calendar)
        self.columns = self.species
        self.lists_empty_sites = bool((table.channels["order"] == 0).any())
        self.rules = ReactionRules(
            table.levels,
            table.capacities,
            table.ends,
            table.groups,
            table.channels,
            table.changes,
            tuple(range(self.species)),
            table.radix,
            model.limit,
            self.lists_empty_sites,
        )
        fullest = max(model.limit, initial.most_per_site) + table.channels["growth"].max(initial=1)
        self.most_per_site = max(initial.most_per_site, int(min(fullest, table.capacities.max())))

    def site_chances(self, key: np.ndarray, domain: Domain) -> np.ndarray:
        rates = self.model.site_rates()
        factors = np.empty((len(rates), domain.held_sites))
        for row, (name, rate) in zip(factors, rates.items(), strict=True):
            for sites, first, end in domain.held_blocks():
                row[sites] = rate.site_factors(name, key, domain.shape, first, end).ravel()
        return factors

    def population(self, key: np.ndarray, domain: Domain) -> "Counts":
        return Counts(self, key, domain)

    def conversions(self, phases: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for each in compress(self.table.listed, self.table.levels[phases].any(axis=(0, 1))):
            yield np.flatnonzero(each.reactants) + 1, np.flatnonzero(each.products) + 1

    def may_change(self, counts: list[int]) -> bool:
        return any(all(map(int.__le__, each.reactants, counts)) for each in self.table.listed)


class Counts(EventPopulation):
    def _contents(self, words: np.ndarray) -> np.ndarray:
        return words[:, CONTENTS:]

    def _counted(self, contents: np.ndarray) -> np.ndarray:
        return contents.sum(axis=0, dtype=np.int64)


DRIVER = ReactionsEngine
