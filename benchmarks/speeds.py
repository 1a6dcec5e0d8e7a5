"""Picks per second on one core, for each kind of job, beside a baseline or another schedule."""

import os
import sys
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from benchmarks import rare
from benchmarks.baselines import check_agreement, simulated_in_c
from benchmarks.timing import (
    Run,
    Table,
    compile_for,
    cpu_seconds,
    figure,
    in_turn,
    job,
    markdown,
    median_ratio,
    on_lattice,
    rules,
    simulated,
    whole_run,
)

_TOLERANCE = 0.05  # The baseline's density is that of one realization.

CYCLIC, SEASONAL, EXCLUSION = ({"kind": kind} for kind in ("cyclic", "seasonal", "exclusion"))
TRAITS = {"kind": "traits", "mutation": 0.1}
VARIED_TRAITS = TRAITS | {"mutation": 0.6, "disorder": 0.6, "site_weight": 0.3}
# No pair's rates add up to over 1, so a step of these rules is one pick for each site.
CONTACT = rules("A + 0 -> A + A @ 0.7", "A -> 0 @ 0.3")
FOOD_CHAIN = rules(
    *(f"{a} + {b} -> {a} + {a} @ 0.5" for a, b in pairwise("ABCDEFGHIJKL0")),
    "* -> 0 @ 0.02",
    "* + * -> swap @ 0.4",
)
GLAUBER = rules(*(f"{a} -> {b} @ 1 / (1 + exp(n({a}) - n({b})))" for a, b in ("AB", "BA")))
IMITATION = rules(
    "A + B -> B + B @ 1 / (1 + exp((n(A) - other(1.02 * n(A))) / 0.1))",
    "B + A -> A + A @ 1 / (1 + exp((1.02 * n(A) - other(n(A))) / 0.1))",
)
VEGETATION = rules(  # and degraded soil, in an arid land
    "0 -> A @ (0.1 * p(A) + 0.9 * q(A)) * max(0, 0.6 - 0.3 * p(A))",
    "A -> 0 @ 0.1",
    "0 -> B @ 0.2",
    "B -> 0 @ 0.0001 + 0.9 * q(A)",
)
PREDATION = {  # The process of events.c.
    "kind": "reactions",
    "species": ["A", "B"],
    "reactions": ["B -> 2 B @ 1", "2 B -> B @ 0.01", "A + B -> 2 A @ 0.05", "A -> 0 @ 0.5"],
    "hop": {"A": 1, "B": 0.2},
}
KERNEL = {"kind": "kernel", "species": ["A", "B"]}
UP, HALVES, SOIL, CROWDS = {"A": 1}, {"A": 0.5, "B": 0.5}, {"A": 0.5, "B": 0.2}, {"A": 18, "B": 10}
_FLIPS = 1 / (1 + np.exp(2 * np.arange(5) - 4))


def glauber(lattice: Any, site: int, random: Any, values: Any) -> None:
    alike = 0
    for other in lattice.neighbours(site):
        alike += lattice.state[other] == lattice.state[site]
    if random.random() < _FLIPS[alike]:
        lattice.state[site] = 3 - lattice.state[site]


class Case(NamedTuple):
    name: str
    model: Table
    schedule: str
    side: int
    steps: int
    baseline: str = ""
    initial: Table | None = None
    kernel: Callable[..., None] | None = None
    runs: int = 1  # unless it is a bundle

    @property
    def table(self) -> Table:
        table = job(self.side, self.steps, self.schedule, **self.model)
        table["realizations"] = 32 if self.schedule == "bundled" else self.runs
        return table | ({"initial": self.initial} if self.initial else {})

    def run(self) -> Run:
        return simulated(self.table, kernel=self.kernel)

    def beside_baseline(self, tolerance: float = _TOLERANCE) -> tuple[Run, Run]:
        ours, plain = self.run(), simulated_in_c(self.baseline, self.table)
        if self.schedule == "events":  # Results hold no count of the events.
            ours = ours._replace(picks=plain.picks)
        check_agreement(ours, plain, tolerance)
        return ours, plain


def _rates(case: Case, rounds: int, *others: Case) -> list[list[float]]:
    """By round: its own, its baseline's if it has one, and those of the others."""

    def one_round() -> list[Run]:
        own = case.beside_baseline() if case.baseline else [case.run()]
        return [*own, *(other.run() for other in others)]

    for each in (case, *others):
        compile_for(each.table, kernel=each.kernel)
    return [[run.rate for run in runs] for runs in zip(*in_turn(rounds, one_round)[0], strict=True)]


def _cells(case: Case, rounds: int, *others: Case) -> list[str]:
    """Its rate, and that over its baseline's and each other's."""
    own, *rest = _rates(case, rounds, *others)
    ratios = [figure(median_ratio(own, each)) for each in rest]
    return [figure(median(own), 3), *[""] * (not case.baseline), *ratios]


