"""The decorators of compiled code. numba is imported only when a kernel is first called."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

# Helpers that numba has not been told of: each with what it compiles for given argument types.
_waiting: list[tuple[Callable[..., Any], Callable[..., Any], bool]] = []


class _Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self._function = function

    @functools.cached_property
    def dispatcher(self) -> Any:
        from mpilv.jit import compiler

        return compiler.dispatcher(self._function)

    def __call__(self, *arguments: Any) -> Any:
        if _waiting:
            _tell_numba()
        return self.dispatcher(*arguments)


def _tell_numba() -> None:
    from mpilv.jit import compiler

    while _waiting:
        compiler.register(*_waiting.pop())


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It may not allocate, so it counts no references."""
    return cast(Function, _Kernel(function))


def inlined(function: Function) -> Function:
    """Mark a helper that is compiled into its callers."""
    _waiting.append((function, lambda *_: function, True))
    return function


def outlined(function: Function) -> Function:
    """Mark a helper that kernels call: a loop of its own, or a rare path."""
    _waiting.append((function, lambda *_: function, False))
    return function


def generic(declaration: Function) -> Function:
    """Declare a helper with a version for each class of named tuple that is its first argument.

    The version is chosen while compiling, and inlined. That is how one loop serves every engine.
    """
    versions = vars(declaration).setdefault("versions", {})
    _waiting.append((declaration, lambda first, *_: versions[first.instance_class], True))
    return declaration


def overridable(default: Function) -> Function:
    """A `generic` helper whose own body serves the classes that have no version."""
    versions = vars(default).setdefault("versions", {})
    _waiting.append((default, lambda first, *_: versions.get(first.instance_class, default), True))
    return default


def version_of(declaration: Callable[..., Any], owner: type) -> Callable[[Function], Function]:
    """Mark what a `generic` helper does for one class. It can be called by its own name too."""

    def mark(function: Function) -> Function:
        vars(declaration)["versions"][owner] = function
        return inlined(function)

    return mark
