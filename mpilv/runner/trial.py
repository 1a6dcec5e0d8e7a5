"""Timing a little of a job, to tell what all of it will cost."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from mpilv.base.errors import InputError
from mpilv.base.memory import available_memory
from mpilv.base.tasks import ArraySlots, Task, Workload
from mpilv.jit.compiler import Clock
from mpilv.job.job import ENSEMBLE, ExpandedJob
from mpilv.runner.workloads import groups_to_run, task_bytes, workload_of

TRIAL_SECONDS = 8.0
_FEWEST_POINTS = 8
_AMPLE_POINTS, _GOOD_ERROR = 100, 0.05  # A trial of so many ends once it is this precise.


@dataclass
class Cost:
    seconds: float  # of one core
    # Whether a task that was timed only in part might end early, or gave no sign of progress.
    may_be_less: bool = False
    may_be_more: bool = False


def _task_maker(workload: Workload, clock: Clock) -> Callable[[range], Task]:
    """All its tasks share their slots, which are never read."""
    slots = ArraySlots.of(workload.layout, workload.widest_group)
    return lambda group: workload.timed_task(group, slots.slot(slice(len(group))), clock.now)


def estimate(job: ExpandedJob, workload: Workload, missing: np.ndarray) -> Cost | None:
    """Time points in random order, and scale up to the rest. None if they do not fit this node."""
    groups = groups_to_run(workload, missing)
    counts = np.bincount(groups // (len(missing) // job.points), minlength=job.points)
    points = np.random.default_rng(0).permutation(np.flatnonzero(counts)).tolist()
    work = {point: int(counts[point]) * _size(job, point) for point in points}
    total, timed, clock = Cost(0.0), list[tuple[float, float]](), Clock()
    maker = functools.lru_cache(maxsize=1)(_task_maker)
    fits = functools.lru_cache(maxsize=1)(lambda load: task_bytes(load, 1) <= available_memory())
    seconds = TRIAL_SECONDS
    share = seconds / min(len(points), _FEWEST_POINTS)
    with clock.running():
        deadline = clock.now() + seconds
        for number, point in enumerate(points):
            if number >= _FEWEST_POINTS and (clock.now() > deadline or _is_precise(timed)):
                break
            small, tasks, scale = _stand_in(job, workload, point)
            if not fits(small):
                return None
            make = maker(small, clock)
            if number == 0:  # What only the first task pays must not be scaled up.
                make(small.group(tasks[0])).advance()
            cost = _time_tasks(make, small.groups(tasks), clock, share, seconds / len(points))
            timed.append((cost.seconds * scale * int(counts[point]), work[point]))
            total.may_be_less |= cost.may_be_less
            total.may_be_more |= cost.may_be_more
    spent, tried = np.sum(timed, axis=0).tolist()
    total.seconds = spent * sum(work.values()) / tried
    return total


def _is_precise(timed: list[tuple[float, float]]) -> bool:
    """Whether the seconds for a unit of work are known well, from those of each point so far."""
    if len(timed) % _AMPLE_POINTS:
        return False
    seconds, work = np.transpose(timed)
    deviations = seconds - work * seconds.sum() / work.sum()
    return bool(np.linalg.norm(deviations) <= _GOOD_ERROR * seconds.sum())


def _size(job: ExpandedJob, number: int) -> float:
    if job.kind != ENSEMBLE:
        return 1.0
    point = job.point(number)
    return float(point.lattice.sites) * (point.steps + 1)


def _stand_in(job: ExpandedJob, workload: Workload, number: int) -> tuple[Workload, range, float]:
    """A point's tasks, and a factor for their cost."""
    each = workload.layout.tasks // job.points
    point = job.point(number)
    if job.kind == ENSEMBLE and (keys := point.spec.stand_in(point)):
        values = {"sweep": {}, **job.swept_values(number), "lattice.schedule": point.spec.name}
        with contextlib.suppress(InputError):  # A mask or a start may need the real shape.
            small = job.set(values | {f"lattice.{key}": value for key, value in keys.items()})
            return workload_of(small), range(each), point.lattice.sites / math.prod(keys["shape"])
    return workload, range(number * each, (number + 1) * each), 1.0


def _time_tasks(
    make: Callable[[range], Task],
    groups: Iterator[range],
    clock: Clock,
    longest: float,
    enough: float,
) -> Cost:
    """The mean over as many tasks as make `enough` seconds. One task may take up to `longest`."""
    began, costs = clock.now(), []
    for group in groups:
        costs.append(_time_task(make, group, clock, longest))
        if clock.now() - began > enough:
            break
    seconds = sum(cost.seconds for cost in costs) / len(costs)
    return Cost(seconds, costs[-1].may_be_less, costs[-1].may_be_more)


def _time_task(make: Callable[[range], Task], group: range, clock: Clock, longest: float) -> Cost:
    began = clock.now()
    task = make(group)
    marks = [(0.0, 0.0)]  # its progress whenever that changed, and the seconds until then
    while not task.advance():
        spent = clock.now() - began
        if task.progress > marks[-1][0]:
            marks.append((task.progress, spent))
            if spent > longest and len(marks) > 2:
                # The later half, since the first steps are seldom like the rest.
                since, then = marks[len(marks) // 2]
                rest = (spent - then) * (1 - task.progress) / (task.progress - since)
                return Cost(spent + rest + task.seconds_off_trend(since), task.may_end_early)
        if spent > 3 * TRIAL_SECONDS:
            return Cost(spent / (task.progress or 1), may_be_more=not task.progress)
    return Cost(clock.now() - began)
