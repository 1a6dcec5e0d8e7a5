"""One realization as a task: start, run to each sample, watch for extinctions, stop."""

from collections.abc import Generator, Iterator, Mapping

import numpy as np

from mpilv.base.tasks import Layout, Slot, Task, Variable
from mpilv.base.team import Team
from mpilv.kernels.streams import realization_key
from mpilv.record.recorder import Recorder
from mpilv.simulation.calendar import CHUNK, Weather
from mpilv.simulation.plan import Plan
from mpilv.simulation.sequential import Sequential
from mpilv.simulation.tiled import Tiled

STATUSES = ("finished", "stopped", "site_limit")
FINISHED, STOPPED, SITE_LIMIT = 1, 2, 3
OUTCOMES = {
    "end_time": Variable((), "int64", "the last step that was run"),
    "final_counts": Variable(("species",), "int64", "individuals at end_time"),
    "extinction_time": Variable(("species",), "int64", "the step by which it had died out"),
    "censored": Variable(("species",), "int8", "1 if it had not died out by end_time"),
}
_ALIVE = -1


class Realization(Task):
    def __init__(self, plan: Plan, layout: Layout, number: int, slot: Slot, team: Team) -> None:
        self.plan, self.layout, self.slot, self.team = plan, layout, slot, team
        dynamics = plan.dynamics
        self.key = realization_key(plan.key, number)
        self.population = dynamics.population(self.key, team)
        self.schedule = (
            Tiled(self.population, dynamics) if dynamics.tiling else Sequential(self.population)
        )
        self.recorder = Recorder(plan.programme, layout, slot, self.population, number)
        self.time, self.started = 0, False
        self.died_at = [_ALIVE] * dynamics.species
        self._life = self._live()

    def advance(self) -> int:
        if status := next(self._life):
            self._life.close()  # It refers back to this, which would keep the lattice in memory.
        return status or 0

    @property
    def progress(self) -> float:
        return self.time / max(1, self.plan.point.steps)

    def _live(self) -> Generator[int | None, None, None]:
        if not self.started:
            yield from self._start()
        plan, population, schedule = self.plan, self.population, self.schedule
        counts, recorder, steps = population.counts, self.recorder, plan.point.steps
        weather = Weather(plan.calendar, self.key)
        log = np.empty((plan.calendar.chunk_steps, len(counts)), np.int64)
        earlier, next_close_look, frozen = None, 0, False
        while True:
            if not schedule.in_step:
                if self.time == recorder.next_time and recorder.visits:
                    yield from recorder.sample(self.time)
                now = counts.tolist()
                if status := self._verdict(now) or FINISHED * (self.time == steps):
                    break
                # Only steady counts are worth a look at every site, and ever more rarely.
                closely = now == earlier and self.time >= next_close_look
                next_close_look = self.time * 5 // 4 + 1 if closely else next_close_look
                earlier, frozen = now, frozen or population.is_frozen(closely)
            if frozen:
                done = recorder.next_time - self.time
                recorder.count(self.time + 1, np.broadcast_to(counts, (done, len(counts))))
            else:
                done = schedule.run(self.time, weather.phases(self.time, recorder.next_time), log)
                recorder.count(self.time + 1, log[:done])
            self.time += done
            yield None
        self._conclude()
        yield status

    def _start(self) -> Iterator[None]:
        population = self.population
        start = self.plan.dynamics.start.blocks(self.key, population.first, population.end)
        yield from self.team.in_slices(population.place(*block) for block in start)
        population.settle()
        self.schedule.begin()
        self.recorder.count(0, population.counts[None])
        self.started = True

    def _verdict(self, counts: list[int]) -> int:
        if not all(counts):
            lost = self.plan.dynamics.lost(counts)
            for species, is_lost in enumerate(lost):
                if is_lost and self.died_at[species] == _ALIVE:
                    self.died_at[species] = self.time
            if self.plan.stops(lost) and not self.schedule.past_limit:
                return STOPPED
        return SITE_LIMIT if self.schedule.past_limit else 0

    def _conclude(self) -> None:
        slot, species = self.slot, self.plan.programme.place(self.layout, "species")
        slot["end_time"][...] = self.time
        slot["final_counts"][species] = self.population.counts
        slot["extinction_time"][species] = self.died_at
        slot["censored"][species] = [time == _ALIVE for time in self.died_at]
        self.recorder.finish()
        if names := [name for name in self.plan.calendar.seasons if name in self.layout.variables]:
            self._store_seasons(names)

    def _store_seasons(self, names: list[str]) -> None:
        """They are drawn once more, which spares a checkpoint from holding them."""
        calendar, programme = self.plan.calendar, self.plan.programme
        times = programme.coords["time"]
        times = times[: np.searchsorted(times, self.time, "right")]
        weather, phases = Weather(calendar, self.key), np.empty_like(times)
        for chunk in np.unique(times // CHUNK).tolist():
            low, high = np.searchsorted(times, [chunk * CHUNK, (chunk + 1) * CHUNK])
            phases[low:high] = weather.phases(chunk * CHUNK, 2**62)[times[low:high] % CHUNK]
        place = programme.place(self.layout, "time")
        reached = slice(0, len(times)) if isinstance(place, slice) else place[: len(times)]
        for name in names:
            self.slot[name][reached] = calendar.levels(name)[phases]

    def save(self) -> Iterator[tuple[str, np.ndarray]]:
        if not self.started:
            return
        yield from self.schedule.save()
        yield from self.recorder.save()
        if self.team.rank == 0:
            yield "time", np.array(self.time)
            yield "died_at", np.array(self.died_at)

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        self.schedule.restore(saved)
        self.recorder.restore(saved)
        self.time, self.died_at = saved["time"].item(), saved["died_at"].tolist()
        self.started = True
