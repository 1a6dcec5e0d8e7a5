"""What a realization asks of a schedule."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mpilv.base.team import Team
from mpilv.jit.streams import realization_key
from mpilv.lattice.domain import Domain
from mpilv.schedules import either, specs
from mpilv.schedules.course import Activity
from mpilv.schedules.engine import Engine, Population
from mpilv.schedules.start import Start


class Schedule(ABC):
    """Advances the realizations `numbers` of one sweep point together. Each is called a lane."""

    def __init__(self, engine: Engine, key: bytes, numbers: Sequence[int], team: Team) -> None:
        self.engine, self.team = engine, team
        self.keys = np.array([realization_key(key, number) for number in numbers])
        self.population: Any = engine.population(self.keys[0], self._domain())
        self.counts = self.population.counts[None]  # by lane, between steps

    def _domain(self) -> Domain:
        return Domain.whole(self.engine.lattice)

    @classmethod
    def memory(cls, engine: Engine) -> tuple[float, float]:
        """The bytes that a team shares, and those that each member adds."""
        return engine.sites * engine.bytes_per_site, 0

    @classmethod
    def largest_team(cls, engine: Engine, halo: int) -> tuple[int, str]:
        """How many ranks can share a lattice, if observables need that halo, and why no more."""
        names = either(each for each in specs() if each.splits)
        return 1, f"only a job with lattice.schedule = {names} can be split"

    @classmethod
    def useful_team(cls, engine: Engine) -> int:
        """How many ranks have enough to do between their messages."""
        return engine.sites

    def begin(self, start: Start) -> Iterator[None]:
        """Place and count the start, with pauses."""
        population, domain = self.population, self.population.domain
        blocks = start.blocks(self.keys, domain.first, domain.end)
        yield from self.team.in_slices(population.place(first, rows[0]) for first, rows in blocks)
        self._count_start()

    def _count_start(self) -> None:
        self.counts[0] = self.team.allreduce(np.array(self.population.census(True)[:-2]))

    @abstractmethod
    def run(self, time: int, phases: np.ndarray, log: np.ndarray, running: list[int]) -> int:
        """Work for a while on the steps from `time` on, one for each of `phases[lane]`.

        Return how many were completed, with their counts in `log[step, lane]`. Lanes that are not
        `running` may be left out. `phases` has one row if it is the same for all.
        """

    def mean_cost(self, first: int, end: int) -> float:
        """Of `run` for a step between those times, in any unit, if the lattice stayed as it is."""
        return 1.0

    def expect_stops(self, fatal_species: Callable[[], int]) -> None:
        """Lanes that lose a species whose bit is set need not be run further."""
        return

    def changes(self, log: np.ndarray) -> list[list[int]]:
        """The steps and lanes in what `run` logged at which a species may have come or gone."""
        return [[len(log) - 1, 0]]

    def last_present(self) -> np.ndarray:
        """In continuous time: when each state, `EMPTY` first, last vanished from the lattice."""
        raise NotImplementedError

    def activity(self, time: int) -> Activity:
        """For a pilot, between steps. Asking may change the trajectory."""
        raise NotImplementedError

    def for_walkers(self) -> Any:
        """If its spec `takes_walkers`: seed the stream, and return what `run_part` takes."""
        raise NotImplementedError

    def view(self, lane: int) -> Population:
        """Between steps, and good until the next call."""
        return self.population

    def is_jammed(self, lane: int) -> bool:
        """Collective, and it looks at every site. True only if nothing can happen any more."""
        return self.view(lane).is_jammed()

    @property
    def in_step(self) -> bool:
        return bool(self.population.step["in_step"])

    @property
    def past_limit(self) -> bool:
        return self.population.past_limit

    def save(self) -> Iterator[tuple[str, np.ndarray]]:
        yield from self.population.state().items()

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        self.population.set_state(saved)
