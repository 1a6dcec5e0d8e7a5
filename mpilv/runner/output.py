"""Getting the results file ready for a job: new, resumed or extended. Only rank 0 does this."""

import contextlib
import json
import os
import shlex
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from mpilv.base.errors import InputError
from mpilv.base.messages import counted, say
from mpilv.job import ExpandedJob, comparing, variants
from mpilv.job.job import ENSEMBLE
from mpilv.job.text import inline
from mpilv.runner import earlier_files, kept_states, rounds
from mpilv.runner.choosing import Choice
from mpilv.runner.extension import Extension
from mpilv.runner.options import Functions
from mpilv.runner.workloads import check_disk, groups_to_run, prepared_functions, workload_of
from mpilv.store import checkpoints, layout, states
from mpilv.store.checksums import verify
from mpilv.store.files import is_hdf5, open_file, opened, replacing, writing
from mpilv.store.growing import copy_slots
from mpilv.store.layout import CASE_VALUES, CHECKSUM, FileMap
from mpilv.store.overwriting import refuse_source
from mpilv.store.rounds import ATTRIBUTE as ROUND
from mpilv.store.slots import PlainWriter
from mpilv.store.soundness import other_constants, require_layout

_LONGEST_ADVICE = 1000  # letters
_START_ANEW = "Choose another output, or replace it with --overwrite"


def checked_path(out: Path) -> Path:
    path = Path(os.path.realpath(out))
    try:
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            path.stat()
    except OSError as error:  # The name is too long, say, or a loop of links.
        raise InputError(f"cannot write to {out}: {error.strerror}") from None
    if path.is_dir():
        raise InputError(f"{out} is a folder; give the name of a file, such as {out / 'out.h5'}")
    if not path.parent.is_dir():
        raise InputError(f"the folder {out.parent} does not exist; make it, or choose another")
    if path.suffix.lower() == ".toml":  # With --overwrite, this slip would cost the job file.
        raise InputError(f"{out} is a name for a job file; call the output {out.stem}.h5, say")
    if path.exists() and not path.is_file():
        raise InputError(f"{out} is not a regular file; choose another name")
    for place in (path.parent, path):
        if place.exists() and not os.access(place, os.W_OK):
            raise InputError(f"cannot write to {place}; choose another place, or allow writing")
    return path


