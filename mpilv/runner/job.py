"""`mpilv.Job`: all that a user sees of a job."""

import os
import tomllib
from collections.abc import Mapping
from typing import Any

from mpilv.base.errors import InputError
from mpilv.base.messages import counted
from mpilv.job import ExpandedJob, variants
from mpilv.job.job import ENSEMBLE


class Job:
    """A job that has been checked, at every point of its sweep.

    It never changes, and holds its own copy of any maps that it names.

    Args:
        table: A dict with the keys of a job file. Only `model.kind` is required.
        folder: Where the names of files in `table` count from.

    Raises:
        InputError: If the job cannot run. The message names the key.

    Example:
        >>> import mpilv
        >>> sweep = {"model.escape": [0, 0.1, 0.2]}
        >>> mpilv.Job({"seed": 1, "model": {"kind": "cyclic"}, "sweep": sweep})
        <mpilv.Job: ensemble, 3 points, seed 1>
    """

    def __init__(self, table: Mapping[str, Any], folder: str | os.PathLike[str] = ".") -> None:
        self._expanded = ExpandedJob(table, folder)

    @classmethod
    def load(cls, path: str | os.PathLike[str], set: Mapping[str, Any] | None = None) -> "Job":
        """Read a job file, or the job that a results file holds.

        Args:
            path: The file. The names of files in a job file count from its folder.
            set: Dotted keys to change before the job is checked, as for `Job.set`.

        Returns:
            The checked job.

        Raises:
            InputError: If the file cannot be read, or the job cannot run.

        Example:
            >>> import mpilv, pathlib
            >>> _ = pathlib.Path("game.toml").write_text('model.kind = "cyclic"')
            >>> mpilv.Job.load("game.toml", set={"seed": 7})
            <mpilv.Job: ensemble, 1 point, seed 7>
        """
        return cls._around(ExpandedJob.load(path, set))

    def set(self, values: Mapping[str, Any]) -> "Job":
        """Change some keys, in a copy.

        Args:
            values: New values by their dotted keys. None removes a key, and a dict replaces a whole
                table. A swept key that is set loses its axis, and `sweep.KEY` adds one.

        Returns:
            A new job, with the maps of this one.

        Raises:
            InputError: If the new job cannot run.

        Example:
            >>> import mpilv
            >>> job = mpilv.Job({"seed": 1, "model": {"kind": "seasonal"}})
            >>> job.set({"seed": 2, "sweep.model.birth": [0.1, 0.2]})
            <mpilv.Job: ensemble, 2 points, seed 2>
        """
        return self._around(self._expanded.set(values))

    def toml(self) -> str:
        """Write the job out.

        Returns:
            The text of a job file, with the defaults that all its points share filled in.
            `tomllib.loads` gives its values.

        Example:
            >>> import mpilv, tomllib
            >>> text = mpilv.Job({"model": {"kind": "exclusion", "birth": 0.3}}).toml()
            >>> tomllib.loads(text)["model"]
            {'kind': 'exclusion', 'birth': 0.3, 'death': 0.2, 'predation': 1.0, 'hop': 1.0}
        """
        return self._expanded.toml()

    def __repr__(self) -> str:
        job = self._expanded
        return f"<mpilv.Job: {job.kind}, {counted(job.points, 'point')}, seed {job.seed}>"

    @classmethod
    def _around(cls, expanded: ExpandedJob) -> "Job":
        job = cls.__new__(cls)
        job._expanded = expanded
        return job


def expanded(job: Any, settings: Mapping[str, Any]) -> ExpandedJob:
    """The engine's form of whatever `mpilv.run` takes for a job."""
    if not isinstance(job, Job | Mapping):
        return ExpandedJob.load(job, settings)
    own = job._expanded if isinstance(job, Job) else ExpandedJob(job)
    # A run makes its job read masks from the results, which the caller's job must not.
    return own.set(settings) if settings or own.inputs.arrays else own


def with_kernel(job: ExpandedJob, kernel: Any) -> ExpandedJob:
    """With the user's code, just if its model needs some."""
    is_needed = job.kind == ENSEMBLE and any(p.model.kind == "kernel" for p in job.each_point())
    if kernel is not None and not is_needed:
        raise InputError('a kernel is given, but model.kind is not "kernel"; leave one out')
    if not is_needed or job.code:
        return job
    if kernel is None:
        raise InputError(
            'model.kind is "kernel", and no job or results file ever runs code. Name the code with '
            "--kernel FILE.py:pick, or from Python with kernel=pick"
        )
    from mpilv.runner.kernels import compile_for, frozen_kernel

    job = variants.with_code(job, frozen_kernel(kernel))
    compile_for(job)
    return job


def with_custom_times(job: ExpandedJob) -> ExpandedJob:
    """Without `record.custom`, functions are recorded when the counts are."""
    if job.kind != ENSEMBLE:
        raise InputError(f"a {job.kind} survey has no lattice for observables; leave them out")
    record = job.point(0).record
    if record.custom:
        return job
    if not record.count_times:
        raise InputError("observables need times; add record.custom, such as 10 for every tenth")
    as_written = tomllib.loads(job.toml())["record"][record.counts_key]
    return job.set({"record.custom": as_written})
