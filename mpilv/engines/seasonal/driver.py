"""Runs predators and prey under a capacity."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from mpilv.base.rows import BLOCK_SITES, blocks
from mpilv.engines.cells import CellPopulation
from mpilv.engines.seasonal import kernels, tables
from mpilv.engines.seasonal.bundle_tables import SeasonalBundles
from mpilv.jit.byte_lanes import BYTE_LANES
from mpilv.lattice.domain import Domain
from mpilv.lattice.neighbours import BLOCKED
from mpilv.lattice.settings import Lattice
from mpilv.models.calendar import Calendar
from mpilv.models.initial import Initial
from mpilv.models.seasonal import Seasonal
from mpilv.schedules.bundled.protocol import CellEngine

_CELL_TYPES = tuple(map(np.dtype, ("u1", "u2", "u4")))
_MOST_BYTE_TABLES = 256  # by season and class, of 256 KB each


def _cell_type(most: int) -> np.dtype:
    return _CELL_TYPES[(most >= 2**4) + (most >= 2**8)]


def _packed(numbers: np.ndarray, cell_type: np.dtype) -> np.ndarray:
    numbers = numbers.astype(cell_type, order="C")
    return numbers[..., 0] + numbers[..., 1] * cell_type.type(16**cell_type.itemsize)


def _unpacked(cells: np.ndarray) -> np.ndarray:
    """Predators and prey on each site."""
    if cells.itemsize == 1:
        cells = cells * np.uint16(0x11)  # Nothing is carried, as the two add up to less than 16.
        cells &= 0x0F0F
    return cells.view(f"u{cells.itemsize // 2}").reshape(-1, 2)


class SeasonalEngine(CellEngine):
    def __init__(
        self, model: Seasonal, lattice: Lattice, initial: Initial, calendar: Calendar
    ) -> None:
        super().__init__(model, lattice, initial, calendar)
        names = model.capacity_names() if self.by_class else ["capacity"]
        # By phase and class.
        self.capacities = np.stack([calendar.levels(name) for name in names], 1).astype(np.int64)
        self.culls = model.culls
        self.by_individual = model.pick == "individual"
        # Predation keeps a site's total, and births stop at the capacity.
        self.capacity = int(self.capacities.max())
        self.draw_cost = 2.5 * self.capacity if self.by_individual else 1.25
        self.most_per_site = max(self.capacity, initial.most_per_site)
        self.cell_type = _cell_type(self.capacity)
        if self.by_class and np.unique(self.capacities, axis=0).size > _MOST_BYTE_TABLES:
            self.cell_type = max(self.cell_type, _CELL_TYPES[1])

    @functools.cached_property
    def rules(self) -> kernels.SeasonalRules:
        model, outcomes = self.model, np.zeros((1, 0), np.uint8)
        capacities, seasons = np.arange(self.capacity + 1).reshape(-1, 1), self.capacities[:, 0]
        if self.by_class:
            distinct, rows = np.unique(self.capacities, axis=0, return_inverse=True)
            capacities, seasons = np.pad(distinct, [(1, 0), (0, 0)]), rows.ravel() + 1
        if self.cell_type.itemsize == 1:
            outcomes = tables.outcome_tables(model.predation, frozenset(self.capacities.flat))
            outcomes = (
                outcomes[capacities].reshape(len(capacities), -1) if self.by_class else outcomes
            )
        return kernels.SeasonalRules(
            np.ascontiguousarray(seasons),
            capacities,
            capacities,
            outcomes,
            *tables.catch_tables(model.predation),
            tables.chances_of(model.birth, model.death),
            self.by_individual,
            self.culls,
        )

    @property
    def bytes_per_site(self) -> float:
        crowded = min(self.most_per_site, round(4 * self.initial.mean_density(self.sites)) + 7)
        return max(self.cell_type, _cell_type(crowded)).itemsize + self.list_bytes_per_site

    def population(self, key: np.ndarray, domain: Domain) -> "Counts":
        return Counts(self, key, domain)

    def bundle_rules(self, limits: Sequence[float], translated: bool) -> SeasonalBundles:
        return SeasonalBundles(self, self.capacities, limits)

    def encoded(self, first: int, rows: np.ndarray) -> np.ndarray:
        """Cells are as narrow as the capacity allows, unless the start has fuller sites."""
        numbers = rows.reshape(len(rows), -1, 2)
        most = int((numbers[..., 0] + numbers[..., 1]).max())
        return _packed(numbers, max(self.cell_type, _cell_type(most)))

    def widened(self, cells: np.ndarray, cell_type: np.dtype) -> np.ndarray:
        if cells.dtype == cell_type:
            return cells
        return _packed(_unpacked(cells), cell_type).reshape(cells.shape)

    def may_change(self, counts: list[int]) -> bool:
        (predators, prey), model = counts, self.model
        hunted = predators and (model.death or (prey and model.predation))
        return bool(hunted or (predators + prey if self.culls else prey and model.birth))


class Counts(CellPopulation):
    engine: SeasonalEngine

    def _widen(self, cell_type: np.dtype) -> None:
        if cell_type.itemsize > self.cells.itemsize:
            narrow, self.cells = self.cells, np.empty(len(self.cells), cell_type)
            for first, end in blocks(0, len(narrow), BLOCK_SITES):
                self.cells[first:end] = self.engine.widened(narrow[first:end], cell_type)
            self.tile_copy = np.empty(len(self.tile_copy), cell_type)

    def agree_on_format(self) -> None:
        used = np.array([self.cells.dtype == each for each in _CELL_TYPES], np.int64)
        self._widen(_CELL_TYPES[np.flatnonzero(self.domain.team.allreduce(used))[-1]])

    def put(self, first: int, end: int, taken: np.ndarray) -> None:
        self._widen(taken.dtype)
        super().put(first, end, self.engine.widened(taken, self.cells.dtype))

    def set_state(self, saved: Mapping[str, np.ndarray]) -> None:
        self._widen(saved["cells"].dtype)
        super().set_state(saved)

    def rows(self, first: int, end: int) -> np.ndarray:
        return _unpacked(self.take(first, end)).reshape(-1, *self.domain.shape[1:], 2)

    def census(self, step_ends: bool) -> list[int]:
        cells = self.take(self.domain.first, self.domain.end)
        predators, prey, occupied = kernels.count(cells, np.zeros((3, BYTE_LANES), np.int64))
        return [predators, prey, predators + prey if self.engine.by_individual else occupied, 0]

    def is_jammed(self) -> bool:
        engine, (predators, prey) = self.engine, self.counts.tolist()
        hunted = predators and (engine.model.death or engine.model.predation)
        lattice, team = engine.lattice, self.domain.team
        if hunted or engine.culls:
            return False
        if not (lattice.blocked or lattice.network or lattice.by_list or engine.by_class):
            if predators + prey < engine.capacity * engine.sites:
                return False
        elif not (lattice.well_mixed or lattice.jumps):  # Prey may be unable to reach some sites.
            meetings = self.domain.meetings(self._prey_and_room)
            return not team.anyone(any((a & b >> 1).any() for a, b in meetings))
        has_room = ((self._prey_and_room(*block) > 1).any() for block in self.domain.blocks())
        return not team.anyone(any(has_room))

    def _prey_and_room(self, first: int, end: int) -> np.ndarray:
        """1 for a site with prey, plus 2 if it has room in some season."""
        most, numbers = np.zeros(BLOCKED + 1, np.int64), self.rows(first, end)
        most[: self.engine.capacities.shape[1]] = self.engine.capacities.max(axis=0)
        has_room = numbers.sum(axis=-1) < most[self.engine.class_rows(first, end)]
        return (numbers[..., 1] > 0) + np.uint8(2) * has_room

    def change_season(self, time: int, old_phase: int, phase: int) -> bool:
        old, new = self.engine.capacities[[old_phase, phase]]
        if not self.engine.culls or (new >= old).all():
            return False
        domain = self.domain
        cells = self.take(domain.first, domain.end)
        by_site = self.context.key, time, domain.first * domain.row_sites
        kernels.cull(cells, old, new, self.context, by_site)
        return True


DRIVER = SeasonalEngine
