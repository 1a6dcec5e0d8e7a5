"""Joins a job to its kind of task, and judges how it fits the ranks, the memory and the disk."""

import functools
import math
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mpilv.base.errors import InputError
from mpilv.base.memory import available_memory, in_bytes, room_under_ulimit
from mpilv.base.messages import counted
from mpilv.base.tasks import Layout, Workload
from mpilv.job.job import ENSEMBLE, ExpandedJob
from mpilv.runner.options import Functions
from mpilv.store.layout import file_bytes, slot_bytes

if TYPE_CHECKING:
    from mpilv.record.observable import UserFunctions

PROCESS_BYTES = 200 * 10**6  # Python, numba and MPI themselves
_SPLIT_EFFICIENCY = 0.9


def workload_of(
    job: ExpandedJob, layout: Layout | None = None, functions: Sequence["UserFunctions"] = ()
) -> Workload:
    if job.kind == ENSEMBLE and job.point(0).rare:
        from mpilv.simulation.weighted.workload import WeightedEnsembles

        return WeightedEnsembles(job, layout, functions)
    if job.kind == ENSEMBLE:
        from mpilv.simulation.ensemble import Ensemble

        return Ensemble(job, layout, functions)
    from mpilv.surveys import workload

    return workload(job)


def prepared_functions(job: ExpandedJob, functions: Functions) -> list["UserFunctions"]:
    """For `workload_of`."""
    if not functions:
        return []
    from mpilv.runner.observables import prepared  # It brings numba.

    return prepared(job, functions)


def groups_to_run(workload: Workload, missing: np.ndarray) -> np.ndarray:
    """The first task of each group that lacks any."""
    tasks = np.flatnonzero(missing)
    if workload.widest_group == 1:
        return tasks
    firsts, position = [], 0
    while position < len(tasks):
        group = workload.group(int(tasks[position]))
        firsts.append(group.start)
        position = int(tasks.searchsorted(group.stop))
    return np.array(firsts, np.int64)


def _slots_bytes(workload: Workload) -> int:
    return 2 * workload.widest_group * slot_bytes(workload.layout)


def task_bytes(workload: Workload, team_size: int) -> int:
    """What each rank needs for its task."""
    return workload.memory(team_size) + _slots_bytes(workload)


def team_sizes(workload: Workload, ranks: int, asked: int | None) -> range:
    """The ranks per lattice to choose from."""
    largest, reason = workload.largest_team()
    if asked and asked > largest:
        counts = f"1 to {largest}" if largest > 1 else "1"
        raise InputError(f"--ranks-per-lattice cannot be {asked}, only {counts}: {reason}")
    if asked and asked > ranks:
        raise InputError(
            f"--ranks-per-lattice {asked} needs that many ranks, and this run has {ranks}; "
            f"add -n {asked}, or use at most {ranks}"
        )
    return range(asked, asked + 1) if asked else range(1, min(workload.useful_team(), ranks) + 1)


def turns(tasks: int, ranks: int, team_size: int) -> float:
    """How long the tasks take, in units of one task on one rank."""
    speed = team_size * _SPLIT_EFFICIENCY if team_size > 1 else 1
    return math.ceil(tasks / (ranks // team_size)) / speed


def fastest_team(sizes: Iterable[int], tasks: int, ranks: int) -> int:
    return min(sizes, key=lambda size: turns(tasks, ranks, size))


def choose_team_size(
    workload: Workload, tasks: int, ranks: int, ranks_on_node: int, asked: int | None
) -> int:
    """The ranks per lattice that finish soonest, among those that fit the memory."""
    sizes, room = team_sizes(workload, ranks, asked), functools.cache(available_memory)

    def busy(size: int) -> int:
        return min(ranks_on_node, tasks * size)

    def node_bytes(size: int) -> int:
        return busy(size) * task_bytes(workload, size)

    if fitting := [size for size in sizes if node_bytes(size) <= room(busy(size))]:
        return fastest_team(fitting, tasks, ranks)
    size = min(sizes, key=node_bytes)
    if _slots_bytes(workload) > workload.memory(size):
        fix = "record less: raise record.every, or the intervals of the other [record] keys"
    else:
        spread = "more nodes" if workload.largest_team()[0] > size else "fewer ranks per node"
        fix = f"use a smaller lattice.shape, or {spread}"
    if any(task_bytes(workload, size) > own for own in room_under_ulimit()):
        fix = f"raise the limit of ulimit -v or -d, or {fix}"
    raise InputError(
        f"the job needs {in_bytes(node_bytes(size))} of memory on this node with "
        f"{counted(size, 'rank')} per lattice, and {in_bytes(room(busy(size)))} is free; {fix}"
    )


def check_disk(path: Path, layout: Layout, already_there: bool) -> None:
    needed = file_bytes(layout) - (path.stat().st_blocks * 512 if already_there else 0)
    if needed > max(free := shutil.disk_usage(path.parent).free, 2**16):
        raise InputError(
            f"{path} needs {in_bytes(needed)} more on its disk, and {in_bytes(free)} is free; make "
            "room, lower realizations, or record less (record.every, record.snapshots)"
        )
