"""Where compiled code is kept, and how processes take turns to compile it."""

import contextlib
import fcntl
import functools
import hashlib
import os
import tempfile
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

# A process that holds a turn for this long may be suspended, or on a node that is gone.
_LONGEST_WAIT_SECONDS = 120.0

_own = threading.local()
_shared: list[str] = []


def source_hash() -> str:
    """Of this package, which tells numba things that no kernel names: operators and options."""
    files = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def share_source_hash(of_first_rank: str) -> None:
    """Then only a rank that compiles reads the source."""
    _shared[:] = [of_first_rank]


def shared_source_hash() -> str:
    if not _shared:
        _shared.append(source_hash())
    return _shared[0]


def writable_folder(name: str) -> Path | None:
    """In the first place that can be written."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    chosen = [Path(place) for place in [os.environ.get("MPILV_CACHE_DIR")] if place]
    scratch = Path(tempfile.gettempdir(), f"mpilv-{os.getuid()}")
    for place in [*chosen, Path(home, "mpilv"), scratch]:
        with contextlib.suppress(OSError):
            place.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Loading a cache runs its code, and anyone can make a folder in /tmp.
            if place == scratch and place.lstat().st_uid != os.getuid():
                continue
            (place / name).mkdir(exist_ok=True)
            if os.access(place / name, os.W_OK | os.X_OK):
                return place / name
    return None


@contextlib.contextmanager
def pauses(callback: Callable[[], None]) -> Iterator[None]:
    """Call back often while compiling, or waiting for another process to. It may raise."""
    _own.callback = callback
    try:
        yield
    finally:
        del _own.callback


def pause(under_way: bool) -> None:
    if callback := getattr(_own, "callback", None):
        _own.under_way = under_way
        callback()


def has_kernel_under_way() -> bool:
    """Within a pause: whether raising would throw away some compiling."""
    return _own.under_way


def is_compiling() -> bool:
    """Or waiting for another process to."""
    return getattr(_own, "compiling", False)


@contextlib.contextmanager
def own_turn(entry: Path | None, is_there: Callable[[], bool]) -> Iterator[None]:
    """The first process to want an entry holds a lock within. The others enter when it is done.

    They hold nothing then, so they load side by side, or compile so if the first one left nothing.
    """
    with contextlib.ExitStack() as stack:
        stack.callback(setattr, _own, "compiling", False)
        _own.compiling = True
        if entry:
            # Without locks each process compiles; the writes are atomic.
            with contextlib.suppress(OSError):
                file = stack.enter_context(entry.with_name("lock").open("a+b"))
                lock = functools.partial(_lock, file, zlib.crc32(entry.name.encode()) // 2)
                if not lock(fcntl.LOCK_EX):
                    _wait_until(lambda: is_there() or lock(fcntl.LOCK_SH))
                    file.close()
        yield


def _lock(file: BinaryIO, byte: int, kind: int) -> bool:
    try:
        fcntl.lockf(file, kind | fcntl.LOCK_NB, 1, byte)
    except (BlockingIOError, PermissionError):
        return False
    return True


def _wait_until(is_over: Callable[[], bool]) -> None:
    """Ask ever more seldom, since thousands of ranks may be asking one file server."""
    began, next_look = time.monotonic(), 0.0
    while (waited := time.monotonic() - began) < _LONGEST_WAIT_SECONDS:
        if waited > next_look:
            if is_over():
                return
            next_look = waited + min(0.1 + waited / 8, 2.0)
        pause(under_way=False)
        time.sleep(0.03)
