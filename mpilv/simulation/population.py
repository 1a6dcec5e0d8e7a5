"""The two interfaces between a kernel and the schedules."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping

import numpy as np

from mpilv.base.rows import blocks, rows_per_block
from mpilv.base.team import Team
from mpilv.job.point import Point
from mpilv.kernels.clock import CLOCK_VALUES
from mpilv.kernels.picks import periodic_box
from mpilv.kernels.streams import new_stream
from mpilv.simulation.calendar import Calendar
from mpilv.simulation.start import Start
from mpilv.simulation.tiling import Tiling


class Dynamics(ABC):
    """A sweep point's model in the form that its kernel takes. Realizations share it."""

    def __init__(self, point: Point, calendar: Calendar, start: Start) -> None:
        self.point, self.calendar, self.start = point, calendar, start
        self.shape, self.sites = point.lattice.shape, point.lattice.sites
        self.row_sites = math.prod(self.shape[1:])
        self.block_rows = rows_per_block(self.shape)
        self.species = len(point.model.species_names)
        self.tiling = Tiling(point.lattice) if point.lattice.tiled else None
        self.box = periodic_box(self.shape, point.lattice.well_mixed)
        # Picks per site and step, or 0 if a step is one pick per individual.
        self.site_rate = 0.0
        self.most_per_site = 1
        self.ends_with_any_species = False

    @property
    @abstractmethod
    def bytes_per_site(self) -> float: ...

    @abstractmethod
    def population(self, key: np.ndarray, team: Team) -> "Population": ...

    def lost(self, counts: list[int]) -> list[bool]:
        """Which species are absent, with no rule to bring them back."""
        return [not count for count in counts]


class Population(ABC):
    """What is on this rank's rows of one lattice.

    It has the rows from `first` to `end`, and on the tiled schedule room for some more. The methods
    for the other schedule are never called.
    """

    def __init__(self, dynamics: Dynamics, key: np.ndarray, team: Team) -> None:
        self.key, self.team, self.stream = key, team, new_stream()
        self.first, self.end, self.halo_rows = 0, dynamics.shape[0], 0
        self._block_rows = dynamics.block_rows
        if tiling := dynamics.tiling:
            self.first = tiling.first_row(team.rank, team.size)
            self.end = tiling.first_row(team.rank + 1, team.size)
            self.halo_rows = tiling.halo_rows
        self.counts = np.zeros(dynamics.species, np.int64)  # on the whole lattice, between steps
        self.clock = np.zeros(CLOCK_VALUES, np.int64)

    def blocks(self) -> Iterator[tuple[int, int]]:
        return blocks(self.first, self.end, self._block_rows)

    @abstractmethod
    def place(self, first: int, rows: np.ndarray) -> None:
        """Set the start, given in order and as a snapshot has it."""

    def settle(self) -> None:
        """Collective, once the whole start is placed."""
        return

    @abstractmethod
    def rows(self, first: int, end: int) -> np.ndarray:
        """As a snapshot has them."""

    @abstractmethod
    def tally(self, step_ends: bool) -> list[int]:
        """This rank's share of each species, of what can be picked, and of sites past a limit."""

    def efficacies(self) -> Iterator[tuple[int, np.ndarray]]:
        raise NotImplementedError

    def is_frozen(self, look_closely: bool) -> bool:
        """Collective. True only if nothing can happen any more."""
        return False

    # The sequential schedule.

    def run_steps(self, phases: np.ndarray, log: np.ndarray) -> int:
        """Work for a while. Return how many steps were completed, with their counts in `log`."""
        raise NotImplementedError

    @property
    def past_limit(self) -> bool:
        return False

    def state(self) -> dict[str, np.ndarray]:
        """The arrays that `run_steps` works on."""
        return {"stream": self.stream, "clock": self.clock, "counts": self.counts}

    def set_state(self, saved: Mapping[str, np.ndarray]) -> None:
        for name, array in self.state().items():
            array[:] = saved[name]

    # The tiled schedule.

    def take(self, first: int, end: int) -> np.ndarray:
        """All there is to know of some rows, as a flat array."""
        raise NotImplementedError

    def put(self, first: int, end: int, taken: np.ndarray) -> None:
        raise NotImplementedError

    def crop(self, taken: np.ndarray, rows: int, first: int, end: int) -> np.ndarray:
        """From what `take` gave for that many rows, what it would have for some of them."""
        return taken.reshape(rows, -1)[first:end].ravel()

    def change_season(self, time: int, old_phase: int, phase: int) -> bool:
        """Whatever happens to the home rows between two steps. False if nothing does."""
        return False

    def run_tiles(self, sweep: np.ndarray, phase: int, duration: float) -> int:
        """Pick everything that can be picked `duration` times on average. Return the picks."""
        raise NotImplementedError
