"""Whether a job is the one in a results file, an extension of it, or another."""

import hashlib
import json
import tomllib
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from mpilv.base.errors import InputError
from mpilv.base.labels import positions
from mpilv.base.tasks import Table
from mpilv.base.wording import abridged
from mpilv.job.job import ENSEMBLE, ExpandedJob
from mpilv.job.keys import unquoted
from mpilv.job.sweep import CASE
from mpilv.job.text import inline, leaves

_MOST_NAMED = 6
# For each key, the texts of the values that it takes over a sweep, in order.
_Values = dict[str, dict[str, None]]


def differences(
    stored: ExpandedJob, job: ExpandedJob, sides: tuple[str, str] = ("in the file", "here")
) -> list[str]:
    """The keys that keep `job` from using the stored one's file. Empty if it has all its tasks."""

    def text(key: str, before: object, now: object) -> str:
        if all(str(each).startswith('"sha256:') for each in (before, now)):
            return f"{key} (the contents of what it names)"
        return f"{key} ({before} {sides[0]}; {now} {sides[1]})"

    if stored.kind != job.kind:
        return [text("the kind of job", stored.kind, job.kind)]
    found = [] if stored.seed == job.seed else [text("seed", stored.seed, job.seed)]
    if job.kind == ENSEMBLE and (_positions(stored, job) >= 0).sum() < len(stored.realizations):
        whole = isinstance(stored.realizations, range) and isinstance(job.realizations, range)
        values = (len(j.realizations) if whole else _listed(j) for j in (stored, job))
        found.append(text("realizations" if whole else "only", *values))
    if not job.has_sweep_of(stored) and not _has_points(stored, job):
        before, now = (_values(each, _point_values) for each in (stored, job))
        keys = _lacking(before, now, before | now)
        # Parameters change no result themselves, but are the likely cause of what does.
        before, now = (_values(each, ExpandedJob.parameters_at) for each in (stored, job))
        causes = _lacking(before, now, [key for key in before if key in now])
        found += [text(*each) for each in causes + keys] if keys else ["the sweep's combinations"]
    return found[:_MOST_NAMED] + ["and more"] * (len(found) > _MOST_NAMED)


def union(stored: ExpandedJob, job: ExpandedJob) -> Table:
    """Keys to set in `job` so that it has the stored tasks too; empty if no such keys would do."""
    settings: Table = {}
    for name in dict.fromkeys([*job.axes, *stored.axes]):
        before, now = _taken_by(stored, name), _taken_by(job, name)
        if before.keys() - now.keys() or (name not in job.axes and before != now):
            settings[f"sweep.{name}"] = _joined(before, now)
    if stored.kind == job.kind == ENSEMBLE:
        numbers = stored.realizations, job.realizations
        if (count := numbers[0][-1] + 1) > numbers[1][-1] + 1:
            settings["realizations"] = count
        if not isinstance(numbers[1], range):
            settings["only"] = sorted({*numbers[0], *numbers[1]})
    try:
        return {} if not settings or differences(stored, job.set(settings)) else settings
    except InputError:
        return {}


def _taken_by(job: ExpandedJob, axis: str) -> Table:
    """The values of a key, which the job may sweep or not, by their texts."""
    if axis not in job.axes:
        values = [value for key, value in leaves(tomllib.loads(job.toml())) if key == axis]
    elif axis == CASE:
        values = tomllib.loads(job.toml())["sweep"][CASE]
    else:
        values = [job.swept_values(number)[axis] for number in range(job.points)]
    return {inline(value): value for value in values}


def same_slots(stored: ExpandedJob, job: ExpandedJob) -> bool:
    """For a job with no `differences`: whether the file's layout serves as it is."""
    return (
        list(stored.axes) == list(job.axes)
        and all(labels.tolist() == job.axes[name].tolist() for name, labels in stored.axes.items())
        and (
            job.has_sweep_of(stored)
            or all(stored.fingerprint(n) == job.fingerprint(n) for n in range(job.points))
        )
        and (job.kind != ENSEMBLE or len(stored.realizations) == len(job.realizations))
        and (stored.until, stored.round) == (job.until, job.round)
    )


