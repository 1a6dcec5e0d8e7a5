"""numba decorators, with a cache that many ranks can share.

numba judges a cached function by its own file alone, so it misses changes to the functions it
inlines. Here the cache folder is named after all the source, the compiler and the CPU.
"""

import contextlib
import fcntl
import functools
import hashlib
import os
import tempfile
import threading
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_turn = threading.local()


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It may not allocate, so it counts no references."""
    return _cached(function, _nrt=False)


def allocating_kernel(function: Function) -> Function:
    """Compile a function that Python calls and that makes arrays."""
    return _cached(function)


def inlined(function: Function) -> Function:
    """Mark a helper that is compiled into its callers."""
    register_jitable(forceinline=True, error_model="numpy", _nrt=False)(function)
    return function


def outlined(function: Function) -> Function:
    """Mark a helper that kernels call: a loop of its own, or a rare path."""
    register_jitable(error_model="numpy", _nrt=False)(function)
    return function


@functools.cache
def cache_folder() -> Path | None:
    """The first place that can be written, or None: then every process compiles."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    chosen = [Path(place) for place in [os.environ.get("MPILV_CACHE_DIR")] if place]
    scratch = Path(tempfile.gettempdir(), f"mpilv-{os.getuid()}")
    name = _fingerprint()
    for place in [*chosen, Path(home, "mpilv"), scratch]:
        with contextlib.suppress(OSError):
            place.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Loading a cache runs its code, and anyone can make a folder in /tmp.
            if place == scratch and place.lstat().st_uid != os.getuid():
                continue
            (place / name).mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=place / name).close()
            return place / name
    return None


def _fingerprint() -> str:
    cpu = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    features = numba.config.CPU_FEATURES
    if features is None:
        features = llvmlite.binding.get_host_cpu_features().flatten()
    tools = f"{numba.__version__} {llvmlite.__version__} {cpu} {features}"
    digest = hashlib.sha256(f"{tools} {numba.config.BOUNDSCHECK}".encode())
    for package in ("mpilv", "mpilv_analysis"):
        spec = find_spec(package)
        for folder in (spec and spec.submodule_search_locations) or ():
            for path in sorted(Path(folder).rglob("*.py")):
                source = path.read_bytes()
                if b"mpilv.base.compiling" in source or path.parent.name == "kernels":
                    digest.update(source)
    return digest.hexdigest()[:20]


def _cached(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(error_model="numpy", nogil=True, **options)(function)
    folder = cache_folder()
    if folder is None or numba.config.DISABLE_JIT:
        return cast(Function, dispatcher)
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR = usual
    load_or_compile = dispatcher.compile

    def compile_in_turn(signature: Any) -> Any:
        name = f"{function.__code__.co_filename} {function.__qualname__} {signature}"
        mark = folder / f"{hashlib.sha256(name.encode()).hexdigest()[:20]}.done"
        if mark.exists():
            return load_or_compile(signature)
        with _exclusive(folder / "lock"):
            compiled = load_or_compile(signature)
            mark.touch()
            return compiled

    dispatcher.compile = compile_in_turn
    return cast(Function, dispatcher)


@contextlib.contextmanager
def _exclusive(path: Path) -> Iterator[None]:
    """One process compiles while the others sleep, and then they load its result."""
    if getattr(_turn, "held", False):
        yield
        return
    with path.open("a") as lock:
        # Without locks each process compiles; numba's writes are atomic.
        with contextlib.suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
        _turn.held = True
        try:
            yield
        finally:
            _turn.held = False
