"""Runs a model's transitions on the `synchronous` schedule."""

import numpy as np

from mpilv.engines.one_per_site.engine import CellStates, TransitionEngine
from mpilv.engines.one_per_site.synchronous_kernels import NO_ENTRY, PLANE, PROGRESS, UpdateStorage
from mpilv.engines.one_per_site.synchronous_tables import UpdateLowering
from mpilv.jit.byte_lanes import WIDE
from mpilv.jit.records import new_record
from mpilv.lattice.domain import Domain
from mpilv.lattice.settings import Lattice
from mpilv.models.calendar import Calendar
from mpilv.models.initial import Initial
from mpilv.models.model import OnePerSite
from mpilv.schedules.synchronous.chances import too_likely
from mpilv.schedules.synchronous.protocol import SynchronousEngine, SynchronousPopulation
from mpilv.schedules.synchronous.window import PIECE


class OnePerSiteUpdates(TransitionEngine, SynchronousEngine):
    def __init__(
        self, model: OnePerSite, lattice: Lattice, initial: Initial, calendar: Calendar
    ) -> None:
        super().__init__(model, lattice, initial, calendar)
        self.needs_classes, self.site_rows = False, 2 * len(model.site_rates())
        self.state_bits = 256 - (1 << self.format.class_bits)
        self.blocked_cell = self.format.blocked or 0
        self.sites_differ = self.by_class or bool(lattice.blocked)
        self.lowering = UpdateLowering(self.surroundings, self.format)
        self.rules = self.lowering.rules

    @property
    def bytes_per_site(self) -> float:
        return 1 + 4 * self.site_rows

    @property
    def nanoseconds_per_site(self) -> float:
        sizes, network = self.rules.sizes, self.lattice.network
        neighbours = 2 * network.edges.shape[0] / self.sites if network else sizes["base"]
        if NO_ENTRY in self.rules.entries:
            return 20 + neighbours + len(self.rules.programs.instructions)
        if not sizes["pages"]:
            return 3 + neighbours / 2
        vector = 3 + neighbours * sizes["digits"] / 2 + sizes["pages"] * sizes["outcomes"]
        return float(vector / min(WIDE, self.lattice.shape[-1]))

    def population(self, key: np.ndarray, domain: Domain) -> "UpdatedStates":
        return UpdatedStates(self, key, domain)


class UpdatedStates(CellStates, SynchronousPopulation):
    engine: OnePerSiteUpdates

    def __init__(self, engine: OnePerSiteUpdates, key: np.ndarray, domain: Domain) -> None:
        super().__init__(engine, key, domain)
        outcomes, programs = engine.rules.sizes["outcomes"], engine.rules.programs
        self._storage = UpdateStorage(
            new_record(PROGRESS),
            np.zeros((engine.lowering.size + 1, 1 + outcomes)),
            np.zeros((1 + 2 * outcomes) * PLANE, np.uint8),
            np.zeros(PIECE // WIDE, np.uint64),
            np.zeros(2 * PIECE, np.uint8),
            np.zeros((2, programs.states + 1), np.int64),
            np.zeros(1, np.int64),
            np.r_[programs.blank, 0],
        )

    @property
    def storage(self) -> UpdateStorage:
        return self._storage

    def place(self, first: int, rows: np.ndarray) -> None:
        cells, end = self.engine.format, first + len(rows)
        empty = cells.empty_rows(first, end) if self.engine.sites_differ else cells.classes[0]
        self.take(first, end)[:] = (rows * (1 << cells.class_bits) + empty).ravel()

    def own_fault(self) -> str | None:
        engine, failed, slots = self.engine, int(self._storage.failed[0]), self._storage.slots
        if not failed:
            return None
        if failed > 0:
            return engine.lowering.assembler.fault(failed - 1, slots)
        bound = engine.surroundings.greatest_by_pair().max()
        return too_likely(engine.transitions, engine.lattice, slots[-1], -1 - failed, bound)


DRIVER = OnePerSiteUpdates
