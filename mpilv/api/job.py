"""`mpilv.Job`: all that a user sees of a job."""

import os
from collections.abc import Mapping
from typing import Any

from mpilv.job import ExpandedJob


class Job:
    """A checked job. `table` has the keys of a job file, and file names count from `folder`.

    Raises InputError, naming the key, if the job cannot run.
    """

    def __init__(self, table: Mapping[str, Any], folder: str | os.PathLike[str] = ".") -> None:
        self._expanded = ExpandedJob(table, folder)

    @classmethod
    def load(cls, path: str | os.PathLike[str], set: Mapping[str, Any] | None = None) -> "Job":
        """Read a job file, or the job that a results file holds. `set` changes dotted keys."""
        return cls._around(ExpandedJob.load(path, set))

    def set(self, values: Mapping[str, Any]) -> "Job":
        """A new job with dotted keys changed, or removed by None. A swept key loses its axis."""
        return self._around(self._expanded.set(values))

    def toml(self) -> str:
        """The job as text, with the defaults that all its points share filled in."""
        return self._expanded.toml()

    def __repr__(self) -> str:
        job = self._expanded
        return f"<mpilv.Job: {job.kind}, {job.points} points, seed {job.seed}>"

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
