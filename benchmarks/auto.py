"""How `auto`, with its pilot, compares with the fastest exact schedule, on jobs of all kinds."""

import contextlib
import math
import signal
import sys
import tempfile
import time
import tomllib
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

import mpilv
from benchmarks.timing import Table, rules
from mpilv.schedules import specs

_PATIENCE = 1.5  # A schedule is stopped once it has taken so many times as long as `auto`.


def _job(side: int, steps: float, runs: int, model: Table, lattice: Any = (), **more: Any) -> Table:
    table = {"seed": 1, "steps": steps, "realizations": runs, "model": model}
    return table | {"lattice": {"shape": [side, side], **dict(lattice)}, **more}


def _contact(birth: float) -> Table:
    return rules(f"A + 0 -> A + A @ {birth}", "A -> 0 @ 1")


def jobs(folder: Path) -> dict[str, Table]:
    cyclic, seasonal, exclusion = ({"kind": kind} for kind in ("cyclic", "seasonal", "exclusion"))
    voter = rules("A + B -> A + A @ 1", "B + A -> B + B @ 1")
    hunt = "A + B -> A + A @ 0.6", "B + 0 -> B + B @ birth", "A -> 0 @ death"
    np.save(cover := folder / "cover.npy", np.random.default_rng(1).integers(6, size=(128, 128)))
    classes = {f"c{k}": k for k in range(6)}
    culled = rules(
        "A + 0 -> A + A @ birth",
        "A -> 0 @ death",
        "A -> 0 @ cull",
        habitats={"file": str(cover), "classes": classes},
        rates={
            "birth": {name: 0.2 + 0.05 * k for name, k in classes.items()},
            "death": {name: 0.05 + 0.01 * k for name, k in classes.items()},
            "cull": [[11, 0], [1, 0.7]],
        },
    )
    short = {"low": 0.3, "high": 1, "period": 4}
    seasons, random = (
        rules(*hunt, rates={"birth": each, "death": 0.1})
        for each in (short, short | {"period": 40, "random": True})
    )
    pairs = np.random.default_rng(1).integers(9999, size=(40000, 2))
    np.save(edges := folder / "edges.npy", pairs[pairs[:, 0] != pairs[:, 1]])
    network = {"shape": [9999], "neighbours": {"edges": str(edges)}}
    seed, ends = {"initial": {"single": "A"}}, {"stop": "any", "record": {"every": 0}}
    halves, few = {"A": 0.5, "B": 0.5}, {"predator": 0, "prey": 0.002}
    stirred = rules(*hunt, "A + 0 -> 0 + A @ 50", rates={"birth": 0.5, "death": 0.1})
    glauber = rules(
        *(f"{a} -> {b} @ 1 / (1 + exp(2 * (n({a}) - n({b})) / 3))" for a, b in ("AB", "BA"))
    )
    defence = rules(
        "A + B -> A + A @ 2 / (2 + other(n(B)))", *hunt[1:], rates={"birth": 0.5, "death": 0.1}
    )
    allee, disordered = (
        rules("0 -> A @ birth * q(A)^2", "A -> 0 @ 0.1", rates={"birth": each})
        for each in (1, {"mean": 0.8, "disorder": 0.1})
    )
    return {
        "`cyclic`, 1 run": _job(256, 4000, 1, cyclic),
        "`cyclic`, 3 runs": _job(256, 1500, 3, cyclic),
        "`cyclic`, 8 runs": _job(256, 1000, 8, cyclic),
        "`cyclic`, 40 runs": _job(128, 2000, 40, cyclic),
        "`cyclic`, 8 runs, L = 1024": _job(1024, 40, 8, cyclic),
        "`cyclic`, 3 steps of 2,000 runs": _job(128, 3, 2000, cyclic),
        "`cyclic`, 20 species": _job(256, 1000, 32, cyclic | {"species": 20}),
        "`cyclic`, 20 species, 8 runs": _job(256, 1000, 8, cyclic | {"species": 20, "reach": 12}),
        "`cyclic`, to extinction": _job(20, 1e9, 1600, cyclic, **ends),
        "`cyclic`, a sweep of sizes": _job(
            8, 1000, 6, cyclic, sweep={"lattice.shape": [[n, n] for n in range(16, 100, 6)]}
        ),
        "`seasonal`, 6 runs": _job(128, 2000, 6, seasonal),
        "`seasonal`, 32 runs": _job(128, 1500, 32, seasonal),
        "`seasonal`, by individual": _job(64, 300, 4, seasonal | {"pick": "individual"}),
        "`seasonal`, to extinction": _job(8, 1e9, 800, seasonal, **ends),
        "`exclusion`, 32 runs": _job(256, 1000, 32, exclusion),
        "`exclusion`, nearly empty": _job(512, 5000, 32, exclusion | {"birth": 0}, initial=few),
        "`exclusion`, filling up": _job(
            256, 1000, 32, exclusion, initial=few | {"predator": 0.002}
        ),
        "A yearly cull on six classes": _job(128, 600, 32, culled),
        "Seasons of 2 steps": _job(128, 600, 32, seasons),
        "Random seasons": _job(128, 1000, 32, random),
        "One seed, critical": _job(512, 1000, 600, _contact(1.6488), **seed, **ends),
        "One seed, growing": _job(128, 400, 32, _contact(3), **seed),
        "One seed, growing, 1 run": _job(
            256, 1500, 1, _contact(3), initial={"patch": {"size": [3, 3], "A": 1}}
        ),
        "One seed on a network": _job(0, 100, 64, _contact(2), network, **seed),
        "Eden growth": _job(512, 800, 8, rules("A + 0 -> A + A @ 1"), **seed),
        "A subcritical decay": _job(256, 2000, 32, _contact(1.5), initial={"A": 1}),
        "A critical decay, 1 run": _job(256, 4000, 1, _contact(1.6488), initial={"A": 1}),
        "Annihilating walkers": _job(
            0, 1e5, 4, rules("A + 0 -> 0 + A @ 1", "A + A -> 0 + 0 @ 1"), {"shape": [8192]}
        ),
        "The voter model, to consensus": _job(16, 1e9, 1600, voter, initial=halves, **ends),
        "The voter model, 4 runs": _job(64, 1e9, 4, voter, initial=halves, **ends),
        "Fast hops": _job(64, 400, 4, stirred),
        "A fast, rare state": _job(
            128, 300, 32, rules("A -> B @ 0.01", "B -> A @ 200"), initial={"A": 1}
        ),
        "Slow rates": _job(128, 1e5, 16, rules("A -> 0 @ 1e-3", "0 -> A @ 2e-3")),
        "Glauber's rule, 8 runs": _job(128, 2000, 8, glauber, initial=halves),
        "Group defence, 6 runs": _job(128, 1500, 6, defence),
        "An Allee effect within a radius": _job(
            256, 300, 1, allee, {"neighbours": {"radius": 3}}, initial={"A": 0.5}
        ),
        "An Allee effect with disorder": _job(128, 400, 2, disordered, initial={"A": 0.5}),
    }


