"""Keeping a slip in an output's name from costing results, a job file or a job's input."""

import contextlib
import functools
import inspect
import os
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from mpilv.base.errors import InputError
from mpilv.base.paths import user_path
from mpilv.store.files import open_file

_LARGEST_JOB_TRIED = 2**20


def refuse_source(path: Path, job_text: str, folder: Path) -> None:
    """Raise InputError if `path` is a job file, or a file that the job names.

    Results do not record the folder that the job's names count from. So a file counts as named if
    it is found from `folder` or from the current one, or just has the same name.
    """
    if not path.is_file():
        return
    if _is_job(path):
        raise InputError(f"{path} holds a job; choose another name for the output")
    for name in map(Path, _texts(tomllib.loads(job_text))):
        if name.suffix and (
            name.name in (path.name, path.resolve().name)
            or any(_is_same(path, base, name) for base in (folder, Path()))
        ):
            raise InputError(
                f"the job reads {name}, which writing {path} may replace; "
                "choose another name for the output, or remove that file first"
            )


def _is_job(path: Path) -> bool:
    with contextlib.suppress(OSError, ValueError, RecursionError):
        if path.stat().st_size <= _LARGEST_JOB_TRIED:
            return "model" in tomllib.loads(path.read_text("utf-8-sig"))
    return False


def _is_same(path: Path, folder: Path, name: Path) -> bool:
    with contextlib.suppress(OSError, ValueError):
        return path.samefile(folder / user_path(name))
    return False


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)


@functools.cache
def guard_saving(xarray: ModuleType) -> None:
    """Make xarray refuse to save onto a results file. Every other save is left as it is.

    It empties the target before it reads lazy data, and has no hook that comes earlier. A lock
    would stop neither scipy's engine nor netCDF4's, and a subclass of Dataset would be lost in the
    first derived array. So the public functions themselves are wrapped.
    """
    for owner in (xarray.Dataset, xarray.DataArray, xarray.DataTree):
        owner.to_netcdf = _guarded(owner.to_netcdf)
    vars(xarray)["save_mfdataset"] = _guarded(xarray.save_mfdataset)


def _guarded(save: Callable[..., Any]) -> Callable[..., Any]:
    signature = inspect.signature(save)
    target = list(signature.parameters)[1]

    @functools.wraps(save)
    def guarded(*arguments: Any, **options: Any) -> Any:
        given = signature.bind(*arguments, **options).arguments
        adds_a_group = given.get("mode") == "a" and (given.get("group") or "").strip("/")
        paths = given.get(target)
        for path in paths if isinstance(paths, list | tuple) else [paths]:
            if isinstance(path, str | os.PathLike) and not adds_a_group and _is_results(path):
                raise InputError(
                    f"{path} holds mpilv's results, which saving onto it would destroy; "
                    "choose another name"
                )
        return save(*arguments, **options)

    return guarded


def _is_results(name: str | os.PathLike[str]) -> bool:
    with contextlib.suppress(InputError, OSError):
        if (path := user_path(name)).is_file():
            open_file(path).close()
            return True
    return False
