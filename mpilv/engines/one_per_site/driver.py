"""Runs a model's transitions by picks, on a cell for each site."""

import functools
from collections.abc import Sequence

import numpy as np

from mpilv.engines.cells import CellPopulation
from mpilv.engines.one_per_site import kernels
from mpilv.engines.one_per_site.bundle_formula_tables import FormulaBundles
from mpilv.engines.one_per_site.bundle_tables import CellCodes, OnePerSiteBundles, PickEngine
from mpilv.engines.one_per_site.engine import CellStates
from mpilv.engines.one_per_site.formula_picks import FormulaCells
from mpilv.engines.one_per_site.formula_tables import FormulaLowering, FormulaRules
from mpilv.engines.one_per_site.tables import NO_CELL, SHARES, Outcomes, OutcomeTable
from mpilv.engines.one_per_site.tabulated_kernels import TabulatedRules
from mpilv.jit.records import new_record
from mpilv.lattice.border_bands import BANDS, new_zone_moves
from mpilv.lattice.domain import Domain
from mpilv.lattice.picks import BATCH
from mpilv.lattice.settings import Lattice
from mpilv.models.calendar import Calendar
from mpilv.models.initial import Initial
from mpilv.models.model import EMPTY, OnePerSite
from mpilv.schedules.bundled.protocol import CellEngine


class OnePerSiteEngine(PickEngine, CellEngine):
    cell_type = np.dtype(np.uint8)

    def __init__(
        self, model: OnePerSite, lattice: Lattice, initial: Initial, calendar: Calendar
    ) -> None:
        super().__init__(model, lattice, initial, calendar)
        self.needs_classes = False  # The cells have them.
        self.outcomes = Outcomes(self.transitions, self.format)
        self.lowering: FormulaLowering | OutcomeTable = (
            FormulaLowering(self.surroundings, self.format, self.outcomes, not self.spec.splits)
            if self.transitions.formulas
            else OutcomeTable(self.outcomes, self.sites, not self.spec.splits)
        )
        self.picks = self.lowering.picks
        self.picks_per_step = 0 if model.COUNTS_INDIVIDUALS else self.picks.per_step
        self.pick_share = self.picks.share / SHARES
        self.draw_cost = self.lowering.draw_cost
        self.site_rate = self.picks_per_step / self.sites
        possible = (self.transitions.listed[row] for row in self.transitions.possible())
        empties_neighbour = any(each.second != EMPTY == each.new_second for each in possible)
        self.can_list = model.COUNTS_INDIVIDUALS and not empties_neighbour
        self._empty_rows = functools.lru_cache(1)(self.format.empty_rows)

    @functools.cached_property
    def rules(self) -> kernels.TableRules | FormulaRules:
        table = self.lowering
        if isinstance(table, FormulaLowering):
            return table.rules()
        return kernels.TableRules(
            table.thresholds,
            table.part_of_phase,
            table.cells(),
            table.site_rates(),
            self.format.width,
            table.lone_start,
            1 << self.format.class_bits,
            self.picks_per_step,
            self.picks.share,
        )

    @functools.cached_property
    def active(self) -> np.ndarray:
        return self.outcomes.active()

    @property
    def bytes_per_site(self) -> float:
        return 1 + 4 * self.site_rows + self.list_bytes_per_site

    def population(self, key: np.ndarray, domain: Domain) -> "States":
        return (FormulaStates if self.transitions.formulas else States)(self, key, domain)

    def bundle_rules(self, limits: Sequence[float], translated: bool) -> CellCodes:
        kind = FormulaBundles if self.transitions.formulas else OnePerSiteBundles
        return kind(self, limits, translated)

    def encoded(self, first: int, rows: np.ndarray) -> np.ndarray:
        empty = self._empty_rows(first, first + rows.shape[1])
        return (rows * (1 << self.format.class_bits) + empty).reshape(len(rows), -1)


class States(CellStates, CellPopulation):
    engine: OnePerSiteEngine

    def is_jammed(self) -> bool:
        domain, engine = self.domain, self.engine
        if engine.transitions.formulas:
            return super().is_jammed()
        if domain.lattice.well_mixed or domain.lattice.jumps:
            return False
        pairs = (engine.active[a, b].any() for a, b in domain.meetings(self.cell_rows))
        by_itself = engine.active[:, engine.format.blocked or NO_CELL]
        alone = (by_itself[self.take(*block)].any() for block in domain.blocks())
        return not domain.team.anyone(any(pairs) or any(alone))


class FormulaStates(States):
    def __init__(self, engine: OnePerSiteEngine, key: np.ndarray, domain: Domain) -> None:
        super().__init__(engine, key, domain)
        zones, log = np.zeros((2, BATCH), np.uint32), np.empty(BATCH, np.uint32)
        self._around = new_record(BANDS), new_zone_moves(domain.lattice), zones, log
        self._fault = np.zeros(1, np.int64)
        self._slots: np.ndarray | None = None  # until programs are run

    @property
    def storage(self) -> FormulaCells:  # type: ignore[override]
        lowering = self.engine.lowering
        assert isinstance(lowering, FormulaLowering)
        if self._slots is None and not isinstance(self.engine.rules, TabulatedRules):
            self._slots = lowering.assembler.programs.blank.copy()
        slots = np.empty(0) if self._slots is None else self._slots
        return FormulaCells(
            self.cells, self.batch, self.tile_copy, *self._around, slots, self._fault
        )

    def fault(self) -> str | None:
        lowering, number = self.engine.lowering, self._fault[0] - 1
        if self._slots is None or not isinstance(lowering, FormulaLowering):
            return None
        own = lowering.assembler.fault(number, self._slots) if number >= 0 else None
        return self.domain.team.first_message(own)


DRIVER = OnePerSiteEngine
