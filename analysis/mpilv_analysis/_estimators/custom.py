"""The user's own observables."""

import json

import numpy as np
import xarray as xr

from mpilv.base.errors import InputError
from mpilv.estimates.counting import UNDEFINED, Rule
from mpilv.estimates.datasets import require
from mpilv.estimates.points import over_runs
from mpilv.estimates.runs import Block, Point
from mpilv.estimates.tables import Table


def custom_means(
    results: xr.Dataset,
    *,
    start: float = 0,
    stop: float | None = None,
    survivors: bool | str = False,
) -> xr.Dataset:
    """The mean over the runs, at each time, of every function that returns one number."""
    require(results)
    recorded = [
        name for name in json.loads(results.attrs.get("observables", "{}")) if name in results
    ]
    names = [name for name in recorded if f"{name}_0" not in results[name].dims]
    if not names:
        raise InputError("no function that returns one number was given as mpilv.run's observables")

    def at(point: Point) -> Table:
        window = point.window("custom_samples", "custom_time", start, stop, whole=False)

        def values(block: Block) -> np.ndarray:
            samples, *sums = (
                block.read(name, "custom_time", custom_time=window.places)
                for name in ("custom_samples", *names)
            )
            return np.stack(sums, axis=-1) / samples[..., None]

        coords = {"time": window.times, "quantity": names}
        found = point.mean("custom_samples", values).estimate("mean", coords, signed=True)
        return point.counted(found, window.reach, otherwise=UNDEFINED)

    return over_runs(results, at, Rule(survivors))
