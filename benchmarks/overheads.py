"""What surrounds the kernels: starting, tiny jobs, records. And what the papers' jobs cost."""

import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

import mpilv
from benchmarks.page import ROOT
from benchmarks.timing import compile_for, cpu_seconds, figure, in_turn, job, markdown, whole_run

_POINTS, _RUNS = 2000, 10_000


def _command(*arguments: object) -> str:
    """What it prints, in a folder of its own."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "tiny.toml").write_text('steps = 10\nmodel.kind = "seasonal"\n')
        command = [sys.executable, "-m", "mpilv", *map(str, arguments)]
        return subprocess.check_output(command, cwd=folder, text=True, stderr=subprocess.STDOUT)


def of_small_jobs(rounds: int) -> Iterator[str]:
    tiny = job(8, 10, kind="seasonal")
    sweep = tiny | {"sweep": {"model.birth": np.linspace(0.1, 0.5, _POINTS)}}
    run = "run", "tiny.toml", "--set=lattice.shape=[8, 8]"
    measures = {
        "`mpilv run`": partial(cpu_seconds, _command, *run),
        "`mpilv.run`": partial(whole_run, tiny),
        "`mpilv.ensemble`": partial(cpu_seconds, mpilv.ensemble, tiny),
        f"Each of {_POINTS:,} sweep points": lambda: whole_run(sweep) / _POINTS,
        f"Each of {_RUNS:,} realizations": lambda: (
            whole_run(tiny | {"realizations": _RUNS}) / _RUNS
        ),
    }
    _command(*run)
    mpilv.ensemble(tiny)
    times = map(median, in_turn(rounds, *measures.values()))
    rows = ([name, figure(1000 * each)] for name, each in zip(measures, times, strict=True))
    return markdown(["10 steps of `seasonal`, L = 8", "ms"], rows)


def of_a_large_lattice(rounds: int) -> Iterator[str]:
    """The least times, since what fresh memory costs varies much."""
    still = job(16384, 0, "bundled_tiles", kind="cyclic")
    records = [{"record": {key: {"at": [0]}}} for key in ("snapshots", "correlations")]
    for record in records:
        compile_for(still | record)
    runs = [
        partial(whole_run, still | each) for each in ({}, *records, {"steps": 8}, {"steps": 20})
    ]
    runs.append(partial(whole_run, still | {"steps": 8}, keep_states=True))
    start, snapshot, correlations, early, late, kept = map(min, in_turn(rounds, *runs))
    costs = {
        "A step, from the eighth on": (late - early) / 12,
        "The start": start,
        "A snapshot": snapshot - start,
        "Correlations": correlations - start,
        "Saving the state": kept - early,
    }
    rows = ([name, figure(seconds)] for name, seconds in costs.items())
    return markdown(["`cyclic`, L = 16,384", "Least seconds"], rows)


def _core_hours(path: Path) -> float:
    said = _command("run", path, "-o", "out.h5", "--dry-run")
    return float(re.findall(r"^core-hours.* ([\d.,]+)$", said, re.M)[0].replace(",", ""))


def papers(rounds: int) -> Iterator[str]:
    def row(folder: Path) -> list[str]:
        paths = sorted(folder.glob("*.toml"))
        with ThreadPoolExecutor(2) as pool:  # A dry run takes up to 8 s.
            hours = dict(zip((p.stem for p in paths), pool.map(_core_hours, paths), strict=True))
        dearest = max(hours, key=hours.__getitem__)
        return [f"`{folder.name}`", figure(sum(hours.values())), f"`{dearest}`"]

    rows = map(row, sorted(ROOT.glob("jobs/*-20??")))
    return markdown(["In `jobs/`", "Core-hours", "Dearest job"], rows)
