"""Speed on two ranks, and what many ranks ask of the file system and of rank 0."""

import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
import tomli_w

import mpilv
from benchmarks.speeds import CYCLIC, GLAUBER, SEASONAL, UP
from benchmarks.timing import Table, compile_for, figure, in_turn, job, markdown, median_ratio
from mpilv.parallel.launcher import launch_command
from mpilv.parallel.pacing import Pacing
from mpilv.runner.options import CHECKPOINT_SECONDS
from tests.parallel.simulated import SimulatedRun

_COUNTED_RANKS, _VARIABLES = 32, 7


def _clock_seconds(table: Table, ranks: int) -> float:
    """Of a run that starts its ranks itself."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        mpilv.run(table, Path(folder, "out.h5"), ranks=ranks, quiet=True, time_limit=300)
        return time.perf_counter() - began


def two(rounds: int) -> Iterator[str]:
    def row(name: str, table: Table) -> list[str]:
        compile_for(table)
        runs = [
            partial(_clock_seconds, t, n) for t in (table, table | {"steps": 0}) for n in (1, 2)
        ]
        one, both, start_one, start_both = np.array(in_turn(rounds, *runs))
        gain = median_ratio(one - start_one, both - start_both)
        return [name, *(figure(median(each)) for each in (both, start_both)), figure(gain)]

    ensemble = job(256, 200, "bundled", **SEASONAL) | {"realizations": 384}
    automaton = job(8192, 300, "synchronous", **GLAUBER) | {"initial": UP}
    jobs = {
        "384 runs, L = 256": ensemble,
        "Bundled tiles, L = 8192": job(8192, 120, "bundled_tiles", **CYCLIC),
        "An automaton, L = 8192": automaton,
    }
    header = ["Job", "Seconds", "Of which the start", "Speed-up after it"]
    return markdown(header, (row(*each) for each in jobs.items()))


def _counted_writes() -> float:
    """In a second, from when the batches have grown until before the time limit ends them."""
    table = job(32, 200, kind="seasonal") | {"realizations": 200_000}
    compile_for(table)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.toml").write_text(tomli_w.dumps(table))
        trace = ["strace", "-f", "--seccomp-bpf", "-ttt", "-e", "trace=pwrite64", "-o", "calls"]
        run = [sys.executable, "-m", "mpilv", "run", "job.toml", "--time-limit=35s", "--quiet"]
        command = [*trace, *launch_command(_COUNTED_RANKS), *run]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600)
        calls = Path(folder, "calls").read_text()
    found = np.array(re.findall(r"^(\d+) +([\d.]+) pwrite64", calls, re.M), float)
    if done.returncode != 75 or len(set(found[:, 0])) < _COUNTED_RANKS:
        raise RuntimeError(f"not all ranks were at work until the time limit:\n{done.stderr}")
    first, last = np.quantile(found[:, 1], [0.5, 0.85])
    return 0.35 * len(found) / (last - first)


def _projected(ranks: int) -> list[str]:
    """Tasks take half a second on average, and the run lasts for about ten batches."""
    tasks = round(20 * ranks * Pacing(ranks, _VARIABLES, 1, CHECKPOINT_SECONDS).seconds)
    run = SimulatedRun(ranks, np.random.default_rng(1).exponential(0.5, tasks), _VARIABLES)
    writes, pacing = run.writes_per_second(0.2, 0.7), run.pacing
    messages = 2 * writes / pacing.variables + ranks / pacing.report_seconds
    figures = pacing.seconds, writes, messages, run.now * (1 - run.busy_share())
    return [f"{ranks:,}", *map(figure, figures)]


def many(rounds: int) -> Iterator[str]:
    header = ["Ranks", "A batch, s", "Writes/s", "Messages/s", "Idle, s"]
    yield from markdown(header, map(_projected, (_COUNTED_RANKS, 1000, 10_000)))
    yield ""
    writes = figure(_counted_writes())
    yield f"On {_COUNTED_RANKS} real ranks, `strace` counted {writes} writes a second."
