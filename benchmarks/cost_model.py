"""Fits the time of one window of a split `cyclic` lattice, and extrapolates it to many ranks.

python -m benchmarks.cost_model
"""

import sys
import tempfile
import time
from pathlib import Path
from subprocess import run

import numpy as np
from scipy.optimize import nnls

import mpilv
from benchmarks.timing import job, print_table
from mpilv.parallel.launcher import launch_command

TILE, COLOURS = 128, 4
# Borrowing rows, returning them, and a border per colour, each after its length; and two sums.
MESSAGES = 2 * (2 + COLOURS) + 2
# Rows, columns and the window: from nearly all messages, through mostly halo, to nearly all picks.
TRIALS = [
    (512, 256, 0.002),
    (512, 256, 0.1),
    (512, 16384, 0.002),
    (512, 16384, 0.1),
    (512, 16384, 1),
    (4096, 4096, 0.002),
    (4096, 4096, 0.25),
    (4096, 4096, 1),
]
# A guess at a cluster's network, on top of what is measured through shared memory.
NETWORK_LATENCY, NETWORK_BYTES_PER_SECOND = 5e-6, 1e9


def terms(rows: int, columns: int, window: float, ranks: int) -> list[float]:
    """Per rank and window: picks, sites copied to and from tiles, halo bytes, and messages."""
    sites = rows * columns / ranks
    return [sites * window, sites, (TILE + 4 + 2 * COLOURS) * columns, MESSAGES]


def _window_seconds(out: Path, rows: int, columns: int, window: float) -> float:
    def seconds(steps: int) -> float:
        lattice = {"shape": [rows, columns], "schedule": "tiled", "tile": TILE, "window": window}
        table = job(1, steps, kind="cyclic") | {"lattice": lattice}
        began = time.perf_counter()
        mpilv.run(table, out, ranks_per_lattice=2, overwrite=True, quiet=True)
        return time.perf_counter() - began

    guess = rows * columns * (window + 0.2) * 1e-9 + 3e-4
    steps = max(1, round(window / guess))
    start = min(seconds(0), seconds(0))
    return (min(seconds(steps), seconds(steps)) - start) * window / steps


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = [*launch_command(2), sys.executable, "-m", __spec__.name, f"{folder}/out.h5"]
        lines = run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    measured = np.array([line.split() for line in lines], float).mean(axis=0)
    relative = np.array([terms(*trial, 2) for trial in TRIALS]) / measured[:, None]
    costs = nnls(relative, np.ones(len(TRIALS)))[0]
    names = ["pick", "site copied", "halo byte", "message"]
    print_table(
        "Fitted costs",
        ["Per", "ns"],
        ([n, f"{c * 1e9:.3g}"] for n, c in zip(names, costs, strict=True)),
    )
    misfit = abs(relative @ costs - 1).max()
    print(f"\nThe fit misses the {len(TRIALS)} trials by at most {misfit:.0%}.")
    with_network = costs + np.array([0, 0, 1 / NETWORK_BYTES_PER_SECOND, NETWORK_LATENCY])
    rows = []
    for side in (2**18, 2**19, 2**20):
        parts = np.array(terms(side, side, 1, 1024)) * with_network
        rows.append([f"{side:,}", f"{parts.sum():.2f}", f"{parts[:2].sum() / parts.sum():.0%}"])
    print_table("Estimate for 1,024 ranks", ["L", "Seconds per step", "Efficiency"], rows)


if __name__ == "__main__":
    if sys.argv[1:]:
        times = [_window_seconds(Path(sys.argv[1]), *trial) for trial in [TRIALS[0], *TRIALS]]
        sys.stdout.write(" ".join(map(str, times[1:])) + "\n")
    else:
        main()
