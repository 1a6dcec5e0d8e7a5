"""Fits the time of one window of a split `cyclic` lattice, and extrapolates it to many ranks.

It is for bundled tiles, once the lanes take all picks. Run as a module, this is one of two ranks.
"""

import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from subprocess import check_output
from unittest.mock import patch

import numpy as np
from scipy.optimize import nnls

import mpilv
from benchmarks.timing import figure, job
from mpilv.parallel.launcher import launch_command
from mpilv.schedules.tiled.schedule import Tiled

TILE, COLOURS = (64, 128), 4
# Borrowing rows, returning them, and a border per colour; the counts; and whether to stop.
MESSAGES = 2 + COLOURS + 2
WARM_UP = 6  # steps, in which lanes skip picks
# Rows, columns and the window: from much in messages, through much halo, to mostly picks.
TRIALS = [
    (256, 8192, 0.25),
    (256, 8192, 1),
    (256, 65536, 0.25),
    (256, 65536, 1),
    (2048, 1024, 1),
    (2048, 8192, 0.25),
    (2048, 8192, 1),
    (8192, 8192, 1),
]
# A guess at a cluster's network, on top of what is measured through shared memory.
NETWORK_LATENCY, NETWORK_BYTES_PER_SECOND = 5e-6, 1e9


def terms(rows: int, columns: int, window: float, ranks: int) -> list[float]:
    """Per rank and window: picks, sites copied to and from tiles, halo bytes, and messages."""
    sites = rows * columns / ranks
    return [sites * window, sites, (TILE[0] + 2 + 2 * COLOURS) * columns, MESSAGES]


def _window_seconds(out: Path, rows: int, columns: int, window: float) -> float:
    """The least processor time, since other work on the machine can only add to it."""
    lattice = {"shape": [rows, columns], "schedule": "bundled_tiles", "tile": TILE}
    table = job(1, WARM_UP + 12, kind="cyclic") | {"lattice": lattice | {"window": window}}
    end_window, ends = Tiled._end_window, []

    def timed(schedule: Tiled) -> None:
        end_window(schedule)
        ends.append(time.thread_time())

    with patch.object(Tiled, "_end_window", timed):
        mpilv.run(table, out, ranks_per_lattice=2, overwrite=True, quiet=True)
    return float(np.diff(ends)[round(WARM_UP / window) :].min())


def projection(rounds: int) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        command = [*launch_command(2), sys.executable, "-m", __name__, f"{folder}/out.h5"]
        lines = check_output(command, text=True, timeout=600).splitlines()
    measured = np.array([line.split() for line in lines], float).mean(axis=0)
    relative = np.array([terms(*trial, 2) for trial in TRIALS]) / measured[:, None]
    costs = nnls(relative, np.ones(len(TRIALS)))[0]
    pick, site, byte, message = map(figure, costs * [1e9, 1e9, 1e9, 1e6])
    yield (
        f"On two ranks a pick costs {pick} ns, a site copied {site} ns, a halo byte {byte} ns and "
        f"a message {message} µs. That fits {len(TRIALS)} trials to "
        f"{100 * abs(relative @ costs - 1).max():.0f} %."
    )
    with_network = costs + np.array([0, 0, 1 / NETWORK_BYTES_PER_SECOND, NETWORK_LATENCY])

    def efficiency(side: int) -> str:
        parts = np.array(terms(side, side, 1, 256)) * with_network
        return f"{100 * parts[:2].sum() / parts.sum():.0f} % at L = {side:,}"

    yield f"**A projection** to 256 ranks gives an efficiency of {efficiency(2**15)}, and"
    yield f"{efficiency(2**18)}."


if __name__ == "__main__":
    times = [_window_seconds(Path(sys.argv[1]), *trial) for trial in TRIALS]
    sys.stdout.write(" ".join(map(str, times)) + "\n")
