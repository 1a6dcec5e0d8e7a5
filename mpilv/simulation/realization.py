"""Realizations as a task: start, run to each sample, watch for extinctions, stop."""

from collections.abc import Generator, Iterator, Mapping, Sequence

import numpy as np

from mpilv.base.errors import ModelFailed
from mpilv.base.tasks import Slots, Status, Task
from mpilv.base.team import Team
from mpilv.record.observable import Placement
from mpilv.record.recorder import CountRecorder, Recorder
from mpilv.schedules.seasons import SeasonSequence
from mpilv.simulation.endings import EXACT_TIME, FINISHED, Endings
from mpilv.simulation.plan import Plan


class Realizations(Task):
    """As many as the schedule advances together: one, or the lanes of a bundle."""

    def __init__(
        self, plan: Plan, placement: Placement, numbers: Sequence[int], slots: Slots, team: Team
    ) -> None:
        plan = plan.of_realization(plan.key, numbers[0])
        self.plan, self.placement, self.slots, self.team = plan, placement, slots, team
        self.schedule = plan.schedule(plan.engine, plan.key, numbers, team)
        self._first_number = numbers[0]
        self.endings = Endings(self.schedule, plan.point, EXACT_TIME in placement.layout.variables)
        self.schedule.expect_stops(self.endings.fatal_species)
        self.count_recorder = CountRecorder(plan.recording, placement, slots)
        view, recording = self.schedule.population, plan.recording
        self.recorders = {
            lane: Recorder(recording, placement, slots.slot(lane), view, number)
            for lane, number in enumerate(numbers if recording.observables else ())
        }
        self.time, self.started = 0, False
        self.frozen_since: int | None = None  # of all lanes that still run
        self._pause_at = -1
        self._frozen: set[int] = set()
        self._earlier_counts: list[list[int]] = [[]] * len(numbers)
        self._next_close_look = 0
        self._life = self._live()

    def advance(self) -> Status:
        if status := next(self._life):
            self._life.close()  # It refers back to this, which would keep the lattice in memory.
        return status or 0

    def run_to(self, time: int) -> Iterator[None]:
        """In place of `advance`, for a caller that looks at the lattice. It may end earlier."""
        self._pause_at = time
        while not (self.started and self.time >= time) and self.endings.running:
            self.advance()
            yield

    @property
    def progress(self) -> float:
        return self.time / max(1, self.plan.point.steps)

    def _live(self) -> Generator[Status | None, None, None]:
        schedule, endings, steps = self.schedule, self.endings, self.plan.point.steps
        if not self.started:
            yield from schedule.begin(self.plan.start)
            self._raise_fault(0)
            self.count_recorder.add(0, schedule.counts[None])
            self.started = True
        if not schedule.in_step:
            endings.look_at_all(self.time)
        seasons = SeasonSequence(self.plan.calendar, schedule.keys)
        log = np.empty((self.plan.calendar.chunk_steps, *schedule.counts.shape), np.int64)
        while True:
            if self.recorders and not schedule.in_step:
                yield from self._take_samples()
            if self.time == self._pause_at:
                yield None
            if self.time == steps or not endings.running:
                break
            next_look = endings.next_look(self.time)
            end = min(self._next_sample_time() if self.recorders else steps, next_look)
            end = min(end, self._pause_at) if self._pause_at > self.time else end
            if moving := self._moving():
                done = self._run(seasons.phases(self.time, end), log, moving)
                logged = log[:done]
                self._note(logged, schedule.changes(logged) if done else [])
            else:
                self.frozen_since = self.frozen_since or self.time
                self._note(_repeated(schedule.counts, end - self.time), [])
            if self.time == next_look:
                endings.look_at_all(self.time)
            self.at_last_step = self.time == steps  # Its samples are still to come.
            yield None
            self.at_last_step = False
        yield self._conclude()

    def _run(self, phases: np.ndarray, log: np.ndarray, lanes: list[int]) -> int:
        return self.schedule.run(self.time, phases, log, lanes)

    def _lives(self, lane: int) -> bool:
        return lane not in self.endings.ended

    def _next_sample_time(self) -> int:
        due = (each.next_time for lane, each in self.recorders.items() if self._lives(lane))
        return min([self.plan.point.steps, *due])

    def _take_samples(self) -> Iterator[None]:
        for lane, recorder in self.recorders.items():
            is_there = self._lives(lane) or self.endings.ended[lane][1] == self.time
            if is_there and recorder.next_time == self.time:
                recorder.sample.view = self.schedule.view(lane)
                yield from recorder.take_samples(self.time)
                if lane in self._frozen:
                    recorder.repeat_last()

    def _moving(self) -> list[int]:
        """The running lanes on which something may still happen. Collective."""
        if not self.schedule.in_step:
            now, closely = self.schedule.counts.tolist(), self.time >= self._next_close_look
            for lane in self.endings.running:
                if lane in self._frozen or not self.plan.engine.may_change(now[lane]):
                    self._frozen.add(lane)
                elif closely and now[lane] == self._earlier_counts[lane]:
                    # Only steady counts are worth a look at every site, and ever more rarely.
                    self._next_close_look = self.time * 5 // 4 + 1
                    self._frozen |= {lane} if self.schedule.is_jammed(lane) else set()
            self._earlier_counts = now
        return [lane for lane in self.endings.running if lane not in self._frozen]

    def _raise_fault(self, time: int) -> None:
        if fault := self.schedule.population.fault():
            raise ModelFailed(f"{fault} (by time {time} of realization {self._first_number})")

    def _note(self, log: np.ndarray, changes: list[list[int]]) -> None:
        self._raise_fault(self.time + len(log))
        self.count_recorder.add(self.time + 1, log)
        self.endings.look_through(self.time, log, changes)
        self.time += len(log)

    def _conclude(self) -> Status:
        endings, counts = self.endings, self.schedule.counts.tolist()
        for lane in endings.running.copy():
            endings.end(lane, FINISHED, self.time, counts[lane])
        statuses = endings.store(self.slots, self.placement.along("species"))
        if len(statuses) > 1 or endings.losses.has_thresholds:
            self.count_recorder.cut(self.slots["end_time"])
        for recorder in self.recorders.values():
            recorder.finish()
        variables = self.placement.layout.variables
        if names := [name for name in self.plan.calendar.seasons if name in variables]:
            self._store_seasons(names)
        return statuses

    def _store_seasons(self, names: list[str]) -> None:
        """They are drawn once more, which spares a checkpoint from holding them."""
        calendar, times = self.plan.calendar, self.placement.own["time"]
        times = times[: np.searchsorted(times, self.time, "right")]
        phases = SeasonSequence(calendar, self.schedule.keys).at(times)
        reached = times <= self.slots["end_time"][:, None]
        index = self.placement.index(("time",), slice(0, len(times)))
        for name in names:
            levels = calendar.recorded(name, phases, times)
            self.slots[name][:, *index] = np.where(reached, levels, np.nan)

    def save(self) -> Iterator[tuple[str, np.ndarray]]:
        if not self.started:
            return
        yield from self.schedule.save()
        for lane, recorder in self.recorders.items():
            yield from recorder.save(_prefix(lane))
        if self.team.rank == 0:
            yield "time", np.array(self.time)
            yield from self.endings.save()

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        self.schedule.restore(saved)
        self.placement.clear_other_times(self.slots, self.plan.recording.time_dims.values())
        for lane, recorder in self.recorders.items():
            recorder.restore(saved, _prefix(lane), saved["time"].item())
        self.endings.restore(saved)
        self.time, self.started = saved["time"].item(), True


def _repeated(counts: np.ndarray, steps: int) -> np.ndarray:
    """A log in which nothing changes. It takes no memory, however long."""
    return np.ndarray((steps, *counts.shape), counts.dtype, counts, 0, (0, *counts.strides))


def _prefix(lane: int) -> str:
    return f"lane{lane}/" if lane else ""
