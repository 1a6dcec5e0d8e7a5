"""A user's frozen code as compiled functions, and its mistakes in the user's terms."""

import re
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import CodeType
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaWarning

from mpilv.base.errors import InputError, MpilvError
from mpilv.jit import compiler
from mpilv.jit.fingerprints import fingerprint
from mpilv.jit.user_code import listing
from mpilv.jit.user_code.arrays import FAILURE, Misuse
from mpilv.jit.user_code.freezing import FrozenCode
from mpilv.jit.user_code.pipeline import LINE_BITS, pipeline

_OPTIONS = {"boundscheck": True, "forceinline": True, "_nrt": True, "error_model": "python"}
_NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_compiled: dict[str, Any] = {}  # by tag and role
_errors: list[str] = []  # of compiling, the innermost first


class Program:
    """Kernels take its `tag` as an argument, by whose type the cache tells programs apart."""

    def __init__(self, code: FrozenCode, in_loops: dict[str, str], setting: object) -> None:
        """`setting` is all else that its machine code depends on, helpers included."""
        codes, self._lines = code.codes(), code.lines
        self.files = list(dict.fromkeys(each.co_filename for each in codes))
        lines = [
            (self.files.index(inner.co_filename), *inner.co_lines())
            for each in codes
            for inner in listing.nested(each)
        ]
        self._name = name = f"user_{fingerprint((code.digest, lines, setting), ())}"
        self.tag = np.zeros(1, [(name, np.int8)])
        steps = pipeline(self.files, in_loops, _note)
        compiled = numba.njit(pipeline_class=steps, **_OPTIONS, **_NO_WRAPPERS)
        self.entries = code.thawed(name, compiled)

    def provide(self, role: str, function: Any) -> None:
        """Give its version of a function that was declared with `by_program`."""
        _compiled[f"{self._name} {role}"] = function

    @contextmanager
    def compiling(self) -> Iterator[None]:
        _errors.clear()
        try:
            with warnings.catch_warnings(action="ignore", category=NumbaWarning):
                yield
        except MpilvError:
            raise
        except Exception as error:
            problem = _errors[0] if _errors else f"{self.files[0]}: {_gist(str(error))}"
            raise InputError(problem) from None

    def explained(self, error: Exception) -> str | None:
        """What has just been raised, if it was raised within the user's code."""
        (file, line), FAILURE.place = divmod(FAILURE.place, 2**LINE_BITS), 0
        if not line:
            return None
        place, problem = (self.files[file], line), f"{type(error).__name__}: {error}"
        if isinstance(error, Misuse):
            problem = str(error).format(*FAILURE.numbers)
        return listing.at_line(*place, problem.removesuffix(": "), self._lines.get(place))


def by_program(declaration: Any) -> Any:
    """Declare a helper whose first argument is a program's `tag`, which chooses its version."""

    def choose(tag: Any, *_: Any) -> Any:
        return _compiled[f"{next(iter(tag.dtype.fields))} {declaration.__name__}"]

    compiler.register(declaration, choose, inline=True)
    return declaration


def _note(error: Exception, code: CodeType) -> None:
    """If the error has no place, the part of numba that raised it knows where it was."""
    parts = (frame.f_locals.get("self") for frame, _ in traceback.walk_tb(error.__traceback__))
    places = (getattr(each, "loc", None) for each in (*parts, error))
    lines = [place.line for place in places if place and place.filename == code.co_filename]
    problem = _gist(re.sub(r"\x1b\[[\d;]*m", "", str(error)))
    _errors.append(listing.at_line(code.co_filename, [code.co_firstlineno, *lines][-1], problem))


def _gist(text: str) -> str:
    """Of one of numba's errors."""
    if own := dict.fromkeys(re.findall("⟦(.*?)⟧", text)):
        return [*own][-1]
    if found := re.search(r"found for signature:\s*>>> (.*)", text):
        call = re.sub(r"Literal\[\w+\]\((.*?)\)", r"\1", found[1])
        hint = "; an index must be a whole number" * bool(re.match(r"[gs]etitem\(.*float", call))
        hint += "; assign to lattice.state itself" * call.startswith("setitem(readonly array(int8")
        return f"numba cannot compile {call[:200]}{hint}"
    lines = (line.strip() for line in text.splitlines() if not line.startswith("Failed in "))
    return f"numba cannot compile this: {next(filter(None, lines), '').rstrip('.:')}"
