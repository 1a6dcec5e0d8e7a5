"""The job behind a dataset, which may have been selected from, or joined with others."""

import functools
import json
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from mpilv.base.errors import InputError
from mpilv.lattice.settings import SCHEDULES
from mpilv.schedules import spec_of
from mpilv.schedules.spec import Spec
from mpilv.store.files import opened

if TYPE_CHECKING:
    from mpilv.job import ExpandedJob
from mpilv.store.inputs import InputArray


def job_table(results: xr.Dataset) -> dict[str, Any]:
    """The job's keys, unchecked, or none if the attributes are lost. It must not be written to."""
    return _table(results.attrs.get("job", ""))


def _spec(results: xr.Dataset) -> Spec:
    """Of the job's schedule. The job is stored as it was written, and words may be in any case."""
    name = job_table(results).get("lattice", {}).get("schedule", "").strip().lower()
    return spec_of(name) if name in SCHEDULES else Spec(name)


def is_bundled(results: xr.Dataset) -> bool:
    return _spec(results).lanes > 1


def is_continuous(results: xr.Dataset) -> bool:
    return _spec(results).continuous


def mentions(results: xr.Dataset, *words: str) -> bool:
    """Whether the job's text has any of them. If not, `job_point`, which is slow, can be spared."""
    return any(word in results.attrs.get("job", "").lower() for word in words)


def job_axes(results: xr.Dataset) -> list[str]:
    """The sweep's axes as the job has them, whatever was selected or joined since."""
    return json.loads(results.attrs.get("sweep_axes", "[]"))


def job_of(results: xr.Dataset) -> "ExpandedJob":
    """After `xarray.concat`, that of the first file."""
    if "job" not in results.attrs:
        raise InputError("this needs the job, but the dataset has lost its attributes")
    source = results.encoding.get("source")
    return results.encoding.get("job") or _expanded(results.attrs["job"], source)


def job_point(results: xr.Dataset) -> Any:
    """The job's values at the one sweep point in `results`: `.model`, `.lattice` and `.steps`."""
    job, number = _job_and_number(results)
    if job.until and "steps" in results.variables:  # The job has those of the first round.
        return job.point(number).unchecked_copy(steps=int(results["steps"].max()))
    return job.point(number)


def placed_maps(results: xr.Dataset) -> list[InputArray]:
    """Those of the one sweep point that say where they lie. The lattice lies on the first."""
    job, number = _job_and_number(results)
    return job.placed_maps(number)


def _job_and_number(results: xr.Dataset) -> tuple[Any, int]:
    job = job_of(results)
    for axis in job.axes:
        if axis not in results.coords:
            raise InputError(f"the label of '{axis}' was dropped; select without drop=True")
    labels = {axis: results[axis].item() for axis in job.axes}
    # A file that was joined along an axis brings values that the first one's job does not have.
    joined = {axis: label for axis, label in labels.items() if label not in list(job.axes[axis])}
    if "case" in joined:
        raise InputError(f"the job has no case {joined['case']}; estimate each file on its own")
    if joined:
        job = job.set({axis: _value(label) for axis, label in joined.items()})
    number = 0
    for axis, values in job.axes.items():
        number = number * len(values) + list(values).index(labels[axis])
    return job, number


def _value(label: Any) -> Any:
    """A sweep's labels are numbers, words, or other values as TOML."""
    try:
        return tomllib.loads(f"value = {label}")["value"]
    except tomllib.TOMLDecodeError:
        return label


@functools.lru_cache(maxsize=4)
def _table(text: str) -> dict[str, Any]:
    return tomllib.loads(text)


@functools.lru_cache(maxsize=4)
def _expanded(text: str, source: str | None) -> "ExpandedJob":
    from mpilv.job import ExpandedJob  # It is slow to import, and most estimators need none.

    if source and _holds(Path(source), _table(text)):  # The file also has the job's masks.
        return ExpandedJob.load(source, {"sweep": _table(text).get("sweep")})
    return ExpandedJob(_table(text), Path(source).parent if source else ".")


def _holds(path: Path, job: dict[str, Any]) -> bool:
    """Whether a file still has this job, or an extension of it."""
    try:
        with opened(path) as file:
            stored = tomllib.loads(file.attrs["job"])
    except InputError:
        return False
    return all(stored.get(key) == job.get(key) for key in ("steps", "lattice", "model", "initial"))
