"""What every rank does: take batches from the master, advance their tasks, and write them."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from mpilv.base import signals
from mpilv.base.errors import MpilvError, Stopped, TaskFailed
from mpilv.base.tasks import Status, Workload
from mpilv.base.team import Team
from mpilv.jit import cache_folders
from mpilv.parallel.master import STOP, Master, Message, Notice, Report, Request
from mpilv.parallel.pacing import Pacing
from mpilv.parallel.saving import Saving, TaskStates
from mpilv.parallel.world import MASTER, World
from mpilv.store import checkpoints
from mpilv.store.background import STALL_SECONDS, BackgroundWriter
from mpilv.store.files import writing
from mpilv.store.layout import slot_bytes
from mpilv.store.slots import Batch, GroupSlots, PlainWriter

_LISTEN_SECONDS = 0.002
# How long a stop waits for the compiler, and how long if a kernel would else be thrown away.
_COMPILING_SECONDS, _FINISHING_SECONDS = 1.0, 15.0


class _Abandoned(BaseException):
    """Not an Exception, which the compiler would take for a fault of its own."""


class Worker:
    def __init__(self, world: World) -> None:
        self.world = world
        self.master: Master | None = None  # On rank 0, once it has its books.
        self.writer: BackgroundWriter | None = None
        self.stopping, self._granted = False, list[range]()
        self._listen_at = self._report_at = self._stopped_at = 0.0
        self._was_stalled = False
        self.failure: TaskFailed | Stopped | None = None
        world.while_waiting = self.listen

    def listen(self) -> None:
        if self.writer:
            self._watch(self.writer)
        if self.master:
            self.master.serve()
            self.stopping = self.master.stopping
        elif self.world.rank != MASTER:
            if signals.received():
                self._stop()
            while arrival := self.world.receive():
                if arrival[1] == STOP:
                    self.stopping = True
                else:
                    self._granted.append(arrival[1])

    def _tell(self, message: Message) -> None:
        if self.master:
            self.master.take(MASTER, message)
        else:
            self.world.send(MASTER, message)

    def _stop(self) -> None:
        if not self.stopping:
            self._tell(STOP)
        self.stopping = True

    def _is_stopping(self) -> bool:
        self.listen()
        return self.stopping

    def _watch(self, writer: BackgroundWriter) -> None:
        writer.check()
        was_stalled, self._was_stalled = self._was_stalled, writer.is_stalled()
        if self._was_stalled and not was_stalled:
            text = f"a write to {writer.path} has waited {STALL_SECONDS:g} s for the file system"
            self._tell(Notice(f"{text}. The run waits with it, and can still be stopped"))

    def work(self, workload: Workload, team: Team, saving: Saving) -> None:
        self.workload, self.team, self.saving = workload, team, saving
        file_map, path = saving.file_map, saving.file_map.path
        sizes = self.world.size // team.size, len(file_map.of), slot_bytes(workload.layout)
        self.pacing = Pacing(*sizes, saving.checkpoint_seconds)
        with writing(path):
            target = PlainWriter(file_map, self.world.spans_nodes)
        writer = self.writer = BackgroundWriter(path, target, self._is_stopping)
        try:
            request = Request()
            while tasks := self._next_batch(request):
                request = self._run_batch(tasks, writer)
        except BaseException:
            # Keep what is finished, but do not wait for a write that has stalled.
            self.writer, writer.is_stopping = None, lambda: True
            with suppress(MpilvError):
                writer.close()
            raise
        writer.close()
        if writer.has_given_up and not self.failure:
            self.failure = Stopped(
                f"stopped while a write to {path} was still waiting, so the latest tasks are lost; "
                "the same command goes on from what was saved"
            )

    def _next_batch(self, request: Request) -> range:
        tasks = range(0)
        if self.team.rank == 0:
            granted = self.master.granted if self.master else self._granted

            def is_granted() -> bool:
                self.listen()
                return bool(granted)

            self._tell(request)
            self.world.wait_until(is_granted)
            tasks = granted.pop()
        return range(*self.team.allreduce(np.array([tasks.start, tasks.stop])).tolist())

    def _run_batch(self, tasks: range, writer: BackgroundWriter) -> Request:
        """Return the request for the next. A batch that proves slow is cut short."""
        batch = Batch(self.saving.file_map, writer, self.team, tasks.start, len(tasks))
        self._tasks, self._spent = tasks, list[Path]()
        began, finished = time.monotonic(), 0
        deadline = began + 2 * self.pacing.seconds
        with self._abandoning_on_stop():
            for group in self.workload.groups(tasks):
                slots = GroupSlots(batch, finished, len(group))
                if not (status := self._run_task(group, slots, deadline)):
                    break
                batch.statuses[finished : finished + len(group)] = status
                finished += len(group)
                if (now := time.monotonic()) > self._listen_at:
                    self._keep_in_touch(finished, now)
                if self.team.anyone(self.stopping or now > deadline):
                    break
        seconds = time.monotonic() - began
        self._write(batch, finished)
        # All members keep the same deadline, or the one with the shortest would cut every batch.
        lag = self.team.allreduce(np.array([1000 * writer.lag * (self.team.rank == 0)], np.int64))
        self.pacing.lag = int(lag[0]) / 1000
        sizes = self.pacing.next_size(finished, seconds)
        return Request(*sizes, tasks[:finished], self._tasks[finished:])

    def _write(self, batch: Batch, finished: int) -> None:
        batch.write(finished)
        if self._spent and batch.flush() and self.team.rank == 0:
            for folder in self._spent:
                checkpoints.remove(folder)
        self._spent.clear()

    def _cut_short(self, slots: GroupSlots) -> None:
        """In a slow task: write the tasks before it, and leave those after it to other teams."""
        self._write(slots.batch, slots.index)
        end = slots.index + slots.count
        self._tasks, returned = self._tasks[:end], self._tasks[end:]
        if returned and self.team.rank == 0:
            self._tell(Report(slots.index, returned))

    def _run_task(self, group: range, slots: GroupSlots, deadline: float) -> Status:
        """Return its status, or 0 if the run is stopping."""
        task = self.workload.group_task(group, slots, self.team)
        states = TaskStates(self.saving, self.workload.layout, group.start, task, slots)
        states.restore(lambda text: self._tell(Notice(text)))
        began = time.monotonic()
        checkpoint_at = began + self.saving.checkpoint_seconds
        while not (status := task.advance()):
            now = time.monotonic()
            if task.at_last_step:
                states.keep(now - began)
            if now > self._listen_at:
                self._keep_in_touch(slots.index + slots.count * task.progress, now)
            stop, due, late = self.stopping, now > checkpoint_at, now > deadline
            if self.team.size > 1:
                stop, due, late = self.team.allreduce(np.array([stop, due, late], np.int64))
            if late:
                self._cut_short(slots)
            if stop:
                self._stop()  # Else the master might hand this task out again.
            if stop or due:
                states.checkpoint()
                checkpoint_at = time.monotonic() + self.saving.checkpoint_seconds
            if stop:
                return 0
        if states.has_checkpoint:
            self._spent.append(states.checkpoint_folder)
        return status

    def _keep_in_touch(self, tasks: float, now: float) -> None:
        self._listen_at = now + _LISTEN_SECONDS
        if self.master or (self.team.rank == 0 and now > self._report_at):
            self._report_at = now + self.pacing.report_seconds
            self._tell(Report(tasks))
        self.listen()

    @contextmanager
    def _abandoning_on_stop(self) -> Iterator[None]:
        """A task that fails, or is stopped while it compiles, falls back to its last checkpoint."""
        try:
            with cache_folders.pauses(self._while_compiling):
                yield
        except TaskFailed as failure:
            self.failure = failure
            self._stop()
        except _Abandoned:
            if self.team.size > 1:  # The other members cannot be told, so all ranks must end.
                raise Stopped("stopped while compiling; the same command goes on") from None

    def _while_compiling(self) -> None:
        self.listen()
        if not self.stopping:
            return
        self._stopped_at = self._stopped_at or time.monotonic()
        # A member that gave up would end the one who compiles for the team.
        finishing = cache_folders.has_kernel_under_way() or self.team.size > 1
        patience = _FINISHING_SECONDS if finishing else _COMPILING_SECONDS
        if time.monotonic() > self._stopped_at + patience:
            raise _Abandoned