def _timed(table: Table, schedule: str, limit: float = 0) -> tuple[float, str]:
    """Processor seconds, which are infinite past a `limit`, and the schedule that was taken."""
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.suppress(mpilv.InputError, mpilv.Stopped),
    ):
        job = mpilv.Job(table).set({"lattice.schedule": schedule})
        signal.signal(signal.SIGVTALRM, lambda *_: signal.raise_signal(signal.SIGUSR1))
        signal.setitimer(signal.ITIMER_VIRTUAL, limit)
        began = time.process_time()
        try:
            path = mpilv.run(job, Path(folder, "out.h5"), quiet=True)
        finally:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        seconds = time.process_time() - began
        return seconds, tomllib.loads(mpilv.Job.load(path).toml())["lattice"]["schedule"]
    return math.inf, schedule


def beside_the_fastest(rounds: int) -> Iterator[str]:
    """From one round, since the jobs are many. Each job's times go to standard error."""
    names = [spec.name for spec in specs() if spec.law == "exact"]
    ratios = {}
    with tempfile.TemporaryDirectory() as folder:
        for case, table in jobs(Path(folder)).items():
            for name in names:  # This compiles.
                _timed(table | {"steps": 1, "realizations": 1}, name)
            own, chosen = _timed(table, "auto")
            times = {name: _timed(table, name, _PATIENCE * own)[0] for name in names}
            ratios[case] = own / min(times.values())
            shown = ", ".join(f"{name} {seconds:.2f}" for name, seconds in times.items())
            print(f"{case}: {shown}; auto took {chosen}, {own:.2f}", file=sys.stderr)
    yield (
        f"Over {len(ratios)} short jobs of all kinds, `auto` took {median(ratios.values()):.2f} "
        "times as long as the fastest exact schedule at the median, and "
        f"{max(ratios.values()):.2f} times at the worst."
    )
