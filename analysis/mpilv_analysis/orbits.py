"""The attractors of `forced` and of the square-wave (`seasonal`) model, seen once per period.

A `model` is a dict with the keys of a job's `[model]`. `survey` takes the keys of an `orbits`
survey, such as `starts` and `transient`, and `seed` fixes its `random_starts`.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from mpilv_analysis.surveys import in_memory as _in_memory

__all__ = ["attractors", "bifurcations"]


def attractors(model: Mapping[str, Any], *, seed: int = 0, **survey: Any) -> xr.Dataset:
    """For each start: `samples`, `period` (0 for none), `lyapunov_exponent` and `mean_density`."""
    return _in_memory.run(_in_memory.job_of("orbits", model, survey, seed=seed))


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
    return _in_memory.run(_in_memory.job_of("orbits", model, survey, seed=seed, sweep=sweep))
