"""How often the 95 % intervals of docs/records.md's estimators hold the truth.

    python -m benchmarks.record_coverage [--trials N] [--runs N ...] [--seeds N ...]

Each trial takes its own share of one ensemble of real runs on a ring, whose answers are exact. No
model has exact power laws for spreading, so those runs are synthetic.
"""

import argparse
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize import brentq

import mpilv
import mpilv_analysis as analysis
from benchmarks.timing import print_table
from tests.analysis import synthetic

DELTA, THETA, Z = 0.45, 0.23, 1.77
_TIMES = np.array([10, 16, 25, 40, 63, 100])
_RULES = {"kind": "rules", "species": ["A"], "rules": ["A + 0 -> A + A @ 2"]}
# A random start, and a front that gains a site at rate 1 on either side.
_RANDOM = {"steps": 0, "initial": {"A": 0.6}, "record": {"clusters": True, "bonds": True}}
_FRONT = {"steps": 40, "initial": {"single": "A"}, "record": {"line": 10}}
_JOBS = {"random": _RANDOM, "exact": _RANDOM | {"record": {"clusters": {"exact": True}}}}
_JOBS["front"] = _FRONT
_SITES = 256


class Row(NamedTuple):
    ensemble: str
    estimate: Callable[[xr.Dataset], xr.Dataset]
    truth: float


def _exponent(name: str) -> Callable[[xr.Dataset], xr.Dataset]:
    return lambda results: analysis.spreading_exponents(results).sel(quantity=name)


def _curve(name: str) -> Callable[[xr.Dataset], xr.Dataset]:
    return lambda results: analysis.spreading(results).sel(quantity=name, time=100)


def _largest_run(density: float, sites: int) -> float:
    """The mean of the longest stretch of occupied sites on a ring, from a transfer matrix."""
    mean = 0.0
    for longest in range(1, 80):
        step = np.eye(longest, k=1) * density
        step[:, 0] = 1 - density
        mean += 1 - np.trace(np.linalg.matrix_power(step, sites))
    return mean


def _likeliest_exponent(density: float, sizes: np.ndarray) -> float:
    """Sizes on a ring are geometric, and a power law's fit to them tends to this."""
    mean = np.average(np.log(sizes), weights=density**sizes)
    return brentq(lambda tau: np.average(np.log(sizes), weights=sizes**-tau) - mean, 0, 10)


ROWS = {
    "`cluster_sizes`, 4 to 7 sites": Row(
        "random",
        lambda results: analysis.cluster_sizes(results).sel(size=4),
        float(np.mean(0.4**2 * 0.6 ** np.arange(4, 8))),
    ),
    "`cluster_exponent`, 2 to 12 sites": Row(
        "exact",
        lambda results: analysis.cluster_exponent(results, min_size=2, max_size=12),
        _likeliest_exponent(0.6, np.arange(2.0, 13)),
    ),
    "`largest_cluster`": Row(
        "random", analysis.largest_cluster, _largest_run(0.6, _SITES) / _SITES
    ),
    "`interface_density`": Row("random", analysis.interface_density, 2 * 0.6 * 0.4),
    "`front_speed`": Row("front", analysis.front_speed, 1.0),
}
SEED_ROWS = {
    "`spreading`: P": Row("seed", _curve("survival"), 100**-DELTA),
    "`spreading`: N": Row("seed", _curve("individuals"), 10 * 100**THETA),
    "`spreading`: R²": Row("seed", _curve("squared_radius"), 100 ** (2 / Z)),
    "`spreading_exponents`: δ": Row("seed", _exponent("delta"), DELTA),
    "`spreading_exponents`: θ": Row("seed", _exponent("theta"), THETA),
    "`spreading_exponents`: z": Row("seed", _exponent("z"), Z),
}


def seeded(random: np.random.Generator, runs: int) -> xr.Dataset:
    """Exact power laws in the mean, with skewed numbers that a run partly keeps over time."""
    lifetimes = random.random((runs, 1)) ** (-1 / DELTA)
    noise = random.gamma(4, 1 / 4, (2, runs, 1)) * random.gamma(4, 1 / 4, (2, runs, len(_TIMES)))
    counts = np.where(lifetimes > _TIMES, 10 * _TIMES ** (THETA + DELTA) * noise[0], np.nan)
    counts[np.ceil(lifetimes) == _TIMES] = 0  # A run is sampled at the step at which it stops.
    dims = ("realization", "spread_time", "species")
    made = synthetic.results(
        runs,
        100,
        species=["A"],
        job={"model": _RULES},
        spread_counts=(dims, counts[..., None]),
        spread_sums=(dims, (counts * _TIMES ** (2 / Z) * noise[1])[..., None]),
        spread_samples=(dims[:2], counts * 0 + 1),
    )
    made["extinction_time"].values = np.where(lifetimes <= 100, np.ceil(lifetimes), np.nan)
    made["end_time"].values = np.minimum(np.ceil(lifetimes[:, 0]), 100)
    return made.assign_coords(spread_time=_TIMES)


def ensembles(kind: str, runs: int, trials: int) -> Iterator[xr.Dataset]:
    if kind == "seed":
        yield from (seeded(np.random.default_rng([k, runs]), runs) for k in range(trials))
        return
    job: dict[str, Any] = {"seed": runs, "realizations": runs * trials, "model": _RULES}
    job |= {"lattice": {"shape": [_SITES]}} | _JOBS[kind]
    with tempfile.TemporaryDirectory() as folder:
        with mpilv.open(mpilv.run(job, Path(folder, "out.h5"), quiet=True)) as results:
            everything = results.load()
        yield from (everything.isel(realization=slice(k, None, trials)) for k in range(trials))


def coverage(rows: dict[str, Row], runs: int, trials: int) -> dict[str, tuple[int, int]]:
    """For each row, how many trials held the truth, and how many gave an interval at all."""
    counts = {}
    for kind in {row.ensemble for row in rows.values()}:
        made = list(ensembles(kind, runs, trials))
        for name, row in rows.items():
            if row.ensemble == kind:
                found = list(map(row.estimate, made))
                low, high = (np.array([f[end].item() for f in found]) for end in ("low", "high"))
                held = (low <= row.truth) & (row.truth <= high)
                counts[name] = int(held.sum()), int((low <= high).sum())
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--runs", type=int, nargs="*", default=[5, 20])
    parser.add_argument("--seeds", type=int, nargs="*", default=[150, 2000])
    options = parser.parse_args()
    for rows, sizes in ((ROWS, options.runs), (SEED_ROWS, options.seeds)):
        columns = [coverage(rows, runs, options.trials) for runs in sizes]
        cells = ([name, *("{} of {}".format(*each[name]) for each in columns)] for name in rows)
        print_table("Coverage", ["Estimate", *(f"{runs} runs" for runs in sizes)], cells)


if __name__ == "__main__":
    main()
