"""Runs predators and prey with inherited efficacies."""

import numpy as np

from mpilv.base.rows import BLOCK_SITES, blocks
from mpilv.engines.traits.populations import (
    MOST_VALUES,
    IndividualEngine,
    LinkedPopulation,
    ListedPopulation,
)
from mpilv.engines.traits.site_lists import BIRTH, DEATH, FROM_SITE, TraitRules
from mpilv.jit.chances import ONE
from mpilv.jit.gaussians import draw_disorder
from mpilv.lattice.domain import Domain
from mpilv.lattice.settings import Lattice
from mpilv.models.calendar import Calendar
from mpilv.models.initial import Initial
from mpilv.models.traits import Traits
from mpilv.schedules.engine import Population
from mpilv.schedules.steps import Context

_DISORDERED = {"predation": FROM_SITE, "death": DEATH, "birth": BIRTH}


class TraitsEngine(IndividualEngine):
    most_per_site = MOST_VALUES

    def __init__(
        self, model: Traits, lattice: Lattice, initial: Initial, calendar: Calendar
    ) -> None:
        super().__init__(model, lattice, initial, calendar)
        assert initial.efficacy is not None
        self.efficacy, site_weight = round(initial.efficacy * ONE), round(model.site_weight * ONE)
        self.disordered = model.has_disorder()
        self.rules = TraitRules(
            from_site=site_weight // 2,
            death=round(model.death * ONE),
            birth=round(model.birth * ONE),
            disordered=int(_DISORDERED[model.disorder_on]),
            hop=round(model.hop * ONE),
            site_weight=site_weight,
            mutation=model.mutation,
            site_limit=model.site_limit,
        )

    @property
    def bytes_per_site(self) -> float:
        density = self.initial.mean_density(self.sites)
        if self.spec.splits:
            return 4 + 4 * self.disordered + 16 * density
        return 73 + 4 * self.disordered + 12 * density + 24 * density * (density > 4)

    def population(self, key: np.ndarray, domain: Domain) -> Population:
        return (LinkedPopulation if domain.tile_sites else ListedPopulation)(self, key, domain)

    def disorder(self, context: Context, domain: Domain) -> np.ndarray:
        model = self.model
        values = np.empty(domain.held_sites if self.disordered else 0, np.uint32)
        if self.disordered:
            first = domain.first * domain.row_sites
            centre = round(getattr(model, model.disorder_on, 0.5) * ONE)
            stream, key = context.stream, context.key
            draw_disorder(stream, key, first, self.sites, centre, model.disorder, values)
        if model.disorder_on == "predation":
            for first, end in blocks(0, len(values), BLOCK_SITES):
                values[first:end] = values[first:end] * np.uint64(self.rules.site_weight) // ONE
        return values


DRIVER = TraitsEngine