_GAME, _SPINS = "`cyclic`", "Glauber's rule"
KINDS = {
    "Ensemble of 32": Case(_GAME, CYCLIC, "bundled", 256, 2000, "cyclic"),
    "Single run": Case(_GAME, CYCLIC, "sequential", 256, 2000, "cyclic"),
    "Large lattice": Case(_GAME, CYCLIC, "bundled_tiles", 4096, 50, "cyclic"),
    "Neighbourhood rules": Case(_SPINS, GLAUBER, "sequential", 256, 2000, "glauber", UP),
    "Automaton": Case(_SPINS, GLAUBER, "synchronous", 1024, 2000, "automaton", UP),
    "Own kernel": Case(_SPINS, KERNEL, "sequential", 256, 2000, "glauber", UP, glauber),
    "Events": Case("`reactions`", PREDATION, "events", 128, 15, "events", CROWDS),
}


def kinds(rounds: int) -> Iterator[str]:
    def rows() -> Iterator[list[str]]:
        for kind, case in KINDS.items():
            own, plain = _rates(case, rounds)
            speeds = (f"{figure(median(each), 3)} M/s" for each in (own, plain))
            ratio = figure(median_ratio(own, plain))
            yield [kind, f"{case.name}, L = {case.side}", f"`{case.schedule}`", *speeds, ratio]
        yield from rare.beside_baselines(rounds)

    return markdown(["Kind", "Job", "Schedule", "mpilv", "Plain C", "Times as fast"], rows())


def bundles(rounds: int) -> Iterator[str]:
    thin = {"predator": 0, "prey": 0.001}
    cases = [
        Case("`cyclic`, L = 1000", CYCLIC, "bundled", 1000, 60, "cyclic"),
        Case("`seasonal`", SEASONAL, "bundled", 256, 400, "seasonal"),
        Case("`exclusion`", EXCLUSION, "bundled", 256, 2000, "exclusion"),
        Case("The contact process", CONTACT, "bundled", 256, 800),
        Case("A food chain of 12", FOOD_CHAIN, "bundled", 256, 300),
        Case("`seasonal`, by individual", SEASONAL | {"pick": "individual"}, "bundled", 256, 80),
        Case(
            "`exclusion`, 0.1 % occupied", EXCLUSION | {"birth": 0}, "bundled", 256, 2000, "", thin
        ),
    ]

    def row(case: Case) -> list[str]:
        runs = 200 if case.initial is thin else 3  # Enough to outlast the noise of the start.
        return [case.name, *_cells(case, rounds, case._replace(schedule="sequential", runs=runs))]

    return markdown(["Model", "M picks/s", "× plain C", "× `sequential`"], map(row, cases))


def small_lattices(rounds: int) -> Iterator[str]:
    def row(model: Table, count: int) -> list[str]:
        bundled = job(10, 10**9, "bundled", **model)
        bundled |= {"realizations": count, "stop": "any", "record": {"every": 0}}
        tables = bundled, on_lattice(bundled, schedule="sequential")
        for table in tables:
            compile_for(table)
        own, sequential = in_turn(rounds, *(partial(whole_run, table) for table in tables))
        each = figure(median(own) / count * 1e6)
        return [f"`{model['kind']}`", each, figure(median_ratio(sequential, own))]

    rows = row(CYCLIC, 16_000), row(SEASONAL, 1280)
    return markdown(["L = 10, to extinction", "µs a run", "× `sequential`"], rows)


def single_runs(rounds: int) -> Iterator[str]:
    cases = [
        Case("`seasonal`", SEASONAL, "sequential", 256, 500, "seasonal"),
        Case("`exclusion`", EXCLUSION, "sequential", 256, 4000, "exclusion"),
        Case("`traits`", TRAITS, "sequential", 128, 300, "traits"),
        Case("`traits`, varying widely", VARIED_TRAITS, "sequential", 128, 300, "traits"),
    ]
    rows = ([case.name, str(case.side), *_cells(case, rounds)] for case in cases)
    return markdown(["Model", "L", "M picks/s", "× plain C"], rows)


def formulas(rounds: int) -> Iterator[str]:
    game, plants = "Imitation, with `other`", "Vegetation, with `p`"
    vectorized = "The same, beside vectorized C"
    cases = [
        Case(_SPINS, GLAUBER, "bundled", 256, 1000, "glauber", UP),
        Case(vectorized, GLAUBER, "synchronous", 1024, 4000, "automaton vector=1", UP),
        Case(game, IMITATION, "sequential", 256, 800, "", HALVES),
        Case(plants, VEGETATION, "sequential", 256, 300, "", SOIL),
        Case(plants, VEGETATION, "synchronous", 1024, 2000, "", SOIL),
    ]
    rows = ([c.name, f"`{c.schedule}`", str(c.side), *_cells(c, rounds)] for c in cases)
    return markdown(["Rules", "Schedule", "L", "M picks/s", "× plain C"], rows)


