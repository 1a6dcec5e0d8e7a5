"""Whether a run's observables are those that a results file was begun with.

A file holds no code, and a function that was mended after an error should still count as the same.
So functions are compared by what they return: on two early states, of which the file keeps a
summary, and on the states of finished realizations, which are simulated again. That work is counted
and not timed, so that every machine gives the same answer.
"""

import math
from pathlib import Path
from typing import NoReturn

import numpy as np

from mpilv.base.errors import InputError, TaskFailed
from mpilv.job import ExpandedJob
from mpilv.record.custom import value_of
from mpilv.runner.observables import states_of
from mpilv.runner.options import Functions
from mpilv.store.files import json_attribute, labels, opened
from mpilv.store.layout import FileMap

ATTRIBUTE = "observables"
_REPLAYED_RUNS, _REPLAYED_PICKS, _REPLAYED_STATES = 8, 2**26, 1024
_LEAST_PICKS = 1024  # what a step of a tiny lattice counts as
# Part of the file's format: the second early state is after this many steps, or fewer picks.
_EARLY_STEPS, _EARLY_PICKS = 8, 2**24
_TOLERANCE = 1e-6  # Another machine's numpy may round differently.
_FIX = "Pass the same ones, choose another output, or replace it with overwrite=True"

Summary = dict[str, list[float | None]]


def summary(job: ExpandedJob, functions: Functions) -> Summary:
    """For each function and early state, one number, or None if it fails there."""
    point, found = job.point(0), Summary({name: [] for name in functions})
    later = min(point.steps, _EARLY_STEPS, _EARLY_PICKS // math.prod(point.lattice.shape))
    for _, state in filter(None, states_of(job, 0, job.realizations[0], sorted({0, later}))):
        for name, function in functions.items():
            try:
                values = np.nan_to_num(value_of(name, function, state, ""), posinf=0, neginf=0)
                found[name].append(float(values.ravel() @ np.arange(1, values.size + 1)))
            except TaskFailed:
                found[name].append(None)
    return found


def refuse_other_names(path: Path, functions: Functions) -> None:
    stored = sorted(json_attribute(path, ATTRIBUTE))
    if stored != sorted(functions):
        had, has = (", ".join(names) or "none" for names in (stored, sorted(functions)))
        raise InputError(
            f"{path} was begun with other observables (in the file: {had}; here: {has}). No file "
            f"holds their code, so only mpilv.run(..., observables=) can go on with it. {_FIX}"
        )


def refuse_other_values(
    file_map: FileMap, stored: ExpandedJob, done: np.ndarray, functions: Functions
) -> None:
    path, now = file_map.path, summary(stored, functions)
    for name, before in json_attribute(path, ATTRIBUTE).items():
        for old, new in zip(before, now[name], strict=True):
            if old is not None and (new is None or not _agree(old, new)):
                _refuse(path, name, "on the first states")
    # From all over the sweep, and those first that lived longest, since they show the most.
    tasks = np.random.default_rng(0).permutation(np.flatnonzero(done))
    ends = file_map.values("end_time", 0, file_map.tasks)[tasks]
    picks, states = _REPLAYED_PICKS, _REPLAYED_STATES
    for place in np.argsort(-ends, kind="stable")[:_REPLAYED_RUNS].tolist():
        task = int(tasks[place])
        point = stored.point(task // len(stored.realizations))
        step_picks = max(math.prod(point.lattice.shape), _LEAST_PICKS)
        times = point.record.custom.within(point.steps)
        times = times[times <= ends[place]]
        affordable = times[(times + 1) * step_picks <= picks][:states]
        if len(affordable) and (len(affordable) == len(times) or not point.record.custom.sum):
            _replay(file_map, stored, task, affordable, functions)
            picks -= (int(affordable[-1]) + 1) * step_picks
            states -= len(affordable)


def _replay(
    file_map: FileMap, job: ExpandedJob, task: int, times: np.ndarray, functions: Functions
) -> None:
    number, position = divmod(task, len(job.realizations))
    realization, is_summed = job.realizations[position], job.point(number).record.custom.sum
    with opened(file_map.path) as file:
        all_times = labels(file["custom_time"])

    def compare(name: str, time: int, values: np.ndarray) -> None:
        extent = file_map.of[name]
        size = math.prod(extent.shape[1:])
        start = task * extent.size + int(all_times.searchsorted(time)) * size
        if not _is_padded(values, file_map.values(name, start, size).reshape(extent.shape[1:])):
            _refuse(file_map.path, name, f"at time {time} of realization {realization}")

    sums: dict[str, np.ndarray] = {}
    for now, state in filter(None, states_of(job, number, realization, times.tolist())):
        for name, function in functions.items():
            try:
                values = value_of(
                    name, function, state, f"at time {now} of realization {realization}"
                )
            except TaskFailed as error:
                raise InputError(f"{error}, for which {file_map.path} has a value") from error
            if is_summed:
                sums[name] = sums[name] + values if name in sums else values
            else:
                compare(name, now, values)
    for name, values in sums.items():
        compare(name, times[0], values)


def _is_padded(values: np.ndarray, stored: np.ndarray) -> bool:
    """Whether `stored` is `values`, with the NaN that a sweep adds."""
    if values.ndim != stored.ndim or np.greater(values.shape, stored.shape).any():
        return False
    padded = np.full(stored.shape, np.nan)
    padded[tuple(map(slice, values.shape))] = values
    return _agree(stored, padded)


def _agree(old: np.ndarray | float, new: np.ndarray | float) -> bool:
    scale = np.abs(np.nan_to_num(old, posinf=0, neginf=0)).max()
    return np.allclose(old, new, rtol=0, atol=_TOLERANCE * scale, equal_nan=True)


def _refuse(path: Path, name: str, where: str) -> NoReturn:
    raise InputError(
        f"observables[{name!r}] is not the function that {path} was begun with: it gives other "
        f"values {where}. A function must depend on the state alone; where it depends on the "
        f"state's type too, as by an overflow, mind that this is now int64. {_FIX}"
    )
