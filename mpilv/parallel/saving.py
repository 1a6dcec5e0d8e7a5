"""Saving a task's state, as a checkpoint or for a run with more steps, and going on from one."""

import itertools
import math
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from mpilv.base.messages import say
from mpilv.base.tasks import Layout, Task
from mpilv.store import checkpoints, states
from mpilv.store.layout import FileMap
from mpilv.store.slots import GroupSlots


@dataclass
class Saving:
    """Where and when a run saves its work. Tasks are given by their numbers."""

    file_map: FileMap
    checkpoint_seconds: float
    checkpointed: frozenset[str]  # the names of those that there are at the start
    checkpoint_name: Callable[[int], str]
    keeping_seconds: float  # A task that takes so long keeps its last state.
    kept: Mapping[int, str]  # the state that a task goes on from
    state_name: Callable[[int], str]


class TaskStates:
    """Those of one task. Every method is collective."""

    def __init__(
        self, saving: Saving, layout: Layout, number: int, task: Task, slots: GroupSlots
    ) -> None:
        self.saving, self.layout, self.number = saving, layout, number
        self.task, self.slots, self.team = task, slots, slots.batch.team
        names = saving.checkpointed
        self.has_checkpoint = bool(names) and saving.checkpoint_name(number) in names
        self._is_restored = False

    @property
    def checkpoint_folder(self) -> Path:
        saving = self.saving
        return checkpoints.folder_of(saving.file_map.path) / saving.checkpoint_name(self.number)

    def restore(self, notify: Callable[[str], None]) -> None:
        """From its checkpoint or else from a kept state, if it has either."""
        slots, is_first = self.slots, self.team.rank == 0
        if self.has_checkpoint:
            if self._go_on_from(folder := self.checkpoint_folder, slots.restore):
                return
            if is_first and checkpoints.was_completed(folder):
                say(f"the checkpoint {folder} is damaged or out of date, so its task starts anew")
        if name := self.saving.kept.get(self.number):
            folder = states.folder_of(self.saving.file_map.path) / name
            fits = self._go_on_from(folder, lambda saved: states.restore(saved, slots, self.layout))
            if is_first and not fits:
                fault = "a kept state is damaged or does not fit the longer job"
                notify(f"{fault}, so its task starts anew")

    def _go_on_from(self, folder: Path, fill_slots: Callable[[checkpoints.Saved], bool]) -> bool:
        if saved := checkpoints.read(folder, self.team):
            with closing(saved):
                if self.team.anyone(self.team.rank == 0 and fill_slots(saved)):
                    self.task.restore(saved)
                    self._is_restored = True
        return self._is_restored

    def checkpoint(self) -> None:
        self.has_checkpoint |= self._save(self.checkpoint_folder)

    def keep(self, seconds: float) -> None:
        """At its last step, if it is worth that after so long a run."""
        saving, least = self.saving, self.saving.keeping_seconds
        if least < math.inf and self.team.anyone(self._is_restored or seconds >= least):
            folder = states.folder_of(saving.file_map.path) / saving.state_name(self.number)
            self._save(folder, with_streamed=True)

    def _save(self, folder: Path, with_streamed: bool = False) -> bool:
        slots, entries = self.slots, iter(self.task.save())
        first = list(itertools.islice(entries, 1))
        # A checkpoint is of no use without the snapshots before it, and would replace one that is.
        if not self.team.anyone(bool(first)) or not slots.batch.flush_streamed():
            return False
        of_slots = dict(slots.save())
        parts = [of_slots.items(), first, entries]
        if self.team.rank == 0:
            parts.append(states.label_entries(self.layout))
            if with_streamed and slots.fits(of_slots):
                parts.append(states.streamed_entries(slots, of_slots))
        checkpoints.write(folder, itertools.chain(*parts), self.team)
        return True
