"""Storage that is one array, with an integer for each site: its cell."""

import numpy as np

from mpilv.engines.cell_picks import Cells, list_capacity
from mpilv.jit.records import new_record, values_of
from mpilv.lattice.domain import Domain
from mpilv.lattice.picks import PICKS
from mpilv.schedules.bundled.protocol import CellEngine
from mpilv.schedules.tiled.protocol import TiledPopulation


class CellPopulation(TiledPopulation):
    engine: CellEngine

    def __init__(self, engine: CellEngine, key: np.ndarray, domain: Domain) -> None:
        super().__init__(engine, key, domain)
        self.cells: np.ndarray = np.zeros(domain.held_sites, engine.cell_type)
        self.tile_copy: np.ndarray = np.empty(domain.tile_sites, engine.cell_type)
        self.batch = new_record(PICKS)
        lists = engine.can_list and not domain.tile_sites
        self.occupied = np.empty(list_capacity(engine.sites) if lists else 0, np.uint32)

    @property
    def storage(self) -> Cells:
        return Cells(self.cells, self.batch, self.occupied, self.tile_copy)

    def place(self, first: int, rows: np.ndarray) -> None:
        self.put(first, first + len(rows), self.engine.encoded(first, rows[None])[0])

    def take(self, first: int, end: int) -> np.ndarray:
        return self.cells[self.domain.sites(first, end)]

    def state(self) -> dict[str, np.ndarray]:
        listed, batch = self.occupied[: self.step["listed"]], values_of(self.batch)
        return super().state() | {"cells": self.cells, "batch": batch, "listed": listed}
