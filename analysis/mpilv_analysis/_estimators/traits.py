"""The efficacies of `traits`, and the spread of the predation rate that follows from them."""

import functools

import numpy as np
import xarray as xr

from mpilv.base.errors import InputError
from mpilv.estimates.counting import EXTINCT, Rule
from mpilv.estimates.datasets import require
from mpilv.estimates.groups import Groups
from mpilv.estimates.points import over_runs
from mpilv.estimates.runs import Block, Point, Window
from mpilv.estimates.tables import Table
from mpilv.theory.traits import predation_spreads

_DENSITY, _SPREAD = "probability density", "spread of the predation rate"


def efficacy_distribution(
    results: xr.Dataset,
    *,
    start: float | None = None,
    stop: float | None = None,
    survivors: bool | str = False,
) -> xr.Dataset:
    """The probability density of the efficacy, averaged over a window.

    Args:
        results: Those of a job with `record.efficacy`, or a selection.
        start: The window's first time; by default half the run.
        stop: The window's last time; by default the run's.
        survivors: True counts a run only while all species live; a name, while that one does.

    Returns:
        A probability per unit of η, as `value` ± `error` by sweep point, `efficacy` (the bins'
        centres) and `species`.

    Example:
        Predators evolve to a high efficacy, and prey to a low one.

        >>> import mpilv, mpilv_analysis
        >>> job = {"seed": 1, "realizations": 4, "steps": 200, "lattice": {"shape": [32, 32]},
        ...        "model": {"kind": "traits", "mutation": 0.1},
        ...        "record": {"efficacy": {"every": 10, "bins": 4}}}
        >>> mpilv_analysis.efficacy_distribution(mpilv.ensemble(job)).value.to_pandas().round(2)
        species   predator  prey
        efficacy
        0.125         0.02  2.71
        0.375         0.22  1.07
        0.625         1.24  0.19
        0.875         2.53  0.03
    """
    require(results, "efficacy_counts")

    def at(point: Point) -> Table:
        window = point.window("efficacy_counts", "efficacy_time", start, stop)
        centres = point.labels("efficacy")
        if not np.allclose(centres, (np.arange(len(centres)) + 0.5) / len(centres)):
            raise InputError("a probability density needs all bins of efficacy; select afterwards")

        def normalised(block: Block) -> np.ndarray:
            dims = ("efficacy_time", "efficacy", "species")
            counts = block.read("efficacy_counts", *dims, efficacy_time=window.places).sum(axis=1)
            return counts / counts.sum(axis=1, keepdims=True) * len(centres)

        coords = {"efficacy": centres, "species": point.labels("species")}
        found = point.mean("efficacy_counts", normalised).estimate(_DENSITY, coords)
        return point.counted(found, window.end, otherwise=EXTINCT)

    return over_runs(results, at, Rule(survivors))


def efficacy_moments(
    results: xr.Dataset,
    *,
    start: float | None = None,
    stop: float | None = None,
    survivors: bool | str = False,
) -> xr.Dataset:
    """The mean and spread of each species' efficacy, averaged over a window.

    Args:
        results: Those of a job with `record.efficacy`, or a selection.
        start: The window's first time; by default half the run.
        stop: The window's last time; by default the run's.
        survivors: True counts a run only while all species live; a name, while that one does.

    Returns:
        Values of η, as `value` ± `error` by sweep point, `species` and `quantity`, which labels the
        "mean" and the standard deviation, "spread".

    Example:
        >>> import mpilv, mpilv_analysis
        >>> job = {"seed": 1, "realizations": 4, "steps": 200, "lattice": {"shape": [32, 32]},
        ...        "model": {"kind": "traits", "mutation": 0.1},
        ...        "record": {"efficacy": {"every": 10, "bins": 4}}}
        >>> mpilv_analysis.efficacy_moments(mpilv.ensemble(job)).value.to_pandas().round(2)
        quantity  mean  spread
        species
        predator  0.78    0.15
        prey      0.21    0.15
    """
    require(results, "efficacy_mean", "efficacy_spread")

    def at(point: Point) -> Table:
        window = point.window("efficacy_mean", "efficacy_time", start, stop)

        def moments(block: Block) -> np.ndarray:
            parts = [_moment(block, name, window) for name in ("efficacy_mean", "efficacy_spread")]
            return np.stack(parts, axis=-1).mean(axis=1)

        coords = {"species": point.labels("species"), "quantity": ["mean", "spread"]}
        found = point.mean("efficacy_mean", moments).estimate("efficacy", coords)
        return point.counted(found, window.end, otherwise=EXTINCT)

    return over_runs(results, at, Rule(survivors))


def predation_spread(
    results: xr.Dataset,
    *,
    start: float | None = None,
    stop: float | None = None,
    survivors: bool | str = False,
) -> xr.Dataset:
    """The standard deviation σ_λ of the predation rate, by `formula`.

    "exact" is √(ζ² σ_S² + (1 − ζ)² (σ_A² + σ_B²)/4), for independent efficacies. "published" has 2
    in place of the 4, as Dobramysl and Täuber print it.

    Args:
        results: Those of a job with `record.efficacy`, or a selection.
        start: The window's first time; by default half the run.
        stop: The window's last time; by default the run's.
        survivors: True counts a run only while all species live; a name, while that one does.

    Returns:
        σ_λ, as `value` ± `error` by sweep point and `formula`.

    Example:
        >>> import mpilv, mpilv_analysis
        >>> job = {"seed": 1, "realizations": 4, "steps": 200, "lattice": {"shape": [32, 32]},
        ...        "model": {"kind": "traits", "mutation": 0.1},
        ...        "record": {"efficacy": {"every": 10, "bins": 4}}}
        >>> mpilv_analysis.predation_spread(mpilv.ensemble(job)).to_pandas().round(3)
                   value  error    low   high  runs  left_out
        formula
        exact      0.109  0.001  0.105  0.113     4         0
        published  0.154  0.002  0.148  0.160     4         0
    """
    require(results, "efficacy_spread")
    if results.sizes.get("species") != 2:
        raise InputError("the predation rate's spread needs both species; leave out the selection")

    def at(point: Point) -> Table:
        window = point.window("efficacy_spread", "efficacy_time", start, stop)
        variances = (
            [(_moment(block, "efficacy_spread", window) ** 2).sum(axis=2).mean(axis=1)]
            for block in point.blocks_of("efficacy_spread")
        )
        groups = Groups.of(variances, point.bundles)
        spreads = groups.jackknife(functools.partial(predation_spreads, point.job_point.model))
        found = groups.estimate(_SPREAD, {"formula": ["exact", "published"]}, spreads)
        return point.counted(found, window.end, otherwise=EXTINCT)

    return over_runs(results, at, Rule(survivors))


def _moment(block: Block, name: str, window: Window) -> np.ndarray:
    return block.read(name, "efficacy_time", "species", efficacy_time=window.places)
