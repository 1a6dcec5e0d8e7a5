"""What `mpilv.ensemble` does: a whole job in this process, with no file."""

import tempfile
from pathlib import Path

import xarray

from mpilv.base.errors import InputError
from mpilv.base.memory import available_memory, in_bytes
from mpilv.base.messages import say
from mpilv.base.tasks import Workload
from mpilv.base.team import Team
from mpilv.job import ExpandedJob, variants
from mpilv.parallel.world import World
from mpilv.runner.choosing import Choice
from mpilv.runner.job import Job
from mpilv.runner.options import Functions, RunOptions
from mpilv.runner.output import attributes_of
from mpilv.runner.workloads import prepared_functions, task_bytes, workload_of
from mpilv.store.endings import abnormal_statuses
from mpilv.store.in_memory import HeldResults
from mpilv.store.layout import STATUS, file_bytes
from mpilv.store.reading import open_results
from mpilv.store.slots import Batch, GroupSlots

_COPIES = 3  # of the results: a batch's, those that are held, and those as floats


def computed(options: RunOptions) -> xarray.Dataset:
    job, functions = variants.seeded(Choice(options.load_job()).job), options.observables
    if job.has_rounds:
        return _in_rounds(job, functions)
    for warning in job.warnings():
        say(warning)
    workload = workload_of(job, functions=prepared_functions(job, functions))
    _refuse_too_large(workload)
    held, layout = _filled(workload), workload.layout
    axes = {dim: layout.coords[dim] for dim in layout.task_dims}
    words = "not_done", *layout.statuses
    for sentence in abnormal_statuses(held.arrays[STATUS], words, axes, job.kind):
        say(sentence)
    results = held.dataset(workload.constants(), attributes_of(job, functions))
    results.encoding["job"] = job  # The analysis finds the job's maps in it, for want of a file.
    return results


def _in_rounds(job: ExpandedJob, functions: Functions) -> xarray.Dataset:
    """Each round of `[until]` extends a file, so it has one for the while."""
    from mpilv.runner.session import run_session

    with tempfile.TemporaryDirectory(prefix="mpilv-") as folder:
        out = Path(folder, "results.h5")
        run_session(RunOptions(Job._around(job), out, quiet=True, observables=functions), World())
        with open_results(out) as results:
            results.load().encoding = {"job": job}
    return results


def _refuse_too_large(workload: Workload) -> None:
    needed = _COPIES * file_bytes(workload.layout) + task_bytes(workload, 1)
    if needed > (room := available_memory()):
        raise InputError(
            f"the job and its results need {in_bytes(needed)} of memory in one process, and "
            f"{in_bytes(room)} is free; use mpilv.run, or record less"
        )


def _filled(workload: Workload) -> HeldResults:
    held, team, tasks = HeldResults(workload.layout), Team(), workload.layout.tasks
    batch = Batch(held.file_map, held, team, 0, tasks)
    for group in workload.groups(range(tasks)):
        task = workload.group_task(group, GroupSlots(batch, group.start, len(group)), team)
        while not (status := task.advance()):
            pass
        batch.statuses[group.start : group.stop] = status
    batch.write(tasks)
    return held
