"""One large lattice in lanes: beside `tiled` and a C program, and what else a run of it costs."""

import math
import re
import subprocess
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median
from unittest.mock import patch

import mpilv
from benchmarks import c_programs
from benchmarks.timing import Table, compile_for, in_turn, job, median_ratio, print_table, timed_run
from mpilv.engines.one_per_site.driver import States
from mpilv.parallel.saving import TaskStates

NAME, LARGE = "bundled_tiles", 16384
CYCLIC = {"kind": "cyclic"}
CONTACT = {"kind": "rules", "species": ["A"], "rules": ["A + 0 -> A + A @ 2", "A -> 0 @ 1"]}
GLAUBER = {
    "kind": "rules",
    "species": ["U"],
    "rules": ["U -> 0 @ 1 / (1 + exp(n(U) - n(0)))", "0 -> U @ 1 / (1 + exp(n(0) - n(U)))"],
}
# The model, the side and the steps.
CASES = {
    "`cyclic`, L = 1024": (CYCLIC, 1024, 1000),
    "`cyclic`, L = 16,384": (CYCLIC, LARGE, 50),
    "`seasonal`, L = 4096": ({"kind": "seasonal"}, 4096, 50),
    "`exclusion`, L = 4096": ({"kind": "exclusion"}, 4096, 100),
    "`rules`, the contact process, L = 4096": (CONTACT, 4096, 50),
    "`rules`, Glauber's, L = 4096": (GLAUBER, 4096, 100),
}


def _seconds(table: Table, **options: float) -> float:
    """Of the processor, which other work on the machine sways less than it does the clock."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        mpilv.run(table, Path(folder, "out.h5"), quiet=True, **options)
        return time.process_time() - began


def _rate(table: Table) -> float:
    began = time.process_time()
    picks = timed_run(table)[1]
    return picks / (time.process_time() - began - _seconds(table | {"steps": 0})) / 1e6


def _c_rate(program: Path, side: int, steps: int) -> float:
    command = [program, f"L={side}", f"steps={steps}"]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return float(re.findall(r"([\d.]+) M picks/s", said)[0])


def _speed_rows(rounds: int, programs: list[Path]) -> Iterator[list[str]]:
    for name, (model, side, steps) in CASES.items():
        # A step of `cyclic` costs `tiled` the same at any time.
        lengths = {NAME: steps, "tiled": steps // 10 if model is CYCLIC else steps}
        for schedule in lengths:
            compile_for(job(256, 1, schedule, **model))
        runs = [partial(_rate, job(side, n, schedule, **model)) for schedule, n in lengths.items()]
        runs += [partial(_c_rate, each, side, steps // 4) for each in programs if model is CYCLIC]
        own, *others = in_turn(rounds, *runs)
        ratios = [f"{median_ratio(own, other):.2f}" for other in others]
        yield [name, str(steps), f"{median(own):,.0f}", *ratios, ""][: 4 + len(programs)]


def _checkpoint_seconds(table: Table) -> float:
    """Without the wait for the disk. The first checkpoint is the only one."""
    save, seconds = TaskStates._save, list[float]()

    def save_once(states: TaskStates, folder: Path) -> bool:
        began = time.process_time()
        if not seconds and save(states, folder):
            seconds.append(time.process_time() - began)
        return bool(seconds)

    with patch.object(TaskStates, "_save", save_once):
        _seconds(table, checkpoint_every=1e-3)
    return seconds[0]


def _census_seconds(table: Table) -> float:
    census, seconds = States.census, [math.inf]

    def timed(*arguments: object) -> list[int]:
        began, counts = time.process_time(), census(*arguments)
        seconds.append(time.process_time() - began)
        return counts

    with patch.object(States, "census", timed):
        _seconds(table)
    return min(seconds)


def _overhead_rows(rounds: int) -> Iterator[list[str]]:
    still = job(LARGE, 0, NAME, **CYCLIC)
    records = [{"record": {key: {"at": [0]}}} for key in ("snapshots", "correlations")]
    for record in records:
        compile_for(job(256, 0, NAME, **CYCLIC) | record)
    runs = [partial(_seconds, still | each) for each in ({}, *records, {"steps": 8}, {"steps": 24})]
    runs += [partial(each, still | {"steps": 1}) for each in (_census_seconds, _checkpoint_seconds)]
    start, snapshot, correlations, early, late, counts, checkpoint = map(
        median, in_turn(rounds, *runs)
    )
    costs = {
        "A step, from the eighth on": (late - early) / 16,
        "The start": start,
        "Counts, which a step includes": counts,
        "A snapshot": snapshot - start,
        "Correlations, along both axes up to 50": correlations - start,
        "A checkpoint": checkpoint,
    }
    for name, seconds in costs.items():
        yield [name, f"{seconds:.3f}", f"{seconds * 16 / (late - early):.1f}"]


def report(rounds: int) -> None:
    with c_programs.compiled("lane_tiles") as programs:
        header = ["Case", "Steps", "M picks/s", "× `tiled`", *["× C in lanes"] * len(programs)]
        print_table("Bundled tiles", header, _speed_rows(rounds, programs))
    print_table(f"`cyclic` at L = {LARGE:,}", ["What", "Seconds", "Steps"], _overhead_rows(rounds))
