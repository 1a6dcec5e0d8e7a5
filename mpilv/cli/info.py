"""`mpilv info`."""

import argparse
import contextlib
import json
from pathlib import Path
from typing import Any

from mpilv.base.errors import InputError, Stopped
from mpilv.base.messages import counted
from mpilv.base.paths import user_path
from mpilv.cli.streams import print_job

_DEFAULT_HABITATS = "\nhabitats = { checkerboard = 4 }\n"
_MOST_POINTS, _MOST_INPUT_BYTES = 2000, 2**26  # of a job that loads in a second or two


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("info", help="show a results file's job, versions and progress")
    parser.add_argument("results", type=Path, metavar="OUT.h5", help="the results file")
    only = parser.add_mutually_exclusive_group()
    only.add_argument("--job", action="store_true", help="print just the job, as a job file")
    only.add_argument(
        "--done", action="store_true", help="print nothing; exit with 0 if finished, else with 75"
    )
    parser.set_defaults(handler=_info)


def _info(arguments: argparse.Namespace) -> int:
    import numpy as np

    from mpilv.base.memory import in_bytes
    from mpilv.store import checkpoints, states
    from mpilv.store.endings import abnormal_endings, task_noun
    from mpilv.store.files import dimensions, opened
    from mpilv.store.output_lock import live_holder
    from mpilv.store.rounds import round_in, unasked_in
    from mpilv.store.soundness import require_structure

    path = user_path(arguments.results)
    with opened(path) as file:
        require_structure(file)
        attrs, done = dict(file.attrs), np.asarray(file["checksum"][()]) != 0
        words = file["status"].attrs["flag_meanings"].split()
        tally = np.bincount(np.asarray(file["status"][()])[done].view(np.uint8))
        variables = {name: dimensions(file[name]) for name in json.loads(attrs["slot_variables"])}
        sizes = {dim: len(file[dim]) for dims in variables.values() for dim in dims}
        endings, asked = abnormal_endings(file), int((~unasked_in(file)).sum())
        has_rounds = bool(round_in(file))
    if arguments.job:
        print_job(attrs["job"])
        return 0
    is_finished, standing = bool(done.sum() == asked), list[str]()
    if has_rounds:
        is_finished, standing = _standing(path, is_finished)
    if arguments.done:
        return 0 if is_finished else Stopped.exit_status
    outcomes = ", ".join(f"{n:,} {word}" for word, n in zip(words, tally, strict=False) if n)
    progress = f"{done.sum():,} of {counted(asked, task_noun(attrs['kind']))} done"
    progress += f" ({outcomes})" if tally[2:].any() else ""
    if saved := len(checkpoints.names_in(path.resolve())):
        progress += f"; {counted(saved, 'checkpoint')}"
    if holder := live_holder(path.resolve()):
        progress += f"; being written by {holder}"
    versions = ", ".join(f"{name} {v}" for name, v in json.loads(attrs["versions"]).items())
    size = in_bytes(path.stat().st_size)
    print(f"file      {path}: {attrs['kind']}, format {attrs['format_version']}, {size}")
    print(f"progress  {progress}")
    for line in standing:
        print(f"until     {line}")
    if under_way := checkpoints.under_way(path.resolve()):
        print(f"under way {under_way}")
    if (shorter := states.shorter_file(path.resolve())).exists():
        print(f"earlier   {shorter} has the results with fewer steps, until these are complete")
    for ending in endings:
        print(f"warning   {ending}")
    print(f"versions  {versions}")
    for number, (name, dims) in enumerate(variables.items()):
        shape = ", ".join(f"{dim}: {sizes[dim]}" for dim in dims)
        print(f"{'' if number else 'holds':10}{name} ({shape})")
    print_job(f"\n{_without_idle_habitats(attrs['job'], path)}")
    return 0


def _standing(path: Path, is_complete: bool) -> tuple[bool, list[str]]:
    """Whether the rounds of `[until]` are over, and lines on how far they have come."""
    if not is_complete:
        return False, ["a round is under way, and further ones may follow"]
    from mpilv.runner.rounds import Review, stored_job

    review = Review(path, stored_job(path))
    return not review.following, list(review.shortfalls()) or [review.summary()]


def _without_idle_habitats(text: str, path: Path) -> str:
    """The job names all defaults, also that of habitats which make no difference."""
    from mpilv.store.files import opened

    if _DEFAULT_HABITATS not in text:
        return text
    with opened(path) as file:
        if any(name.startswith(("region", "profile")) for name in file):
            return text
        points = file["status"].size // len(file.get("realization", [0]))
        input_bytes = sum(each.nbytes for each in file.get("inputs", {}).values())
    if points > _MOST_POINTS or input_bytes > _MOST_INPUT_BYTES:
        return text
    from mpilv.job.job import ENSEMBLE, ExpandedJob

    with contextlib.suppress(InputError):
        job = ExpandedJob.load(path)
        points = map(job.point, job.representatives)
        is_survey = job.kind != ENSEMBLE
        if not any(p.model.differs_by_class() if is_survey else p.uses_classes for p in points):
            return text.replace(_DEFAULT_HABITATS, "\n")
    return text
