"""Copies of a checked job with what a run has settled. They need no new check."""

import copy
import secrets
from typing import TYPE_CHECKING

from mpilv.job.job import ExpandedJob
from mpilv.job.keys import with_value
from mpilv.store.rounds import Round

if TYPE_CHECKING:
    from mpilv.jit.user_code.freezing import FrozenCode


def _with_key(job: ExpandedJob, key: str, value: object) -> ExpandedJob:
    new = copy.copy(job)
    new.given, new.table = with_value(job.given, key, value), with_value(job.table, key, value)
    return new


def with_schedule(job: ExpandedJob, name: str) -> ExpandedJob:
    """In place of `auto`, by one that serves it."""
    return _with_key(job, "lattice.schedule", name)


def seeded(job: ExpandedJob, seed: int | None = None) -> ExpandedJob:
    """If it has no seed: with that one, or else with one that is drawn."""
    if job.seed is not None:
        return job
    new = _with_key(job, "seed", seed := secrets.randbits(63) if seed is None else seed)
    new.seed, new.parsed = seed, job.parsed
    return new


def in_round(job: ExpandedJob, round: Round) -> ExpandedJob:
    """Its text stays that of the first round."""
    new = copy.copy(job)
    if "steps" not in (*job.table, *job.swept_keys()):
        new.table = {"steps": job.point(0).steps} | job.table
    new.round, new.realizations = round, range(max(round.realizations))
    new.parsed = {number: new.in_own_round(number, point) for number, point in job.parsed.items()}
    return new


def with_code(job: ExpandedJob, code: "FrozenCode") -> ExpandedJob:
    new = copy.copy(job)
    new.code = code
    return new


def with_changes_rounded(job: ExpandedJob) -> ExpandedJob:
    """Each season's `at` is rounded up to a whole step, also in continuous time."""
    new = copy.copy(job)
    new.rounds_changes = True
    new.repeats = new.repeated_points()
    return new