def _beside_gillespy2(rounds: int) -> list[str]:
    """Two vessels without hops, so large that nothing dies out, and its exact C++ solver on one."""
    import gillespy2

    steps, start = 1000, {"A": 1800, "B": 1000}
    reactions = ["B -> 2 B @ 1", "2 B -> B @ 1e-4", "A + B -> 2 A @ 5e-4", "A -> 0 @ 0.5"]
    keys = PREDATION | {"reactions": reactions, "hop": 0, "site_limit": 10**6}
    table = on_lattice(job(2, steps, "events", **keys), shape=[2]) | {"initial": start}
    model = gillespy2.Model(name="predation", tspan=np.arange(2.0 * steps + 1))
    for name, count in start.items():
        model.add_species(gillespy2.Species(name, count, mode="discrete"))
    for name, before, after, rate in (
        ("birth", {"B": 1}, {"B": 2}, "B"),
        ("crowding", {"B": 2}, {"B": 1}, "0.0001 * B * (B - 1)"),
        ("predation", {"A": 1, "B": 1}, {"A": 2}, "0.0005 * A * B"),
        ("death", {"A": 1}, {}, "0.5 * A"),
    ):
        model.add_reaction(gillespy2.Reaction(name, before, after, propensity_function=rate))
    os.environ["PATH"] += f"{os.pathsep}{Path(sys.executable).parent}"  # It compiles with scons.
    solve = partial(model.run, solver=gillespy2.SSACSolver(model=model), seed=1)
    a, b = (solve()[0][name][1:] for name in "AB")
    expected = (b + 1e-4 * b * (b - 1) + 5e-4 * a * b + 0.5 * a).sum()
    compile_for(table)
    ours, theirs = in_turn(
        rounds,
        lambda: simulated(table)._replace(picks=expected),
        lambda: Run(expected, cpu_seconds(solve), a.mean()),
    )
    check_agreement(ours[0], theirs[0], _TOLERANCE)
    own, other = ([run.rate for run in runs] for runs in (ours, theirs))
    ratio = f"{figure(median_ratio(own, other))} × GillesPy2 {gillespy2.__version__}"
    return ["`reactions`, two well-mixed vessels", figure(median(own), 3), ratio]


def events(rounds: int) -> Iterator[str]:
    rate, ratio = _cells(KINDS["Events"]._replace(side=512, steps=1), rounds)
    contact = Case("", CONTACT, "events", 512, 50, "", {"A": 0.47})
    compile_for(contact.table)
    # It starts at about its steady density, where there is a birth for each death.
    rates = [2 * 0.3 * run.density * run.rate for run in in_turn(rounds, contact.run)[0]]
    rows = [
        ["`reactions`, L = 512", rate, f"{ratio} × plain C"],
        _beside_gillespy2(rounds),
        ["The contact process, L = 512", figure(median(rates), 3), ""],
    ]
    return markdown(["Model", "M events/s", "Ratio"], rows)


# A steady state, so that short runs of large lattices do the same work as long runs of small ones.
STEADY = SEASONAL | {"birth": 0.5, "capacity": 2}


def sizes(rounds: int) -> Iterator[str]:
    def row(side: int, schedule: str) -> list[str]:
        steps = max(3, 10**8 // side**2)
        cases = (Case("", model, schedule, side, steps) for model in (CYCLIC, STEADY))
        return [str(side), f"`{schedule}`", *(_cells(case, rounds)[0] for case in cases)]

    rows = (row(side, "tiled" if side > 2048 else "sequential") for side in (1024, 2048, 4096))
    return markdown(["L", "Schedule", "`cyclic`, M picks/s", "`seasonal`, M picks/s"], rows)


def bundled_tiles(rounds: int) -> Iterator[str]:
    cases = [
        Case("The contact process", CONTACT, "bundled_tiles", 4096, 50),
        Case("`seasonal`", SEASONAL, "bundled_tiles", 4096, 50),
        Case("`exclusion`", EXCLUSION, "bundled_tiles", 4096, 50),
        Case(_SPINS, GLAUBER, "bundled_tiles", 4096, 50, "", UP),
    ]

    def row(case: Case) -> list[str]:
        rate, _, ratio = _cells(case, rounds, case._replace(schedule="tiled"))
        return [case.name, rate, ratio]

    return markdown(["L = 4096, 50 steps", "M picks/s", "× `tiled`"], map(row, cases))
