"""Each paper's largest job: its time, scaled up from a part of it, and what its recording adds."""

import math
import tempfile
import time
import tomllib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

import mpilv
from benchmarks.timing import Table, in_turn, median_ratio, print_table

JOBS = Path(__file__).parents[1] / "jobs"
PAPERS = (
    "swailem-tauber-2023",
    "martin-2017",
    "dobramysl-tauber-2013",
    "mir-stidham-pleimling-2022",
)
# An extinction run's steps are a limit that it never reaches.
_MOST_REAL_STEPS = 10**5


def _site_steps(job: mpilv.Job) -> float:
    points = [job.point(number) for number in range(job.points)]
    work = (p.lattice.sites * min(p.steps, _MOST_REAL_STEPS) for p in points if p.stop == "never")
    return len(job.realizations) * math.fsum(work)


def _seconds(job: mpilv.Job) -> float:
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        mpilv.run(job, Path(folder, "out.h5"), quiet=True)
        return time.perf_counter() - began


def _rows(rounds: int) -> Iterator[list[str]]:
    for paper in PAPERS:
        jobs = {path: mpilv.Job.load(path) for path in (JOBS / paper).glob("*.toml")}
        path, job = max(jobs.items(), key=lambda item: _site_steps(item[1]))
        table: Table = tomllib.loads(job.toml())
        table.pop("sweep", None)
        middle = mpilv.Job(table, path.parent).set(job.swept_values(job.points // 2))
        part = middle.set({"realizations": 1})
        bare = part.set({"record": {"every": 0}})
        _seconds(part)
        full, without = in_turn(rounds, partial(_seconds, part), partial(_seconds, bare))
        hours = median(full) * _site_steps(job) / _site_steps(part) / 3600
        added = f"{median_ratio(full, without) - 1:+.0%}"
        yield [f"`{paper}/{path.name}`", f"{median(full):.2f}", added, f"{hours:.3g}"]


def report(rounds: int) -> None:
    header = ["Job", "One realization, s", "Its recording adds", "Whole job, core-hours (estimate)"]
    print_table("The papers' largest jobs", header, _rows(rounds))
