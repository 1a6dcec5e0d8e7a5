"""A request to run a job. Its options, unlike the job's keys, change no result."""

import os
import re
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpilv.base.errors import InputError
from mpilv.base.paths import user_path
from mpilv.parallel.launcher import launch

if TYPE_CHECKING:
    from mpilv.job import ExpandedJob

CHECKPOINT_SECONDS = 600.0
Functions = Mapping[str, Callable[..., Any]]  # the user's observables


@dataclass
class RunOptions:
    job: Any
    out: Path
    settings: dict[str, Any] = field(default_factory=dict)
    added: list[tuple[str, Any]] = field(default_factory=list)  # axes, and further values
    ranks: int | None = None
    ranks_per_lattice: int | None = None
    overwrite: bool = False
    time_limit: float | None = None
    checkpoint_every: float = CHECKPOINT_SECONDS
    keep_states: bool = False
    quiet: bool = False
    observables: Functions = field(default_factory=dict)
    kernel: Any = None  # a function, which is frozen at once, or a file, which rank 0 reads
    began: float = field(default_factory=time.time)
    # For ranks that another mpilv process has started: its folder, and whether it has a terminal.
    control_folder: Path | None = None
    terminal: bool | None = None

    def __post_init__(self) -> None:
        self.out = user_path(self.out)
        for name, kind in (
            ("ranks", Integral),
            ("ranks_per_lattice", Integral),
            ("time_limit", Real),
            ("checkpoint_every", Real),
        ):
            value: Any = getattr(self, name)
            if value is None and name != "checkpoint_every":
                continue
            if not (isinstance(value, kind) and float(value) > 0):
                noun = "a whole number" if kind is Integral else "a number of seconds"
                raise InputError(f"{name} must be {noun} above 0, not {value!r}")
        self.observables = _checked_functions(self.observables)
        if not isinstance(self.kernel, str | os.PathLike | None):
            from mpilv.runner.kernels import frozen_kernel

            self.kernel = frozen_kernel(self.kernel)
        if (self.ranks or 1) > 1 and (started := launch()):
            raise InputError(f"-n starts ranks itself, so leave it out under {started.launcher}")

    def load_job(self) -> "ExpandedJob":
        from mpilv.job.comparing import with_added
        from mpilv.runner.job import expanded, with_custom_times, with_kernel

        job = expanded(self.job, self.settings)
        for axis, values in self.added:
            job = with_added(job, axis, values)
        job = with_kernel(job, self.kernel)
        return with_custom_times(job) if self.observables else job


def _checked_functions(functions: Any) -> Functions:
    """Sorted by name, so that their order is no part of a file."""
    if not isinstance(functions, Mapping):
        raise InputError('observables must be a dict, such as {"edge": function}')
    for name, function in functions.items():
        if not (isinstance(name, str) and re.fullmatch(r"[^\W\d_]\w{0,99}", name)):
            rule = "up to 100 letters, digits and _, with a letter first"
            raise InputError(f"observables cannot have the name {name!r}; use {rule}")
        if not callable(function):
            kind = type(function).__name__
            raise InputError(f"observables[{name!r}] must be a function of the state, not a {kind}")
    return dict(sorted(functions.items()))
