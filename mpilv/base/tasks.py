"""The task protocol: all that the scheduler and the store know of ensembles and surveys."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from mpilv.base.team import Team

BLOCKED_IN_SNAPSHOT = -2  # -1 stands where a snapshot has no site, or was not taken.


def fill_value(dtype: np.dtype) -> float:
    """Stands where a task has no value."""
    return math.nan if dtype.kind in "fc" else -1


@dataclass(frozen=True)
class Variable:
    """An array that every task fills one slot of. `dims` are the dimensions within a slot."""

    dims: tuple[str, ...]
    dtype: str
    description: str
    # A streamed variable is too large to hold: tasks hand it to `Slot.stream`, all of it.
    # Only some realizations have it, and this names the dimension that lists them.
    streamed_for: str | None = None
    # A file that an earlier release began without it goes on without it.
    optional: bool = False

    @property
    def fill(self) -> float:
        return fill_value(np.dtype(self.dtype))


@dataclass(frozen=True)
class Constant:
    """An array that follows from the job alone. `dims` are all its dimensions."""

    dims: tuple[str, ...]
    values: np.ndarray
    description: str


@dataclass
class Layout:
    """What a results file holds. Tasks are numbered in C order over `task_dims`."""

    task_dims: tuple[str, ...]
    coords: dict[str, np.ndarray]  # the labels of every dimension: numbers or strings
    statuses: tuple[str, ...]  # one word each, for statuses 1, 2, …; status 1 is "finished"
    variables: dict[str, Variable] = field(default_factory=dict)
    constants: dict[str, Constant] = field(default_factory=dict)
    version: int = 1  # of the format

    def shape(self, dims: Iterable[str]) -> tuple[int, ...]:
        return tuple(len(self.coords[dim]) for dim in dims)

    @property
    def tasks(self) -> int:
        return math.prod(self.shape(self.task_dims))


class Slot(Protocol):
    """Where a task puts its results."""

    def __getitem__(self, name: str) -> np.ndarray:
        """A variable's array, to write into. It starts as fill values, and is checkpointed."""

    def stream(self, name: str, start: int, values: np.ndarray) -> None:
        """Write part of a streamed variable, from the flat position `start` of its slot."""


class Slots(Protocol):
    """Those of a group of tasks."""

    def __getitem__(self, name: str) -> np.ndarray:
        """A variable's arrays, stacked."""

    def slot(self, position: int) -> Slot: ...


class ArraySlots(dict[str, np.ndarray]):
    """Slots, or one slot, that no file stands behind. What has no array here is dropped."""

    @classmethod
    def of(cls, layout: Layout, tasks: int) -> "ArraySlots":
        """Without the streamed variables."""
        held = {name: each for name, each in layout.variables.items() if not each.streamed_for}
        return cls(
            (name, np.full((tasks, *layout.shape(each.dims)), each.fill, each.dtype))
            for name, each in held.items()
        )

    def slot(self, position: int | slice) -> "ArraySlots":
        return ArraySlots({name: array[position, ...] for name, array in self.items()})

    def stream(self, name: str, start: int, values: np.ndarray) -> None:
        if name in self:
            self[name].reshape(-1)[start : start + values.size] = values.ravel()


Status = int | tuple[int, ...]  # of all tasks in a group, or of each


class Task(ABC):
    """The work for one slot, or a group's: a pure function of the job and the tasks' numbers."""

    may_end_early = False  # whether it may finish long before its `progress` is 1
    # True during the one pause from which the same task with more steps would go on alike.
    at_last_step = False

    @abstractmethod
    def advance(self) -> Status:
        """Work for at most about 50 ms. Return the status once finished, and 0 until then."""

    @property
    def progress(self) -> float:
        """The fraction done."""
        return 0.0

    def seconds_off_trend(self, since: float) -> float:
        """Of a `timed_task`: what the rest takes beyond the pace since that `progress`."""
        return 0.0

    def save(self) -> Iterable[tuple[str, np.ndarray]]:
        """Named arrays from which `restore` goes on; none if the task had better start anew.

        Each member of a team gives its own share, under names that no other member uses. Users are
        told of two: "time", the steps made, and "ended", with a row for each lane that has.
        """
        return ()

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        """Go on from what all members saved. Called before the first `advance`."""
        raise NotImplementedError


class Workload(ABC):
    """All tasks of one job."""

    layout: Layout
    widest_group = 1

    def task(self, number: int, slot: Slot, team: Team) -> Task:
        """Make a task that runs alone. This is cheap: slow work belongs in `Task.advance`."""
        raise NotImplementedError

    def group(self, number: int) -> range:
        """The successive tasks that are computed together with that one."""
        return range(number, number + 1)

    def groups(self, tasks: range) -> Iterator[range]:
        """In order. `tasks` begins and ends with a group."""
        while tasks:
            yield (group := self.group(tasks[0]))
            tasks = tasks[len(group) :]

    def group_task(self, group: range, slots: Slots, team: Team) -> Task:
        return self.task(group.start, slots.slot(0), team)

    def timed_task(self, group: range, slots: Slots, clock: Callable[[], float]) -> Task:
        """For a dry run."""
        return self.group_task(group, slots, Team())

    def constants(self) -> dict[str, Constant]:
        """Only the rank that lays out the file asks, so this may be slow."""
        return self.layout.constants

    def memory(self, team_size: int) -> int:
        """Bytes that each member needs for the largest task, apart from its slot."""
        return 0

    def largest_team(self) -> tuple[int, str]:
        """How many ranks can share each task, and why no more can."""
        return 1, "a survey's points cannot be split"

    def useful_team(self) -> int:
        """How many of them still gain more than their messages cost."""
        return self.largest_team()[0]


Table = dict[str, Any]
