"""The states that runs with more steps go on from: their names, and which of them serve."""

import contextlib
import hashlib
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from mpilv.job import ExpandedJob, comparing
from mpilv.job.job import ENSEMBLE
from mpilv.store import checkpoints, states
from mpilv.store.permissions import share_access


def name_of(job: ExpandedJob, task: int) -> str:
    number = task // len(job.realizations)
    rest = job.task_name(task).partition("-")[2]
    return f"{_family(job, number)}-{job.point(number).steps}-{rest}"


def latest(results: Path, job: ExpandedJob, tasks: np.ndarray) -> dict[int, str]:
    """For those of the tasks that have any, the name of the latest state that they pass."""
    if job.kind != ENSEMBLE or not (names := set(_names(results))):
        return {}
    lengths: dict[str, set[int]] = {}
    for family, steps, _ in names:
        lengths.setdefault(family, set()).add(int(steps))
    found, numbers = {}, tasks // len(job.realizations)
    for number in np.unique(numbers).tolist():
        family, point = _family(job, number), job.point(number)
        record, most = point.record, point.steps
        for length in sorted(each for each in lengths.get(family, ()) if each <= most):
            if min(record.first_differences(length, most).values(), default=length) < length:
                continue
            for task in tasks[slice(*numbers.searchsorted((number, number + 1)))].tolist():
                if (name := (family, str(length), job.task_name(task).partition("-")[2])) in names:
                    found[task] = "-".join(name)
    return found


def from_checkpoints(results: Path, stored: ExpandedJob, numbers: Iterable[int]) -> None:
    """Those of unfinished tasks at these points, which get more steps, become kept states."""
    folder, replaced = states.folder_of(results), {stored.fingerprint(n): n for n in numbers}
    for name in checkpoints.names_in(results):
        fingerprint, _, rest = name.partition("-")
        checkpoint = checkpoints.folder_of(results) / name
        if fingerprint not in replaced or not (reached := checkpoints.reached(checkpoint)):
            continue
        number = replaced[fingerprint]
        # At the last step it may hold samples that a longer run does not take.
        if reached[0] < (steps := stored.point(number).steps):
            folder.mkdir(0o700, exist_ok=True)
            share_access(results, folder)
            with contextlib.suppress(OSError):  # There is a state of that name.
                checkpoint.rename(folder / f"{_family(stored, number)}-{steps}-{rest}")


def tidy(results: Path, job: ExpandedJob) -> None:
    """Once the file is complete, remove what only shorter runs had."""
    states.shorter_file(results).unlink(missing_ok=True)
    if not (names := list(_names(results))):
        return
    own = {(_family(job, number), str(job.point(number).steps)) for number in range(job.points)}
    for name in names:
        if name[:2] not in own:
            checkpoints.remove(states.folder_of(results) / "-".join(name))
    with contextlib.suppress(OSError):
        states.folder_of(results).rmdir()


def _family(job: ExpandedJob, number: int) -> str:
    return hashlib.sha256(f"{job.seed} {comparing.family(job, number)}".encode()).hexdigest()[:24]


def _names(results: Path) -> Iterator[tuple[str, ...]]:
    """Of each state: its family, its steps, and which realization it is."""
    with contextlib.suppress(OSError):
        for path in states.folder_of(results).iterdir():
            if len(parts := tuple(path.name.split("-", 2))) == 3 and parts[1].isdecimal():
                yield parts
