"""Starting ranks on this machine. Run as a module, this is one of those ranks."""

import codecs
import contextlib
import fcntl
import os
import pickle
import select
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from mpilv.base import signals
from mpilv.base.errors import InputError, MpilvError, Stopped
from mpilv.base.messages import log_is_terminal, say, write_log
from mpilv.base.threads import ONE_THREAD
from mpilv.parallel.launcher import launch, launch_command
from mpilv.runner import control_folder, handing_over
from mpilv.runner.options import RunOptions

_POLL_MILLISECONDS = 20


def run_on_local_ranks(options: RunOptions) -> None:
    assert options.ranks
    command = [*launch_command(options.ranks), sys.executable, "-P", "-m", __name__]
    with tempfile.TemporaryDirectory(prefix="mpilv-") as name:
        folder = Path(name)
        theirs = replace(
            options, ranks=None, observables={}, control_folder=folder, terminal=log_is_terminal()
        )
        if isinstance(options.job, Mapping):  # Not every mapping, nor every value, can be pickled.
            from mpilv.job.limits import checked_copy

            theirs.job = checked_copy(options.job, "a job")
        (folder / control_folder.OPTIONS).write_bytes(pickle.dumps(theirs))
        with handing_over.offering(options.observables, folder, options.ranks):
            status = _supervise([*command, name], folder / control_folder.ALIVE)
        if (folder / control_folder.ERROR).exists():
            raise pickle.loads((folder / control_folder.ERROR).read_bytes())
    if status and (stop := signals.received()):  # It reached the launcher, or ranks yet to start.
        raise Stopped(f"stopped on {stop}; the same command goes on from what was saved")
    if status:
        raise MpilvError(
            f"the ranks were ended from outside, or could not start (status {status}). "
            "What was finished is kept, and the same command goes on from there"
        )


def _supervise(command: list[str], alive: Path) -> int:
    """The ranks' messages pass through here, since a launcher dies of a closed log."""
    read_end, write_end = os.pipe()
    decoder = codecs.getincrementaldecoder("utf-8")("replace")
    with alive.open("wb") as lock, open(read_end, "rb", 0) as log, open(write_end, "wb"):  # noqa: PTH123
        with contextlib.suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
        ranks = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=write_end,
            stderr=write_end,
            pass_fds=[read_end],  # The pipe must not break while orphaned ranks save their work.
            env=os.environ | ONE_THREAD | {"PYTHONIOENCODING": "utf-8"},
            start_new_session=True,  # So that Ctrl-C does not reach the launcher.
        )
        readable = select.poll()
        readable.register(log, select.POLLIN)
        while True:
            status = ranks.poll()
            if readable.poll(_POLL_MILLISECONDS if status is None else 0):
                write_log(decoder.decode(log.read(2**16)))
            elif status is not None:
                return status
            if signals.received():
                alive.unlink(missing_ok=True)


def _rank_main(folder: Path) -> None:
    signals.catch()
    from mpilv.runner.session import refuse_session, run_session

    try:
        options = pickle.loads((folder / control_folder.OPTIONS).read_bytes())
        try:
            functions = handing_over.received(folder, started.rank if (started := launch()) else 0)
        except InputError as error:
            raise refuse_session(error) from None
        run_session(replace(options, observables=functions))
    except MpilvError as error:
        # The exit status stays 0, since launchers print a page of text about any other.
        if not error.repeated and not control_folder.report_error(folder, error):
            say(str(error))


if __name__ == "__main__":
    _rank_main(Path(sys.argv[1]))
