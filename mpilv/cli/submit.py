"""`mpilv submit`, and `mpilv requeue` for batch scripts."""

import argparse
import re
from pathlib import Path
from typing import Any

from mpilv.base.paths import user_path
from mpilv.cli.run import OVERWRITE_HELP, add_job_arguments, count, options_from, seconds


def add_commands(commands: Any) -> None:
    parser = commands.add_parser(
        "submit",
        help="run a job under Slurm, until it is done",
        description="Submit a script that runs the job, and queues itself again at the time limit.",
        allow_abbrev=False,
    )
    add_job_arguments(parser)
    parser.add_argument(
        "-n", "--ranks", type=count, required=True, metavar="N", help="ask for N ranks"
    )
    parser.add_argument(
        "--time-limit",
        type=seconds,
        required=True,
        metavar="TIME",
        help="the length of each allocation, as 2h or 1:30:00; it is rounded up to minutes",
    )
    parser.add_argument(
        "--sbatch",
        type=_option,
        action="append",
        default=[],
        metavar="NAME[=VALUE]",
        help="a long option of sbatch, such as partition=short, which overrides mpilv's own; "
        "may be repeated",
    )
    either = parser.add_mutually_exclusive_group()
    either.add_argument("--overwrite", action="store_true", help=OVERWRITE_HELP)
    either.add_argument(
        "--print", action="store_true", help="print the script, and write and submit nothing"
    )
    parser.set_defaults(handler=_submit)

    parser = commands.add_parser(
        "requeue",
        help="in a Slurm script: run srun, and queue the job again if it should go on",
        description="Run a command that works on OUT.h5. Queue this Slurm job again if the command "
        "stopped with more saved than before, or if a node was lost.",
    )
    parser.add_argument("results", type=Path, metavar="OUT.h5", help="the file that COMMAND writes")
    parser.add_argument(
        "program",
        metavar="COMMAND",
        help="all the words that follow, usually srun mpilv run JOB -o OUT.h5",
    )
    parser.add_argument("words", nargs=argparse.REMAINDER, help=argparse.SUPPRESS)
    parser.set_defaults(handler=_requeue)


def _submit(arguments: argparse.Namespace) -> None:
    from mpilv.runner.slurm.submitting import Submission

    options = options_from(arguments, overwrite=arguments.overwrite)
    submission = Submission(options, arguments.ranks, arguments.time_limit, arguments.sbatch)
    print(submission.script().rstrip() if arguments.print else submission.submit())


def _requeue(arguments: argparse.Namespace) -> int:
    from mpilv.runner.slurm.requeuing import run_and_requeue

    return run_and_requeue(user_path(arguments.results), [arguments.program, *arguments.words])


def _option(text: str) -> str:
    text = text.removeprefix("--")
    if not re.fullmatch(r"[a-z][a-z-]+", text.partition("=")[0]):
        raise argparse.ArgumentTypeError(f"must be like partition=short or exclusive, not {text!r}")
    return text
