"""`mpilv run`."""

import argparse
import gc
from importlib import import_module
from pathlib import Path
from typing import Any

from mpilv.api import execute
from mpilv.base.errors import InputError, MpilvError, explained
from mpilv.parallel.launcher import launch, leave_telling_to_first, local_cores
from mpilv.runner.deadline import parse_duration
from mpilv.runner.options import CHECKPOINT_SECONDS, RunOptions

OVERWRITE_HELP = "replace the output, and drop its checkpoints"


def add_commands(commands: Any) -> None:
    parser = commands.add_parser(
        "run",
        help="run a job, or resume it",
        description="Run what the output lacks of a job: alone, with -n, or under mpirun or srun.",
        allow_abbrev=False,
    )
    add_job_arguments(parser)
    parser.add_argument(
        "-n",
        "--ranks",
        type=_ranks,
        metavar="N",
        help="start N local ranks, or all for one per core. Leave it out under a launcher",
    )
    parser.add_argument(
        "--time-limit",
        type=seconds,
        metavar="TIME",
        help="stop early enough to have saved everything by then, as 2h or 1:30:00",
    )
    parser.add_argument("--overwrite", action="store_true", help=OVERWRITE_HELP)
    parser.add_argument(
        "--dry-run",
        action="store_true",
        help="only tell the tasks, the memory per rank, the file's size and the core-hours; "
        "-n then gives the ranks to plan for, and starts none",
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="print only problems")
    parser.set_defaults(handler=_run)


def add_job_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "job", type=Path, metavar="JOB", help="a job file, or results, whose job is then used"
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="OUT.h5",
        help="the results file; default: the job's name with .h5, in this folder. "
        "Results that are given as JOB are their own output",
    )
    parser.add_argument(
        "--kernel",
        metavar="FILE.py:NAME",
        help='for model.kind = "kernel": run that file, and make each pick with its function NAME; '
        "default: pick",
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a key of the job, such as model.birth=0.2; the value is TOML, a bare word or "
        "arithmetic. May be repeated",
    )
    parser.add_argument(
        "--add",
        action="append",
        default=[],
        metavar="KEY=VALUES",
        help="sweep a key over further values beside those that it has, such as model.birth=0.4 or "
        "model.birth=[0.4,0.5]. May be repeated",
    )
    parser.add_argument(
        "--only",
        type=_numbers,
        metavar="N[,N…]",
        help="run just these realizations, from 0; the default output is then JOB-only-N.h5",
    )
    parser.add_argument(
        "--ranks-per-lattice",
        type=count,
        metavar="N",
        help="split each tiled lattice over N ranks; default: the fastest split that fits the "
        "memory",
    )
    parser.add_argument(
        "--checkpoint-every",
        type=seconds,
        default=CHECKPOINT_SECONDS,
        metavar="TIME",
        help="the time between checkpoints of an unfinished task; default: 10m",
    )
    parser.add_argument(
        "--keep-states",
        action="store_true",
        help="keep each realization's last state in OUT.h5.states, so that a later run with more "
        "steps computes only those",
    )


def options_from(arguments: argparse.Namespace, **more: Any) -> RunOptions:
    settings: dict[str, Any] = {}
    added = []
    if arguments.set or arguments.add:
        from mpilv.job.text import parse_setting

        settings = dict(map(parse_setting, arguments.set))
        added = [parse_setting(text, "--add") for text in arguments.add]
    if arguments.only:
        settings["only"] = arguments.only
    return RunOptions(
        arguments.job,
        arguments.output or _default_output(arguments.job, arguments.only),
        settings,
        added,
        kernel=arguments.kernel,
        keep_states=arguments.keep_states,
        ranks_per_lattice=arguments.ranks_per_lattice,
        checkpoint_every=arguments.checkpoint_every,
        **more,
    )


def _run(arguments: argparse.Namespace) -> None:
    names = ("ranks", "time_limit", "overwrite", "quiet")
    try:
        if arguments.dry_run and launch():
            raise InputError("--dry-run needs no launcher; run it alone, and give the ranks by -n")
        options = options_from(arguments, **{name: getattr(arguments, name) for name in names})
    except InputError as error:
        raise leave_telling_to_first(error) from None
    if arguments.dry_run:
        from mpilv.runner.dry_run import forecast

        for name, text in forecast(options, options.ranks or 1):
            print(f"{name:12}{text}", flush=True)
        return
    try:
        if (options.ranks or 1) == 1:
            _load_session()
        execute(options)
    except (MpilvError, MemoryError):
        raise
    except Exception as error:
        raise explained(error, "the run") from None


def _load_session() -> None:
    """Importing makes many objects and hardly any garbage, so the collector is kept from them."""
    gc.disable()
    try:
        import_module("mpilv.runner.session")
        gc.freeze()
    finally:
        gc.enable()


def _default_output(job: Path, only: list[int] | None) -> Path:
    if not job.name:
        raise InputError(f"{job} is not a job file")
    if only:
        return Path(f"{job.stem}-only-{'-'.join(map(str, only))}.h5")
    return job if job.suffix in (".h5", ".hdf5") else Path(f"{job.stem}.h5")


def count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number of at least 1, not {text!r}")
    return int(text)


def _ranks(text: str) -> int:
    return local_cores() if text == "all" else count(text)


def _numbers(text: str) -> list[int]:
    if not all(part.strip().isdecimal() for part in text.split(",")):
        raise argparse.ArgumentTypeError(f"must be numbers such as 17 or 3,17, not {text!r}")
    return sorted(set(map(int, text.split(","))))


def seconds(text: str) -> float:
    try:
        if length := parse_duration(text):
            return length
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    raise argparse.ArgumentTypeError("must be longer than 0")