class Output:
    """Making one and `verify` only read. `prepare` writes.

    What serves the user's code brings numba, so it is imported where it is used.
    """

    def __init__(
        self, path: Path, job: ExpandedJob, overwrite: bool, functions: Functions | None = None
    ) -> None:
        self.path, self.stored, self._by_name = path, None, functions or {}
        if path.exists() and path.stat().st_size and not overwrite:
            self.stored = self._stored_job(job)
        elif path.exists() and not is_hdf5(path):
            refuse_source(path, job.toml(), job.inputs.folder)
        self.choice = Choice(job, self.stored)
        job = variants.seeded(self.choice.job, self.stored.seed if self.stored else None)
        if self.stored and self.stored.kind == job.kind == ENSEMBLE:
            self.stored, job = earlier_files.as_begun(path, self.stored, job)
        warnings = [] if job.round else list(job.warnings())
        self.job = job = rounds.begun(job, self.stored)
        if self.stored:
            _refuse_other_job(path, self.stored, job)
        for warning in warnings:
            say(warning)
        self.resumes = bool(self.stored and comparing.same_slots(self.stored, job))
        self.functions = prepared_functions(job, self._by_name)
        self.workload = workload_of(job, functions=self.functions)
        if self.stored:
            earlier_files.drop_later_variables(path, self.workload.layout)
        tasks = self.workload.layout.tasks
        self.unasked = job.round.unasked() if job.round else np.zeros(tasks, bool)
        self.padding = int(self.unasked.sum())
        self.asked = tasks - self.padding
        self.done = self.unasked.copy()  # which tasks the file has, or does not need
        self._damaged = np.zeros(0, bool)
        self._extension: Extension | None = None

    def _stored_job(self, job: ExpandedJob) -> ExpandedJob:
        """With the kernel of `job`, whose code must be what the file was begun with."""
        try:
            open_file(self.path).close()
            stored = rounds.stored_job(self.path)
        except InputError as error:
            raise InputError(f"{error}. {_START_ANEW}") from None
        if self._by_name or stored.kind == ENSEMBLE:
            from mpilv.runner.same_functions import refuse_other_names

            refuse_other_names(self.path, self._by_name)
        if not job.code:
            return stored
        from mpilv.runner.kernels import refuse_other_kernel

        refuse_other_kernel(self.path, job.code)
        return variants.with_code(stored, job.code)

    @property
    def missing(self) -> int:
        return int((~self.done).sum())

    def missing_groups(self) -> np.ndarray:
        return groups_to_run(self.workload, ~self.done)

    def verify(self, between_pieces: Callable[[], None] = lambda: None) -> None:
        """Find what is `done`."""
        if not (stored := self.stored):
            return
        self._old = FileMap.read(self.path)
        self._check_labels(stored)
        done, self._damaged = verify(self._old, between_pieces)
        if self._by_name:
            from mpilv.runner.same_functions import refuse_other_values

            refuse_other_values(self._old, stored, done, self._by_name)
        self._missed = earlier_files.MissedExtinctions(self._old, done, stored)
        done &= ~self._missed.tasks
        self.resumes &= not self._missed.outdates_file
        if not self.resumes:
            self._extension = Extension(self._old, done, stored, self.job)
            done = self._extension.sources >= 0
        self.done = done | self.unasked

    def prepare(self, between_pieces: Callable[[], None] = lambda: None) -> None:
        """After `verify`. Less may be `done` afterwards."""
        check_disk(self.path, self.workload.layout, self.resumes)
        if count := int(self._damaged.sum()):
            say(f"{counted(count, 'damaged slot')} in {self.path} will be computed again")
        if self.stored:
            self._missed.drop()
        with writing(self.path):
            if self.resumes:
                self._unmark_damaged()
            else:
                missing, self.done = self.missing, self._write_anew(between_pieces) | self.unasked
                if lost := self.missing - missing:
                    say(f"{counted(lost, 'finished slot')} must be computed again for the new axes")
        with open_file(self.path) as file:
            self.job.inputs.use_copies_in(file)

    def kept_states(self) -> dict[int, str]:
        """For the first task of each group that can go on from a state, that state's name."""
        if not self.stored or not states.folder_of(self.path).exists():
            return {}
        kept = kept_states.latest(self.path, self.job, self.missing_groups())
        return {task: name for task, name in kept.items() if self._has_lanes_of(name, task)}

    def _has_lanes_of(self, state: str, task: int) -> bool:
        """A bundle may have gained realizations since."""
        if self.workload.widest_group == 1:
            return True
        reached = checkpoints.reached(states.folder_of(self.path) / state)
        return not reached or reached[1] == len(self.workload.group(task))

    def remarks(self, kept: dict[int, str]) -> Iterator[str]:
        """On runs that get more steps."""
        going_on, extension = np.zeros_like(self.done), self._extension
        for group in map(self.workload.group, kept):
            going_on[group.start : group.stop] = True
        if extension and not self.job.round and (again := extension.too_short & ~going_on).any():
            yield extension.remark(int(again.sum()))
        if kept:
            runs = counted(int((going_on & ~self.done).sum()), "realization")
            yield f"going on from the kept states of {runs}"

    def _check_labels(self, stored: ExpandedJob) -> None:
        """No checksum covers the labels or the constants, but the job says what they must be."""
        workload = self.workload
        if not self.resumes:
            workload = workload_of(stored, functions=prepared_functions(stored, self._by_name))
        with opened(self.path) as file:
            require_layout(file, workload.layout)
            if self.resumes and (names := other_constants(file, workload.constants())):
                say(f"{self.path} will be written anew: its job gives other {', '.join(names)}")
                self.resumes = False

    def _unmark_damaged(self) -> None:
        writer = PlainWriter(self._old)
        for task in np.flatnonzero(self._damaged).tolist():
            writer.write(self._old.of[CHECKSUM], task, np.zeros(1, np.uint64))
        writer.close()

    def _write_anew(self, between_pieces: Callable[[], None]) -> np.ndarray:
        job, plan, extension = self.job, self.workload.layout, self._extension
        attributes = attributes_of(job, self._by_name)
        shorter = states.shorter_file(self.path)
        if shorter.exists() and self.stored and shorter.samefile(self.path):
            shorter.unlink()  # A crash came before the file was replaced.
        old_as = (
            shorter if extension and extension.too_short.any() and not shorter.exists() else None
        )
        with replacing(self.path, old_as=old_as) as temporary:
            layout.create(temporary, plan, self.workload.constants(), attributes, job.inputs)
            if self.stored and extension:
                new = FileMap.read(temporary)
                done = copy_slots(self._old, new, plan, extension.sources, between_pieces)
                kept_states.from_checkpoints(self.path, self.stored, extension.replaced)
                return done
            for folder in (checkpoints.folder_of(self.path), states.folder_of(self.path)):
                checkpoints.remove(folder)
            shorter.unlink(missing_ok=True)
            return np.zeros(plan.tasks, bool)


def attributes_of(job: ExpandedJob, functions: Functions) -> dict[str, str]:
    attributes = {
        "kind": job.kind,
        "job": job.toml(),
        "seed": str(job.seed),
        "sweep_axes": json.dumps(list(job.axes)),
    }
    if values := job.case_values():
        attributes[CASE_VALUES] = json.dumps({key: each.tolist() for key, each in values.items()})
    if job.round:
        attributes[ROUND] = job.round.text()
    if functions:
        from mpilv.runner.same_functions import ATTRIBUTE, summary

        attributes[ATTRIBUTE] = json.dumps(summary(job, functions))
    if job.code:
        from mpilv.runner import kernels

        attributes |= kernels.attributes_of(job.code)
    return attributes


def _refuse_other_job(path: Path, stored: ExpandedJob, job: ExpandedJob) -> None:
    if not (differences := comparing.differences(stored, job)):
        return
    fix = _START_ANEW
    if not comparing.differences(job, stored):
        fix = f"It has all this one's tasks and more, and `mpilv run {path}` goes on. {fix}"
    elif settings := comparing.union(stored, job):
        flags = " ".join(f"--set {shlex.quote(f'{k}={inline(v)}')}" for k, v in settings.items())
        how = f": {flags}" if len(flags) < _LONGEST_ADVICE else f" in {', '.join(settings)}"
        fix = f"To extend it, name its values as well as the new ones{how}. Or else {fix.lower()}"
    raise InputError(f"{path} holds another job. These differ: {'; '.join(differences)}. {fix}")
