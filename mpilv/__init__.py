"""Lattice simulations of predator-prey and cyclic populations.

The names in `__all__` are the public interface. Every subpackage is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mpilv.base import __version__
from mpilv.base.errors import InputError, MpilvError, Stopped

if TYPE_CHECKING:
    from mpilv.api import open, run
    from mpilv.api.job import Job

__all__ = ["InputError", "Job", "MpilvError", "Stopped", "__version__", "open", "run"]

# Imported on first use, so that `mpilv --help` does not wait for numpy.
_LAZY = {"Job": "mpilv.api.job", "open": "mpilv.api", "run": "mpilv.api"}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'mpilv' has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    return __all__
