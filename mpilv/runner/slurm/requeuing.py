"""One allocation of a batch job: run the ranks, and decide whether another should follow."""

import contextlib
import os
import signal
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpilv.base import signals
from mpilv.base.errors import InputError, MpilvError, Stopped
from mpilv.base.messages import say
from mpilv.runner.slurm import commands, exit_status
from mpilv.store import checkpoints
from mpilv.store.files import opened
from mpilv.store.rounds import Round, round_in

# The second is Slurm's warning to ranks that were still starting.
_STOPPED = (Stopped.exit_status, 128 + signal.SIGUSR1)
_KILLED = (128 + signal.SIGKILL, 128 + signal.SIGTERM)
_ROLL_CALL_SECONDS = 60


class _Saved(NamedTuple):
    done: int
    tasks: int | None
    checkpoints: set[tuple[str, int]]
    round: Round | None = None


def run_and_requeue(results: Path, command: list[str]) -> int:
    """Run a command that works on `results`, and return the batch job's exit status."""
    if not (job := commands.own_job()):
        raise InputError("requeue belongs in a script for sbatch; elsewhere use `mpilv run`")
    before = _saved(results)
    with signals.caught(), exit_status.asking(results) as told:
        status = _status_of(command)
        if status in _KILLED:
            status = told() or status
        is_cancelled = signals.received() not in (None, "SIGUSR1")
    if is_cancelled or status in (0, InputError.exit_status):
        return status
    if status in _STOPPED:
        after = _saved(results)
        if after.done == after.tasks and not after.round:  # Another round may follow.
            return 0
        is_further = after.done > before.done or after.round != before.round
        if not is_further and after.checkpoints <= before.checkpoints:
            raise MpilvError(
                f"this allocation added nothing to {results}, so the job is not queued again. "
                "Submit it with a longer time limit"
            )
        say(f"queuing job {job} again")
    elif _has_lost_a_node():
        say(f"a node does not answer; queuing job {job} again")
    else:
        return status
    commands.call("scontrol", "requeue", job)
    return Stopped.exit_status


def _status_of(command: list[str]) -> int:
    """As a shell would give it."""
    try:
        status = subprocess.run(command).returncode
    except OSError as error:
        raise InputError(f"cannot run {command[0]}: {error.strerror}") from None
    return status if status >= 0 else 128 - status


def _saved(results: Path) -> _Saved:
    """A file that cannot be read has nothing. It is for the run to say what is wrong with it."""
    try:
        with opened(results) as file:
            marks, round = file["checksum"][()], round_in(file)
    except MpilvError:
        return _Saved(0, None, set())
    stamps = checkpoints.stamps(results.resolve())
    return _Saved(int(np.count_nonzero(marks)), marks.size, stamps, round)


def _has_lost_a_node() -> bool:
    """Slurm requeues a job that loses a node, but the ranks may abort before it notices."""
    nodes = os.environ.get("SLURM_JOB_NUM_NODES", "1")
    # If even this node is silent, the fault lies with srun, and would come back for ever.
    return nodes != "1" and not _nodes_answer(nodes) and _nodes_answer("1", "--relative=0")


def _nodes_answer(count: str, *options: str) -> bool:
    one_each = [f"--nodes={count}", f"--ntasks={count}", "--ntasks-per-node=1"]
    command = ["srun", *one_each, *options, "--distribution=block", "--overlap", "/bin/true"]
    with contextlib.suppress(OSError, subprocess.TimeoutExpired):
        done = subprocess.run(command, capture_output=True, timeout=_ROLL_CALL_SECONDS)
        return done.returncode == 0
    return False
