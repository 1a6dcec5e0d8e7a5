"""The synchronous schedule, for one rank or many. Before each update they exchange their halos."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mpilv.base.team import Team
from mpilv.lattice.domain import Domain
from mpilv.lattice.settings import Lattice
from mpilv.schedules.engine import Engine
from mpilv.schedules.schedule import Schedule
from mpilv.schedules.synchronous.loop import run_updates
from mpilv.schedules.synchronous.protocol import SynchronousEngine, SynchronousPopulation
from mpilv.schedules.synchronous.window import frame_of, lengths_of

_EXCHANGE_NANOSECONDS = 1e5  # about twice what an update's messages take on one node


def _rows_per_share(lattice: Lattice) -> int:
    """Ranks own whole multiples of this, so that no piece is cut. The last has the rest too."""
    frame = frame_of(lattice, 0, lattice.shape[0])
    return int(frame["piece"]) if frame["is_chain"] else 1


class Synchronous(Schedule):
    population: SynchronousPopulation

    def __init__(
        self, engine: SynchronousEngine, key: bytes, numbers: Sequence[int], team: Team
    ) -> None:
        super().__init__(engine, key, numbers, team)
        self.domain, self._tally = self.population.domain, np.zeros(engine.species, np.int64)
        self.clock, self._phases = self.population.clock, np.zeros(1, np.int64)

    def _domain(self) -> Domain:
        lattice, team = self.engine.lattice, self.team
        side, rows = lattice.shape[0], _rows_per_share(lattice)
        first, end = (side // rows * k // team.size * rows for k in (team.rank, team.rank + 1))
        return Domain(lattice, team, first, end if team.rank + 1 < team.size else side)

    @classmethod
    def memory(cls, engine: Engine) -> tuple[float, float]:
        held = sum(lengths_of(frame_of(engine.lattice, 0, engine.lattice.shape[0])))
        return super().memory(engine)[0], held - engine.sites

    @classmethod
    def largest_team(cls, engine: Engine, halo: int) -> tuple[int, str]:
        lattice = engine.lattice
        if lattice.network or lattice.well_mixed:
            return 1, 'a network cannot be split, and nor can neighbours = "all"'
        rows = _rows_per_share(lattice)
        shares = -(-max(lattice.reaches[0], halo, 1) // rows)
        reason = f"each needs {shares * rows} of the {lattice.shape[0]} rows"
        return max(1, lattice.shape[0] // rows // shares), reason

    @classmethod
    def useful_team(cls, engine: Engine) -> int:
        assert isinstance(engine, SynchronousEngine)
        return max(1, int(engine.sites * engine.nanoseconds_per_site / _EXCHANGE_NANOSECONDS))

    @property
    def in_step(self) -> bool:
        return bool(self.clock["substep"] or self.clock["row"])

    def run(self, time: int, phases: np.ndarray, log: np.ndarray, running: list[int]) -> int:
        clock = self.clock
        clock["time"], self._phases = time, phases[0]
        if clock["alone"]:
            return self._run_alone(log)
        if clock["substep"] < clock["substeps"]:
            self._run_shared(log)
        if clock["substep"] < clock["substeps"]:
            return 0
        log[0], clock["substep"] = self.counts, 0
        return 1

    def _run_updates(self, log: np.ndarray) -> int:
        population = self.population
        lattice = self.engine.rules, population.storage, population.context, population.window
        return run_updates(*lattice, self.clock, self._tally, self._phases, log)

    def _run_alone(self, log: np.ndarray) -> int:
        done, population = self._run_updates(log), self.population
        if not self.clock["row"]:
            population.agreed_fault = population.agreed_fault or population.own_fault()
        return done

    def _run_shared(self, log: np.ndarray) -> None:
        """An update, or a slice of one. A rank that has finished its rows waits for the others."""
        clock, population = self.clock, self.population
        if not clock["row"]:
            self._exchange_halos()
        self._run_updates(log)
        is_busy, fault = clock["row"] < self.domain.end - self.domain.first, population.own_fault()
        *counts, busy, failed = self.team.allreduce(np.array([*self._tally, is_busy, bool(fault)]))
        if not busy:
            self.counts[0], clock["row"] = counts, 0
            clock["substep"] = clock["substeps"] if failed else clock["substep"] + 1
            population.agreed_fault = self.team.first_message(fault) if failed else None

    def _exchange_halos(self) -> None:
        take, shift = self.population.take, self.team.ring_shift
        first, end, depth = self.domain.first, self.domain.end, self.domain.lattice.reaches[0]
        take(first - depth, first)[:] = shift(take(end - depth, end), 1)
        take(end, end + depth)[:] = shift(take(first, first + depth), -1)

    def save(self) -> Iterator[tuple[str, np.ndarray]]:
        """Collective, up to the first array. It finishes the update, so any split can go on."""
        population, no_log = self.population, np.empty((0, *self.counts.shape), np.int64)
        while self.clock["row"]:
            (self._run_alone if self.clock["alone"] else self._run_shared)(no_log)
        if self.team.rank == 0:
            yield "counts", population.counts
            yield "substep", np.array(self.clock["substep"])
            yield "fault", np.frombuffer((population.agreed_fault or "").encode(), np.uint8)
        yield from population.saved_rows()

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        population = self.population
        population.counts[:], self.clock["substep"] = saved["counts"], saved["substep"]
        population.agreed_fault = saved["fault"].tobytes().decode() or None
        population.restore_rows(saved)


SCHEDULE = Synchronous
