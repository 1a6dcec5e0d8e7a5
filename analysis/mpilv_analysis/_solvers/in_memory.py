"""A survey run in this process without a file: what the Python functions are made of."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mpilv.base.errors import InputError
from mpilv.base.team import Team
from mpilv.job import ExpandedJob
from mpilv.job.survey import SurveyPoint
from mpilv_analysis import _surveys
from mpilv_analysis._surveys.points import SurveyWorkload

Table = Mapping[str, Any]


def job_of(kind: str, model: Table, settings: Table, **tables: Any) -> ExpandedJob:
    if not isinstance(model, Mapping):
        example = '{"kind": "forced", "forcing": 0.2}'
        raise InputError(f"model must be a dict like a job's [model], such as {example}")
    return ExpandedJob({"survey": {**settings, "kind": kind}, "model": model, **tables})


def checked(kind: str, model: Table, initial: Table | None = None, **settings: Any) -> SurveyPoint:
    return job_of(kind, model, settings, initial=initial).point(0)


class _Slot(dict[str, np.ndarray]):
    def stream(self, name: str, start: int, values: np.ndarray) -> None:
        self[name].reshape(-1)[start : start + values.size] = values.ravel()


def run(job: ExpandedJob, workload: SurveyWorkload | None = None) -> xr.Dataset:
    """What `mpilv.open` would give. Without a sweep, a point that has no result raises."""
    workload = workload or _surveys.workload(job)
    layout = workload.layout
    points = layout.shape(layout.task_dims)
    arrays = {
        name: np.full(points + layout.shape(variable.dims), math.nan)
        for name, variable in layout.variables.items()
    }
    status = np.zeros(points, np.int8)
    for number, place in enumerate(np.ndindex(points)):
        slot = _Slot({name: array[(*place, ...)] for name, array in arrays.items()})
        task = workload.task(number, slot, Team())
        while not status[place]:
            status[place] = task.advance()
        if task.failure and not points:
            raise task.failure
    variables = {
        name: (layout.task_dims + v.dims, arrays[name], {"long_name": v.description})
        for name, v in layout.variables.items()
    }
    if points:
        meanings = " ".join(("not_done", *layout.statuses))
        variables["status"] = (layout.task_dims, status, {"flag_meanings": meanings})
    attrs = {"kind": job.kind, "job": job.toml(), "sweep_axes": json.dumps(layout.task_dims)}
    return xr.Dataset(variables, layout.coords, attrs)
