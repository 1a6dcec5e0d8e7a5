"""Weighted ensembles: what an error of 10 % costs, and how often their intervals cover."""

import math
import time
from collections.abc import Iterator
from itertools import count
from statistics import mean
from typing import NamedTuple

import xarray as xr

import mpilv
import mpilv_analysis as analysis
from benchmarks.baselines import printed
from benchmarks.timing import Table, figure, in_turn, job, rules

_SEEDS, _EXACT_LIFETIME = 200, 1.1894e5  # of the well-mixed contact process below


class Estimate(NamedTuple):
    seconds: float
    lifetime: float
    error: float

    @property
    def cost(self) -> float:
        """The seconds to an error of 10 %."""
        return self.seconds * (self.error / self.lifetime / 0.1) ** 2


def _job(side: int, steps: int, ensembles: int, initial: Table, *lines: str) -> Table:
    keys = {"realizations": ensembles, "initial": initial, "rare": {"species": "A"}}
    return job(side, steps, **rules(*lines)) | keys


def contact(side: int, steps: int, ensembles: int, birth: float = 2.4) -> Table:
    return _job(side, steps, ensembles, {"A": 1}, f"A + 0 -> A + A @ {birth}", "A -> 0 @ 1")


def _lifetime(table: Table) -> xr.Dataset:
    return analysis.extinction_time(mpilv.ensemble(table)).sel(quantity="extrapolated_mean")


def estimated(table: Table) -> Estimate:
    mpilv.ensemble(table | {"steps": 1, "realizations": 1})  # This compiles.
    began, found = time.process_time(), _lifetime(table)
    if math.isnan(found.value):
        raise ValueError(f"no lifetime: {found.problem.item()}")
    return Estimate(time.process_time() - began, float(found.value), float(found.error))


def beside_baseline(table: Table, command: str = "rare") -> tuple[Estimate, Estimate, float]:
    """mpilv's estimate, the baseline's, and the seconds that the baseline takes for a step."""
    ours, (_, seconds, lifetime, error, steps) = estimated(table), printed(command, table)
    if not abs(ours.lifetime - lifetime) < 4 * math.hypot(ours.error, error):
        raise ValueError(f"mpilv and its baseline disagree: {ours.lifetime:.3g} and {lifetime:.3g}")
    return ours, Estimate(seconds, lifetime, error), seconds / steps


def beside_baselines(rounds: int) -> Iterator[list[str]]:
    """Rows of the opening table."""
    seeds, table = count(1), contact(12, 100, 50)
    (found,) = in_turn(rounds, lambda: beside_baseline(table | {"seed": next(seeds)}))
    ours, plain, step_seconds = zip(*found, strict=True)
    own, other = (mean(each.cost for each in side) for side in (ours, plain))
    lifetime = mean(each.lifetime for each in ours)
    waiting = 100 * lifetime * mean(step_seconds)  # The mean of 100 lifetimes is good to 10 %.
    name = f"A contact process that lasts {figure(lifetime)} steps"
    shared = ["`sequential`", f"{figure(own)} s"]
    yield ["Rare extinction", name, *shared, f"{figure(other)} s", figure(other / own)]
    days = f"{figure(waiting / 86400)} days"
    yield ["", "Beside waiting (extrapolated)", *shared, days, figure(waiting / own)]


def costs_and_coverage(rounds: int) -> Iterator[str]:
    hunt = "A + B -> A + A @ 1", "B + 0 -> B + B @ 0.5", "A -> 0 @ 0.2"
    found = estimated(_job(24, 300, 20, {"A": 0.33, "B": 0.33}, *hunt))
    yield (
        f"- Predators among their prey at L = 24 last {figure(found.lifetime, 1)} steps. An error "
        f"of 10 % takes about {figure(found.cost, 1)} s."
    )
    mixed = contact(0, 30, 10, birth=2) | {"lattice": {"shape": [60], "neighbours": "all"}}
    runs = xr.concat([_lifetime(mixed | {"seed": seed}) for seed in range(_SEEDS)], "seed")
    covering = int(((runs.low < _EXACT_LIFETIME) & (runs.high > _EXACT_LIFETIME)).sum())
    yield (
        f"- For a well-mixed contact process, {int(runs.value.count())} of {_SEEDS} runs of 10 "
        f"ensembles gave a 95 % interval, and {covering} held the exact lifetime."
    )
