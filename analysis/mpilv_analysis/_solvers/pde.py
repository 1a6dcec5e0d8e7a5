"""One run of a reaction-diffusion equation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mpilv.base.errors import InputError
from mpilv_analysis._solvers import in_memory
from mpilv_analysis._surveys.pde import Workload


def solve(
    model: Mapping[str, Any],
    initial: Mapping[str, float] | np.ndarray | None = None,
    *,
    seed: int = 0,
    **survey: Any,
) -> xr.Dataset:
    """Run one point of a `pde` survey, whose keys `survey` takes, and return its variables.

    `model` is a dict like a job's `[model]`. `initial` is one like its `[initial]`, around which
    the start varies; or the whole start, as an array over (x, [y,] species) like one of `field`.
    """
    if initial is None or isinstance(initial, Mapping):
        return in_memory.run(in_memory.job_of("pde", model, survey, seed=seed, initial=initial))
    start = np.asarray(initial, float)
    if start.ndim not in (2, 3) or not (np.isfinite(start).all() and (start > 0).all()):
        raise InputError("initial must hold finite densities above 0, over (x, [y,] species)")
    for key in ("start", "amplitude", "waves"):
        if key in survey:
            raise InputError(f"{key} cannot stand beside an array that gives the whole start")
    job = in_memory.job_of("pde", model, {"shape": start.shape[:-1], "start": "uniform", **survey})
    wanted = (*job.point(0).survey.shape, len(job.point(0).model.species_names))
    if start.shape != wanted:
        raise InputError(f"initial has the shape {start.shape}; it must be {wanted}")
    workload = Workload(job)
    workload.given_start = np.moveaxis(start, -1, 0)
    return in_memory.run(job, workload)
