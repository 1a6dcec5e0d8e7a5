"""Runs `seasonal`."""

import numpy as np

from mpilv.base.team import Team
from mpilv.job.point import Point
from mpilv.kernels import crowds, tiles
from mpilv.models.seasonal import Seasonal
from mpilv.simulation.calendar import Calendar
from mpilv.simulation.cells import Cells
from mpilv.simulation.population import Dynamics
from mpilv.simulation.start import Start


class CrowdDynamics(Dynamics):
    def __init__(self, point: Point, calendar: Calendar, start: Start) -> None:
        super().__init__(point, calendar, start)
        assert isinstance(point.model, Seasonal)
        self.model = model = point.model
        self.capacities = calendar.levels("capacity").astype(np.int64)
        self.culls = model.excess == "cull" and not model.capacity.constant
        self.by_individual = model.pick == "individual"
        self.rates = crowds.rate_array(model.birth, model.death, self.by_individual, self.culls)
        # Predation keeps a site's total, and births stop at the capacity.
        self.most_per_site = max(int(self.capacities.max()), start.most_per_site)
        self.half, self.whole = (np.uint8, np.uint16)
        if self.most_per_site > 255:
            self.half, self.whole = np.uint16, np.uint32  # type: ignore[assignment]

    @property
    def bytes_per_site(self) -> float:
        return np.dtype(self.whole).itemsize + (0 if self.tiling else 1.4)

    def population(self, key: np.ndarray, team: Team) -> "CrowdPopulation":
        return CrowdPopulation(self, key, team)


class CrowdPopulation(Cells):
    def __init__(self, dynamics: CrowdDynamics, key: np.ndarray, team: Team) -> None:
        super().__init__(dynamics, key, team, dynamics.whole, can_list=True)
        self.dynamics = dynamics
        self.guide, self.limits = crowds.catch_tables(dynamics.model.predation)

    def place(self, first: int, rows: np.ndarray) -> None:
        self.rows(first, first + len(rows))[:] = rows

    def rows(self, first: int, end: int) -> np.ndarray:
        return self.take(first, end).view(self.dynamics.half).reshape(-1, *self.row_shape, 2)

    def tally(self, first: int, end: int) -> list[int]:
        predators, prey, occupied, _ = crowds.tally(self.take(first, end))
        return [predators, prey, predators + prey if self.dynamics.by_individual else occupied, 0]

    def is_frozen(self, look_closely: bool) -> bool:
        dynamics, (predators, prey) = self.dynamics, self.counts.tolist()
        model, most = dynamics.model, max(dynamics.model.capacity.levels)
        if predators and (model.death or (prey and model.predation)):
            return False
        if dynamics.culls:
            return not predators + prey
        if not prey or not model.birth:
            return True
        if not look_closely or predators + prey < most * dynamics.sites:
            return False
        room = any(self.rows(*block).sum(axis=-1).min() < most for block in self.blocks())
        return not self.team.anyone(room)

    def run_steps(self, phases: np.ndarray, log: np.ndarray) -> int:
        return crowds.run_steps(
            self.cells,
            self.dynamics.box,
            self.key,
            self.stream,
            self.batch,
            self.clock,
            self.listed,
            self.counts,
            self.dynamics.rates,
            self.guide,
            self.limits,
            self.dynamics.capacities,
            phases,
            log,
        )

    def change_season(self, time: int, old_phase: int, phase: int) -> bool:
        old, capacity = self.dynamics.capacities[[old_phase, phase]].tolist()
        if not self.dynamics.culls or capacity >= old:
            return False
        cells, site = self.take(self.first, self.end), self.first * self.row_sites
        tiles.cull(cells, site, capacity, self.key, time, self.stream)
        return True

    def run_tiles(self, sweep: np.ndarray, phase: int, duration: float) -> int:
        return tiles.run_crowd_tiles(
            self.cells,
            sweep,
            self.key,
            self.stream,
            self.batch,
            self.tile_box,
            self.tile_copy,
            self.dynamics.rates,
            self.guide,
            self.limits,
            int(self.dynamics.capacities[phase]),
            duration,
        )
