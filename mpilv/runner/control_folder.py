"""The folder through which `mpilv run -n` talks to the ranks it has started.

Launchers differ in which signals they pass on, and some kill their ranks. So the parent holds a
lock instead, and lets go of it to ask for a stop. If it dies, the lock goes with it.
"""

import contextlib
import fcntl
import pickle
from pathlib import Path

from mpilv.base.errors import MpilvError

OPTIONS, ALIVE, ERROR = "options.pickle", "alive", "error.pickle"


def asks_to_stop(folder: Path | None) -> bool:
    if not folder:
        return False
    try:
        with (folder / ALIVE).open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return True


def report_error(folder: Path | None, error: MpilvError) -> bool:
    """False if there is nobody to tell."""
    with contextlib.suppress(OSError):
        return bool(folder and (folder / ERROR).write_bytes(pickle.dumps(error)))
    return False
