"""Attractors at one point, and along one key."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from mpilv_analysis._solvers import in_memory


def attractors(model: Mapping[str, Any], *, seed: int = 0, **survey: Any) -> xr.Dataset:
    """For each start: `samples`, `period` (0 for none), `lyapunov_exponent` and `mean_density`."""
    return in_memory.run(in_memory.job_of("orbits", model, survey, seed=seed))


def bifurcations(
    model: Mapping[str, Any],
    key: str,
    values: Sequence[float] | np.ndarray,
    *,
    seed: int = 0,
    **survey: Any,
) -> xr.Dataset:
    """`attractors` along one key of the model, such as "forcing" or "capacity.period".

    `status` marks the values that have no result.
    """
    sweep = {f"model.{key.removeprefix('model.')}": values}
    return in_memory.run(in_memory.job_of("orbits", model, survey, seed=seed, sweep=sweep))
