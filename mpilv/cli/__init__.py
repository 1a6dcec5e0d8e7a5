"""Private. The `mpilv` command. Nothing slow is imported until a command needs it."""

import argparse
import os
import sys
from collections.abc import Sequence

from mpilv.base import __version__, signals
from mpilv.base.errors import MpilvError
from mpilv.base.messages import say
from mpilv.base.threads import ONE_THREAD
from mpilv.cli import doctor, figures, info, new, run

_COMMANDS = (new, run, info, figures, doctor)


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    if arguments[:1] == ["run"]:
        signals.catch()
        os.environ.update(ONE_THREAD)
    parser = argparse.ArgumentParser(
        prog="mpilv",
        description="Lattice simulations of predator-prey and cyclic populations.",
        epilog="Exit status: 0 finished, 2 bad input, 75 stopped and resumable, 1 anything else.",
    )
    parser.add_argument("--version", action="version", version=f"mpilv {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in _COMMANDS:
        module.add_commands(commands)
    parsed = parser.parse_args(arguments)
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
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        return 1
    return status
