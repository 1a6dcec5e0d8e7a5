"""Getting a user's kernel into its job: from a function or a file, and never from the results."""

import contextlib
import inspect
import json
import linecache
import os
import pickle
import runpy
import sys
import traceback
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import FunctionType
from typing import Any

from mpilv.base.errors import InputError
from mpilv.base.paths import user_path
from mpilv.base.wording import suggestion
from mpilv.engines import schedules_of
from mpilv.engines.kernel.driver import KernelEngine
from mpilv.jit.user_code.freezing import FrozenCode, frozen, plain_function
from mpilv.jit.user_code.listing import at_line
from mpilv.job import ExpandedJob
from mpilv.models.calendar import Calendar
from mpilv.models.kernel import Kernel
from mpilv.store.files import SAVED_KERNEL, json_attribute

_SOURCE, _DIGESTS = "kernel_source", "kernel_digests"
_ON_A_SITE = ("lattice", "site", "random", "values")
_ROLES = {"pick": _ON_A_SITE, "start": _ON_A_SITE, "after_step": ("lattice", "random", "values")}


def compile_for(job: ExpandedJob) -> None:
    """Once for each set of types in the sweep, so that mistakes are told before any work."""
    known = set()
    for point in job.each_point():
        if isinstance(model := point.model, Kernel):
            lattice = point.lattice.unchecked_copy(schedule=schedules_of(model)[0])
            engine = KernelEngine(model, lattice, point.initial, Calendar(model.seasons(), 0))
            if engine.types not in known:
                known.add(engine.types)
                engine.compile()


def frozen_kernel(kernel: Any) -> FrozenCode:
    if isinstance(kernel, FrozenCode):
        return kernel
    if isinstance(kernel, str | os.PathLike):
        return _from_file(*_file_and_name(kernel))
    if function := plain_function(kernel):
        return frozen(_entries(function, function.__globals__))
    wanted = 'a function, or text such as "ageing.py:pick"'
    raise InputError(f"kernel must be {wanted}, not a {type(kernel).__name__}")


def _file_and_name(kernel: str | os.PathLike[str]) -> tuple[Path, str]:
    file, colon, name = os.fspath(kernel).rpartition(":")
    file, name = (file, name) if colon and name.isidentifier() else (os.fspath(kernel), "")
    return user_path(file), name


def _entries(named: FunctionType, beside: Mapping[str, Any]) -> dict[str, FunctionType]:
    """With the `start` and `after_step` that its own file defines."""
    found = {role: plain_function(beside.get(role)) for role in ("start", "after_step")}
    entries = {role: f for role, f in found.items() if f and f.__globals__ is named.__globals__}
    entries |= {"after_step" if named.__name__ == "after_step" else "pick": named}
    for role, function in entries.items():
        code, wanted = function.__code__, _ROLES[role]
        if inspect.isgeneratorfunction(function):
            problem = "a kernel cannot yield; change the lattice instead"
            raise InputError(at_line(code.co_filename, code.co_firstlineno, problem))
        try:
            inspect.signature(function).bind(*wanted)
        except TypeError:
            problem = f"as the kernel's {role}, {code.co_name} must take ({', '.join(wanted)})"
            raise InputError(at_line(code.co_filename, code.co_firstlineno, problem)) from None
    return dict(sorted(entries.items()))


def _from_file(path: Path, name: str) -> FrozenCode:
    if not (path.is_file() and os.access(path, os.R_OK)):
        raise InputError(f"cannot read the kernel's file {path}; give it as FILE.py:pick")
    if path.suffix == SAVED_KERNEL:
        try:
            return pickle.loads(path.read_bytes())
        except Exception as error:
            raise InputError(f"{path} is not a kernel that `mpilv submit` saved: {error}") from None
    with _importing_from(path.resolve().parent):
        names = _run(path)
        functions = [key for key, value in names.items() if plain_function(value)]
        name = name or ("after_step" if "after_step" in names and "pick" not in names else "pick")
        if not (function := plain_function(names.get(name))):
            hint = f"; {suggestion(name, functions)}" if functions else ""
            raise InputError(f"{path} has no function {name}{hint}")
        linecache.checkcache()
        return frozen(_entries(function, function.__globals__), str(path))


def _run(path: Path) -> dict[str, Any]:
    try:
        return runpy.run_path(str(path), run_name="kernel_file")
    except SyntaxError as error:
        raise InputError(at_line(error.filename or str(path), error.lineno, error.msg)) from None
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        problem = traceback.format_exception_only(error)[-1].strip()
        raise InputError(at_line(str(path), frames[-1].lineno if frames else 1, problem)) from None


@contextlib.contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """No copy of its modules is left, in memory or as bytecode, that could hide a later edit."""
    before, wrote_none = set(sys.modules), sys.dont_write_bytecode
    sys.path.insert(0, str(folder))
    sys.dont_write_bytecode = True
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        sys.path_importer_cache.pop(str(folder), None)
        sys.dont_write_bytecode = wrote_none
        for name in set(sys.modules) - before:
            top = folder / name.partition(".")[0]
            if top.is_dir() or top.with_suffix(".py").is_file():
                del sys.modules[name]


def attributes_of(code: FrozenCode) -> dict[str, str]:
    return {_SOURCE: code.text, _DIGESTS: json.dumps(_digests(code))}


def _digests(code: FrozenCode) -> dict[str, str | None]:
    return {str(sys.implementation.cache_tag): code.digest, "text": code.text_digest}


def refuse_other_kernel(path: Path, code: FrozenCode) -> None:
    """On the Python that began the file, its instructions decide. On another, its text does."""
    stored, own = json_attribute(path, _DIGESTS), _digests(code)
    key = next((key for key in own if key in stored), None)
    if key and (stored[key] is None or stored[key] != own[key]):
        raise InputError(
            f"{path} was begun with another kernel: a function or a constant differs. Its text is "
            f'in attrs["{_SOURCE}"]. Pass that one, choose another output, or replace it with '
            "--overwrite"
        )
