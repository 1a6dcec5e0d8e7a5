"""How a run tells `mpilv requeue` of its exit status, which srun may hide.

srun reports the highest of the ranks' statuses. Once one rank has left with 75, Slurm may kill
another that is still on its way out, and that makes 137.
"""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

from mpilv.store.permissions import share_access


def _file_of(results: Path) -> Path:
    return Path(f"{results.resolve()}.status")


@contextlib.contextmanager
def asking(results: Path) -> Iterator[Callable[[], int | None]]:
    """Gives a function for the status that a run has told meanwhile."""
    path = _file_of(results)

    def told() -> int | None:
        with contextlib.suppress(OSError, ValueError):
            return int(path.read_text())
        return None

    with contextlib.suppress(OSError):
        path.write_text("")
        share_access(results, path)
    try:
        yield told
    finally:
        with contextlib.suppress(OSError):
            path.unlink()


def tell(results: Path, status: int) -> None:
    """If anyone asks."""
    with contextlib.suppress(OSError, RuntimeError), _file_of(results).open("r+") as file:
        if not file.read(1):
            file.write(str(status))
