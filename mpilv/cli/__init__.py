"""The `mpilv` command. Nothing slow is imported until a command needs it.

new, run, submit, info, doctor    the commands of those names
figures, outputs                  the flags of plot, export and report; and what these do
streams                           copes with closed streams and narrow encodings
"""

import argparse
import atexit
import errno
import gc
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from mpilv.base import __version__, signals
from mpilv.base.errors import InputError, MpilvError
from mpilv.base.messages import drop_at_exit, say
from mpilv.base.threads import ONE_THREAD
from mpilv.cli import doctor, figures, info, new, run, streams, submit
from mpilv.parallel.launcher import is_follower, leave_telling_to_first

_COMMANDS = (new, run, submit, info, figures, doctor)
_OUTPUT_FAILURES = (errno.EPIPE, errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if is_follower():
            self.exit(leave_telling_to_first(InputError(message)).exit_status)
        super().error(message)


def make_parser() -> argparse.ArgumentParser:
    """The manual's reference is written from it too."""
    parser = _Parser(
        prog="mpilv",
        description="Lattice simulations of predator-prey and cyclic populations.",
        epilog="Exit status: 0 finished, 2 bad input, 75 stopped and resumable, 1 anything else.",
    )
    parser.add_argument("--version", action="version", version=f"mpilv {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in _COMMANDS:
        module.add_commands(commands)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    streams.prepare(prints_job=arguments[:1] == ["new"])
    if arguments[:1] == ["run"] and not {"-h", "--help"} & set(arguments):
        if "--dry-run" not in arguments:
            signals.catch()
        os.environ.update(ONE_THREAD)
        atexit.register(gc.freeze)  # Else Python spends a tenth of a short run on tidying up.
    parsed = make_parser().parse_args(arguments)
    try:
        status = parsed.handler(parsed) or 0
        sys.stdout.flush()
    except MpilvError as error:
        if not error.repeated:
            say(str(error))
        return error.exit_status
    except MemoryError:
        say("out of memory; use a smaller lattice, or fewer ranks on each node")
        return 1
    except OSError as error:
        # Commands explain their own files' failures, so one without a name is standard output's.
        if error.filename or error.errno not in _OUTPUT_FAILURES:
            raise
        drop_at_exit(sys.stdout)
        if error.errno != errno.EPIPE:
            say(f"cannot write the output: {error.strerror}")
        return 1
    except KeyboardInterrupt:
        return 1
    return status
