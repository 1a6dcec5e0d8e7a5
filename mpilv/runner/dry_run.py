"""What a run would take, told without writing anything."""

import math
from collections.abc import Iterator

from mpilv.base.errors import InputError
from mpilv.base.memory import in_bytes
from mpilv.base.messages import counted, duration
from mpilv.job import ExpandedJob
from mpilv.job.job import ENSEMBLE
from mpilv.runner import rounds
from mpilv.runner.options import RunOptions
from mpilv.runner.output import Output, checked_path
from mpilv.runner.trial import Cost, estimate
from mpilv.runner.workloads import (
    PROCESS_BYTES,
    check_disk,
    fastest_team,
    task_bytes,
    team_sizes,
    turns,
)
from mpilv.store.endings import task_noun
from mpilv.store.layout import file_bytes


def forecast(options: RunOptions, ranks: int) -> Iterator[tuple[str, str]]:
    """Named lines. The ranks need not be on this machine, so its memory sets no limit."""
    job, path = options.load_job(), checked_path(options.out)
    output = Output(path, job, options.overwrite)
    output.verify()
    stored, choice = output.stored, output.choice
    if output.job.round and not output.missing and stored and output.job.has_sweep_of(stored):
        review = rounds.Review(path, output.job)
        yield "so far", review.summary()
        if review.following:
            output = Output(path, review.following, False)
            output.verify()
    workload, total = output.workload, output.asked
    tasks, count = output.missing, len(output.missing_groups())
    team = fastest_team(team_sizes(workload, ranks, options.ranks_per_lattice), count, ranks)
    done = f" to run, of {total:,}" if tasks < total else ""
    yield "tasks", counted(tasks, task_noun(job.kind)) + done
    idle = ranks - team * min(count, ranks // team) if count else 0
    split = f", {team:,} per lattice" if team > 1 else ""
    yield "ranks", f"{ranks:,}{split}" + (f" ({idle:,} left idle)" if idle else "")
    if job.kind == ENSEMBLE:
        yield "schedule", output.job.point(0).spec.name
    if count and (faster := choice.hint(ranks)):
        yield "hint", faster
    yield "memory", f"{in_bytes(PROCESS_BYTES + task_bytes(workload, team))} per rank"
    yield "file", f"{in_bytes(file_bytes(workload.layout))}: {options.out}"
    try:
        check_disk(path, workload.layout, output.resumes)
    except InputError as error:
        yield "warning", str(error)
    cost = estimate(output.job, workload, ~output.done) if count else Cost(0.0)
    if not cost:
        yield "core-hours", "unknown, since one lattice does not fit this machine's memory"
        return
    may_be_less = cost.may_be_less or output.kept_states()
    bound = "at least" if cost.may_be_more else "at most" if may_be_less else "about"
    yield "core-hours", f"{bound} {_rounded(cost.seconds / 3600)}"
    wall = cost.seconds / max(1, count) * turns(count, ranks, team)
    yield "time", f"{bound} {duration(wall)} on {counted(ranks, 'core')} like this machine's"
    if output.job.round and count:
        yield "until", _later_rounds(output.job, cost.seconds / tasks)


def _later_rounds(job: ExpandedJob, seconds_each: float) -> str:
    assert job.until

    def hours(runs: int) -> str:
        return f"{_rounded(seconds_each * runs * job.points / 3600)} core-hours in all"

    guess = max(rounds.likely(job).realizations_at(0), len(job.realizations))
    limit = job.until.realizations
    text = (
        f"that is one round. A rough guess is {guess:,} realizations for each point "
        f"({hours(guess)}), and the limit is {limit:,} ({hours(limit)})"
    )
    if most := job.until.most_steps:
        text += f". That is with these steps, which may rise to {most:,}"
    return text


def _rounded(value: float) -> str:
    return f"{value:,.{max(0, 2 - math.floor(math.log10(value or 100)))}f}"
