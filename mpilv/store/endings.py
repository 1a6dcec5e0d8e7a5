"""Naming tasks as a user knows them, and those among them that ended abnormally."""

from collections.abc import Mapping, Sequence

import h5py
import numpy as np

from mpilv.base.messages import counted
from mpilv.store.files import dimensions, labels
from mpilv.store.layout import CHECKSUM, STATUS

_Axes = Mapping[str, np.ndarray]
_MOST_NAMED = 5
# These are answers. Any other status, a future one too, means that a task was cut short.
_NORMAL = ("not_done", "finished", "stopped", "no_coexistence", "overdamped")
_ADVICE = {"site_limit": "There are no values past that moment; raise model.site_limit"}


def task_noun(kind: str) -> str:
    return "realization" if kind == "ensemble" else "point"


def name_tasks(file: h5py.File, tasks: np.ndarray) -> str:
    """The first few, as "realization 3 at model.birth = 0.1; …"."""
    return _named(_task_axes(file), tasks)


def abnormal_endings(file: h5py.File) -> list[str]:
    """A sentence for each abnormal status that some finished task has."""
    statuses = np.where(file[CHECKSUM][()] != 0, file[STATUS][()], 0)
    words = file[STATUS].attrs["flag_meanings"].split()
    return abnormal_statuses(statuses, words, _task_axes(file), file.attrs["kind"])


def abnormal_statuses(
    statuses: np.ndarray, words: Sequence[str], axes: _Axes, kind: str
) -> list[str]:
    """The same for results in memory. `words` name the statuses from 0."""
    sentences = []
    for number, word in enumerate(words):
        if word not in _NORMAL and len(tasks := np.flatnonzero(statuses == number)):
            text = f"{counted(len(tasks), task_noun(kind))} ended as {word} ({_named(axes, tasks)})"
            sentences.append(f"{text}. {_ADVICE[word]}" if word in _ADVICE else text)
    return sentences


def _task_axes(file: h5py.File) -> _Axes:
    return {dim: labels(file[dim]) for dim in dimensions(file[CHECKSUM])}


def _named(axes: _Axes, tasks: np.ndarray) -> str:
    names = []
    for task in tasks[:_MOST_NAMED].tolist():
        index = np.unravel_index(task, tuple(map(len, axes.values())))
        at = {dim: values[k] for (dim, values), k in zip(axes.items(), index, strict=True)}
        parts = [f"realization {at.pop('realization')}"] if "realization" in at else []
        parts += [", ".join(f"{dim} = {label}" for dim, label in at.items())] if at else []
        names.append(" at ".join(parts) or "the only point")
    more = len(tasks) - len(names)
    return "; ".join(names + [f"and {more:,} more"] * bool(more))