def sources(stored: ExpandedJob, job: ExpandedJob, points: np.ndarray) -> np.ndarray:
    """For each task of `job`, its number in the stored job, or -1. `points` are the `origins`."""
    if job.kind != ENSEMBLE:
        return points
    points, places = points[:, None], _positions(stored, job)
    tasks = points * len(stored.realizations) + places
    return np.where((points >= 0) & (places >= 0), tasks, -1).ravel()


def origins(stored: ExpandedJob, job: ExpandedJob, most_steps: int | None = None) -> np.ndarray:
    """For each point of `job`: the same stored one, or else the longest with fewer steps, or -1.

    With `most_steps`, a stored one may have up to so many.
    """
    known = {stored.fingerprint(number): number for number in range(stored.points)}
    found = np.array([known.get(job.fingerprint(number), -1) for number in range(job.points)])
    if job.kind != ENSEMBLE or found.min() >= 0:
        return found
    steps = [point.steps for point in stored.each_point()]
    families: dict[str, list[int]] = {}
    for number in sorted(range(stored.points), key=steps.__getitem__, reverse=True):
        families.setdefault(family(stored, number), []).append(number)
    for number in np.flatnonzero(found < 0).tolist():
        most, kin = most_steps or job.point(number).steps, families.get(family(job, number), ())
        found[number] = next((each for each in kin if steps[each] <= most), -1)
    return found


def family(job: ExpandedJob, number: int) -> str:
    """The same for two points just if they differ in nothing but their steps."""
    values = job.point(number).table() | {"steps": None}
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:24]


def _has_points(stored: ExpandedJob, job: ExpandedJob) -> bool:
    """Each stored one must be there, or with more steps. No label of an axis may go for that."""
    wanted = {stored.fingerprint(number) for number in range(stored.points)}
    if wanted <= {job.fingerprint(number) for number in range(job.points)}:
        return True
    keeps_labels = all(
        set(stored.axes[name].tolist()) <= set(labels.tolist())
        if name in stored.axes
        else name != "steps"
        for name, labels in job.axes.items()
    )
    found = origins(stored, job).tolist()
    return keeps_labels and wanted <= {stored.fingerprint(n) for n in found if n >= 0}


def with_added(job: ExpandedJob, axis: str, values: Any) -> ExpandedJob:
    """With one more value on an axis of its sweep, or a list or range of them. It may be new."""
    axis = unquoted(axis).removeprefix("sweep.")
    if not isinstance(values, list) and not (isinstance(values, dict) and "count" in values):
        values = [values]
    only_new = job.set({f"sweep.{axis}": values})
    if not _taken_by(job, axis):
        raise InputError(f"cannot add to {axis}, for which the job has no single value; sweep it")
    return job.set({f"sweep.{axis}": _joined(_taken_by(job, axis), _taken_by(only_new, axis))})


def _joined(before: Table, now: Table) -> list[Any]:
    values = list((before | now).values())
    return sorted(set(values)) if all(type(value) in (int, float) for value in values) else values


def _positions(stored: ExpandedJob, job: ExpandedJob) -> np.ndarray:
    return positions(job.realization_labels(), stored.realization_labels())


def _listed(job: ExpandedJob) -> Any:
    return "unset" if isinstance(job.realizations, range) else list(job.realizations)


def _point_values(job: ExpandedJob, number: int) -> Table:
    return dict(leaves(job.point(number).table()))


def _values(job: ExpandedJob, at: Callable[[ExpandedJob, int], Table]) -> _Values:
    values: _Values = {}
    for number in range(job.points):
        for key, value in at(job, number).items():
            values.setdefault(key, {})[inline(value)] = None
    return values


def _lacking(before: _Values, now: _Values, keys: Iterable[str]) -> list[tuple[str, str, str]]:
    """Those of `keys` that had a value which they have no longer, with some old and new ones."""
    return [
        (key, _some(before.get(key)), _some(now.get(key)))
        for key in keys
        if not set(before.get(key, ["unset"])) <= set(now.get(key, ["unset"]))
    ]


def _some(values: dict[str, None] | None) -> str:
    texts = [text[:40] for text in values or ["unset"]]
    return abridged(texts, 5)
