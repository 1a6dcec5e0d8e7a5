"""Handing a job to Slurm."""

import contextlib
import os
import pickle
from dataclasses import dataclass
from pathlib import Path

from mpilv.base.errors import InputError
from mpilv.base.paths import user_path
from mpilv.job.text import inline
from mpilv.runner.options import CHECKPOINT_SECONDS, RunOptions
from mpilv.runner.output import Output, checked_path
from mpilv.runner.rounds import Review
from mpilv.runner.slurm import commands
from mpilv.runner.slurm.batch_script import batch_script, log_of
from mpilv.runner.workloads import team_sizes
from mpilv.store.files import SAVED_KERNEL, writing
from mpilv.store.output_lock import OutputLock
from mpilv.store.permissions import create_like, share_access


@dataclass
class Submission:
    options: RunOptions
    ranks: int
    seconds: float  # of each allocation
    sbatch_options: list[str]  # sbatch's, without their dashes

    def script(self) -> str:
        """One that reads the job file when it runs. Making it writes nothing."""
        options, path = self.options, checked_path(self.options.out)
        self._checked_output(path)
        settings = [f"--set={key}={inline(value)}" for key, value in options.settings.items()]
        settings += [f"--add={axis}={inline(values)}" for axis, values in options.added]
        if options.kernel:
            settings.append(f"--kernel={user_path(options.kernel).absolute()}")
        return self._script(
            path, [str(user_path(options.job).absolute()), "-o", str(path), *settings]
        )

    def submit(self) -> str:
        """Return what there is to tell."""
        path = checked_path(self.options.out)
        # The job goes into the results now, so that its file may change while it is queued.
        # So does a kernel, into a file beside them.
        script_path, kernel_path = Path(f"{path}.sbatch"), Path(f"{path}{SAVED_KERNEL}")
        saved = [f"--kernel={kernel_path}"] if self.options.kernel else []
        script = self._script(path, [str(path), "-o", str(path), *saved])
        _refuse_if_queued(script_path, path)
        with contextlib.closing(OutputLock(path)):
            _refuse_if_queued(script_path, path)
            output = self._checked_output(path)
            # Only on the command line do options override the SBATCH_* variables.
            asked = [f"--{option}" for option in self.sbatch_options]
            commands.call("sbatch", "--test-only", *asked, text=script)
            output.verify()
            output.prepare()
            if not output.missing and not (output.job.round and Review(path, output.job).following):
                return f"{self.options.out} is finished; nothing to submit"
            _write_beside(path, script_path, script)
            log = self._chosen_log() or log_of(path)
            if output.job.code:
                _write_beside(path, kernel_path, pickle.dumps(output.job.code))
            if not self._chosen_log() and not os.path.lexists(log):
                _write_beside(path, log_of(path), "")  # Slurm would leave its access to the umask.
            answer = commands.call("sbatch", "--parsable", *asked, str(script_path))
        number = answer.strip().partition(";")[0]
        return f"Submitted Slurm job {number}; its log is {log}"

    def _chosen_log(self) -> str | None:
        return dict(option.partition("=")[::2] for option in self.sbatch_options).get("output")

    def _checked_output(self, path: Path) -> Output:
        output = Output(path, self.options.load_job(), self.options.overwrite)
        team_sizes(output.workload, self.ranks, self.options.ranks_per_lattice)
        return output

    def _script(self, path: Path, arguments: list[str]) -> str:
        if size := self.options.ranks_per_lattice:
            arguments.append(f"--ranks-per-lattice={size}")
        if self.options.checkpoint_every != CHECKPOINT_SECONDS:
            arguments.append(f"--checkpoint-every={self.options.checkpoint_every:f}s")
        if self.options.keep_states:
            arguments.append("--keep-states")
        return batch_script(path, arguments, self.ranks, self.seconds, self.sbatch_options)


def _write_beside(results: Path, path: Path, content: str | bytes) -> None:
    """A new file, for just those who may use the results."""
    with writing(path):
        create_like(results, path)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    share_access(results, path)


def _refuse_if_queued(script: Path, results: Path) -> None:
    """A job is known by its script's path, which no option changes."""
    for line in commands.call(
        "squeue", "--noheader", "--all", "--me", "--format=%i %o"
    ).splitlines():
        number, _, command = line.partition(" ")
        if command == str(script):
            raise InputError(
                f"Slurm job {number} is already queued or running for {results}; "
                f"wait for it, or end it with `scancel {number}`"
            )
