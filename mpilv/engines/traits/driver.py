"""Runs predators and prey with inherited efficacies."""

import functools

import numpy as np

from mpilv.base.rows import BLOCK_SITES, blocks
from mpilv.engines.traits.populations import MOST_VALUES, LinkedPopulation, ListedPopulation
from mpilv.engines.traits.site_lists import BIRTH, DEATH, FROM_SITE, LINE, TraitRules
from mpilv.jit.chances import ONE
from mpilv.jit.gaussians import draw_disorder
from mpilv.lattice.domain import Domain
from mpilv.lattice.neighbours import MOVE_TABLE_LENGTH, MOVES_PER_ROW, borders_touched, fill_moves
from mpilv.lattice.settings import Lattice
from mpilv.models.calendar import Calendar
from mpilv.models.initial import Initial
from mpilv.models.traits import Traits
from mpilv.schedules.engine import Engine, Population
from mpilv.schedules.steps import Context

_DISORDERED = {"predation": FROM_SITE, "death": DEATH, "birth": BIRTH}


class TraitsEngine(Engine):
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

    @functools.cached_property
    def borders(self) -> np.ndarray:
        return borders_touched(self.lattice)

    @functools.cached_property
    def moves(self) -> np.ndarray:
        moves = np.zeros(MOVE_TABLE_LENGTH, np.int64)
        fill_moves(self.box, int(LINE), moves)
        if self.lattice.irregular:
            offsets = self.lattice.offsets[: MOVE_TABLE_LENGTH - MOVES_PER_ROW]
            strides = self.box["stride"][3 - offsets.shape[1] :] * int(LINE)
            moves[MOVES_PER_ROW:][: len(offsets)] = offsets @ strides
        return moves.astype(np.uint32)

    def disorder(self, context: Context, domain: Domain) -> np.ndarray:
        """Each site's rate of birth or death, or its ζ η_S. Empty if sites do not differ."""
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
