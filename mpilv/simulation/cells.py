"""Populations that are one array with a cell per site."""

from collections.abc import Mapping

import numpy as np

from mpilv.base.team import Team
from mpilv.kernels.clock import LISTED, list_capacity
from mpilv.kernels.picks import BATCH_VALUES
from mpilv.kernels.tiles import TILE_BOX_VALUES
from mpilv.simulation.population import Dynamics, Population

_UNUSED: np.ndarray = np.empty(0, np.uint32)


class Cells(Population):
    def __init__(
        self, dynamics: Dynamics, key: np.ndarray, team: Team, dtype: np.dtype, can_list: bool
    ) -> None:
        super().__init__(dynamics, key, team)
        self.row_sites, self.row_shape = dynamics.row_sites, dynamics.shape[1:]
        rows = self.end - self.first + self.halo_rows
        self.cells: np.ndarray = np.zeros(rows * self.row_sites, dtype)
        self.batch, self.listed = np.zeros(BATCH_VALUES, np.uint32), _UNUSED
        self.tile_copy = _UNUSED
        if dynamics.tiling:
            self.tile_box = np.empty(TILE_BOX_VALUES, np.int64)
            self.tile_copy = np.empty(dynamics.tiling.copy_sites, dtype)
        elif can_list:
            self.listed = np.empty(list_capacity(dynamics.sites), np.uint32)

    def take(self, first: int, end: int) -> np.ndarray:
        return self.cells[
            (first - self.first) * self.row_sites : (end - self.first) * self.row_sites
        ]

    def put(self, first: int, end: int, taken: np.ndarray) -> None:
        self.take(first, end)[:] = taken

    def state(self) -> dict[str, np.ndarray]:
        listed = self.listed[: self.clock[LISTED]]
        return super().state() | {"cells": self.cells, "batch": self.batch, "listed": listed}

    def set_state(self, saved: Mapping[str, np.ndarray]) -> None:
        self.clock[:] = saved["clock"]  # It gives the list's length.
        super().set_state(saved)
