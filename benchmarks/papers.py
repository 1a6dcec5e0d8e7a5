"""Each paper's largest job: its time, scaled up from a part of it, and what its recording adds."""

import tempfile
import time
import tomllib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

import mpilv
from benchmarks.timing import Table, in_turn, median_ratio, print_table
from mpilv.job import ExpandedJob

JOBS = Path(__file__).parents[1] / "jobs"
# Each with the keys that shorten a realization, while keeping the share of it that is recorded.
LARGEST: dict[str, Table] = {
    "swailem-tauber-2023/correlations.toml": {},
    "martin-2017/invasion.toml": {},
    "dobramysl-tauber-2013/site-weight.toml": {},
    "mir-stidham-pleimling-2022/six-steady.toml": {
        "steps": 500,
        "record.regions.from": 250,
        "record.profile.from": 250,
    },
}


def _seconds(job: mpilv.Job) -> float:
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        mpilv.run(job, Path(folder, "out.h5"), quiet=True)
        return time.perf_counter() - began


def _rows(rounds: int) -> Iterator[list[str]]:
    for name, shorter in LARGEST.items():
        job = ExpandedJob.load(JOBS / name)
        table: Table = tomllib.loads(job.toml()) | {"sweep": {}, "realizations": 1}
        part = mpilv.Job(table).set(job.swept_values(0) | shorter)
        bare = part.set({"record": {"every": 0}})
        _seconds(part)
        full, without = in_turn(rounds, partial(_seconds, part), partial(_seconds, bare))
        seconds = median(full) * job.point(0).steps / tomllib.loads(part.toml())["steps"]
        hours = seconds * job.points * len(job.realizations) / 3600
        added = f"{median_ratio(full, without) - 1:+.0%}"
        yield [
            f"`{name}`",
            f"{seconds:.3g}",
            added,
            f"{hours:,.0f}" if hours > 10 else f"{hours:.2g}",
        ]


def report(rounds: int) -> None:
    header = ["Job", "One realization, s", "Its recording adds", "Whole job, core-hours (estimate)"]
    print_table("The papers' largest jobs", header, _rows(rounds))
