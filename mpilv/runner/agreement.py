"""Checking that all ranks were asked for the same run, since only rank 0's request is carried out.

Usually they spell it alike. That costs a few small collectives, and no rank but the first parses
the job. Only a rank that spells its job differently loads it, to compare what it means.
"""

import contextlib
import hashlib
import os
import pickle
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpilv.base.errors import InputError
from mpilv.base.paths import user_path
from mpilv.job import ExpandedJob
from mpilv.job.comparing import differences, same_slots
from mpilv.parallel.world import MASTER, World
from mpilv.runner.job import Job, expanded
from mpilv.runner.options import RunOptions
from mpilv.store.files import is_hdf5

# Not `quiet`, which scripts often set on all ranks but the first.
_OPTIONS = ("ranks_per_lattice", "overwrite", "time_limit", "checkpoint_every", "keep_states")
_CLOCK_SKEW_SECONDS = 1.0  # Each rank may have worked out the time limit from its own clock.
_JOB_BYTES = 2**26


def disagreement(world: World, options: RunOptions | InputError) -> InputError | None:
    """Collective. All ranks get the same error, about the lowest rank that differs.

    A rank whose arguments were refused passes that error in their place.
    """
    if world.size == 1:
        return None
    is_master, refusal = world.rank == MASTER, None
    if isinstance(options, InputError):
        refusal = options if is_master else InputError(f"on rank {world.rank}, {options}")
    if error := world.first(refusal):
        return error
    assert isinstance(options, RunOptions)
    theirs = world.broadcast(_request(options) if is_master else None)
    # Only now, since rank 0 may have written the job file just before its call.
    own = theirs if is_master else _request(options)
    if error := world.first(_error(world, _option_differences(own, theirs))):
        return error
    spelt_alike = is_master or options.job is None or _is_spelt_alike(own, theirs)
    if not world.first(None if spelt_alike else True):
        return None
    masters_job = world.broadcast(_load(options) if is_master else None)
    if isinstance(masters_job, InputError):
        return masters_job
    found = [] if spelt_alike else _job_differences(_load(options), masters_job)
    return world.first(_error(world, found))


def _error(world: World, found: list[str]) -> InputError | None:
    if not found:
        return None
    return InputError(
        f"rank {world.rank} and rank 0 ask for different runs: {'; '.join(found)}. All ranks "
        "share one run, so give them the same job, output and options. To vary a value, use "
        "realizations or a sweep"
    )


def _request(options: RunOptions) -> dict[str, Any]:
    kernel = options.kernel
    return {
        "out": Path(os.path.realpath(options.out)),
        **{name: getattr(options, name) for name in _OPTIONS},
        "observable_names": list(options.observables),
        "kernel_name": kernel and getattr(kernel, "digest", str(kernel)),
        "job": _spelling(options),
        "job_text": _job_text(options.job),
    }


def _option_differences(own: dict[str, Any], theirs: dict[str, Any]) -> list[str]:
    def is_same(name: str, value: Any, other: Any) -> bool:
        if value != other and name == "out" and value.name == other.name:
            with contextlib.suppress(OSError):  # A node may mount one folder in two places.
                return value.parent.samefile(other.parent)
        if name == "time_limit" and value and other and value != other:
            return abs(value - other) < _CLOCK_SKEW_SECONDS
        return value == other

    return [
        f"{name} ({theirs[name]} on rank 0; {own[name]} on the other)"
        for name in own
        if not name.startswith("job") and not is_same(name, own[name], theirs[name])
    ]


def _spelling(options: RunOptions) -> bytes | None:
    """A digest that is equal only for equal jobs, though it may differ for them too."""
    job = options.job
    if isinstance(job, Job):
        inputs = expanded(job, {}).inputs.arrays
        job = job.toml(), {name: array.digest for name, array in inputs.items()}
    try:
        if isinstance(job, Mapping):
            job = job, Path.cwd()  # Its file names count from there.
        elif isinstance(job, str | os.PathLike):
            path = user_path(job)
            job = path.parent.resolve(), path.name
        return hashlib.sha256(pickle.dumps((job, options.settings, options.added))).digest()
    except (OSError, RuntimeError, TypeError, AttributeError, pickle.PicklingError):
        return None


def _job_text(job: Any) -> bytes | None:
    """A digest of a job file, of which each node may have its own under one name, or none."""
    with contextlib.suppress(TypeError, OSError, InputError):
        if (path := user_path(job)).is_file() and not is_hdf5(path):
            with path.open("rb") as file:
                return hashlib.sha256(file.read(_JOB_BYTES)).digest()
    return None


def _is_spelt_alike(own: dict[str, Any], theirs: dict[str, Any]) -> bool:
    has_same_text = own["job_text"] in (None, theirs["job_text"])
    return own["job"] is not None and own["job"] == theirs["job"] and has_same_text


def _load(options: RunOptions) -> ExpandedJob | InputError:
    try:
        return options.load_job()
    except InputError as error:
        return error


def _job_differences(job: ExpandedJob | InputError, theirs: ExpandedJob) -> list[str]:
    if isinstance(job, InputError):
        return [f"its job cannot be used ({job})"]
    # `differences` allows an extension, so it is asked both ways.
    sides = "on rank 0", "on the other"
    if found := differences(theirs, job, sides) or differences(job, theirs, sides[::-1]):
        return found
    if theirs.until != job.until:
        return ["until"]
    return [] if same_slots(theirs, job) else ["the order of the sweep"]
