"""A survey run in this process without a file: what the Python functions are made of."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mpilv import surveys
from mpilv.base.errors import InputError
from mpilv.base.tasks import ArraySlots
from mpilv.base.team import Team
from mpilv.job import ExpandedJob
from mpilv.job.survey import SurveyPoint
from mpilv.surveys.points import PointTask, SurveyWorkload

Table = Mapping[str, Any]


def job_of(kind: str, model: Table, settings: Table, **tables: Any) -> ExpandedJob:
    if not isinstance(model, Mapping):
        example = '{"kind": "forced", "forcing": 0.2}'
        raise InputError(f"model must be a dict like a job's [model], such as {example}")
    return ExpandedJob({"survey": {**settings, "kind": kind}, "model": model, **tables})


def checked(kind: str, model: Table, initial: Table | None = None, **settings: Any) -> SurveyPoint:
    return job_of(kind, model, settings, initial=initial).point(0)


def run(job: ExpandedJob, workload: SurveyWorkload | None = None) -> xr.Dataset:
    """What `mpilv.open` would give. Without a sweep, a point that has no result raises."""
    workload = workload or surveys.workload(job)
    layout = workload.layout
    points = layout.shape(layout.task_dims)
    rows = {
        name: np.full((layout.tasks, *layout.shape(variable.dims)), math.nan)
        for name, variable in layout.variables.items()
    }
    status = np.zeros(layout.tasks, np.int8)
    for group in workload.groups(range(layout.tasks)):
        own = slice(group.start, group.stop)
        task = workload.group_task(group, ArraySlots(rows).slot(own), Team())
        while not status[own].all():
            status[own] = task.advance()
        if not points and isinstance(task, PointTask) and task.failure:
            raise task.failure
    arrays = {name: array.reshape(points + array.shape[1:]) for name, array in rows.items()}
    variables = {
        name: (layout.task_dims + v.dims, arrays[name], {"long_name": v.description})
        for name, v in layout.variables.items()
    }
    if points:
        meanings = " ".join(("not_done", *layout.statuses))
        variables["status"] = (
            layout.task_dims,
            status.reshape(points),
            {"flag_meanings": meanings},
        )
    attrs = {"kind": job.kind, "job": job.toml(), "sweep_axes": json.dumps(layout.task_dims)}
    return xr.Dataset(variables, layout.coords, attrs)
