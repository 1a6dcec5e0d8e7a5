"""How long `density` takes beside a plain h5py read of the same counts, and in how much memory.

    python benchmarks/reading.py [FILE.h5]

The file holds 10,000 real runs of a tiny lattice, with 5,000 samples each. If it is named, it is
kept for the next time. Each reader runs in a process of its own, on a warm page cache.
"""

import argparse
import multiprocessing
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

REALIZATIONS = 10_000
SAMPLES = 5_000
REPEATS = 9
JOB = {
    "realizations": REALIZATIONS,
    "steps": SAMPLES - 1,
    "seed": 1,
    "lattice": {"shape": [4, 4]},
    "model": {
        "kind": "rules",
        "species": ["A", "B"],
        "rules": ["A -> B @ 0.1", "B -> A @ 0.2"],
    },
}


def make(path: Path) -> None:
    import mpilv

    mpilv.run(mpilv.Job(JOB), path)


def with_h5py(path: Path) -> None:
    import h5py

    with h5py.File(path, "r") as file:
        file["counts"][()]


def with_density(path: Path) -> None:
    import mpilv
    import mpilv_analysis

    with mpilv.open(path) as results:
        mpilv_analysis.density(results)


def measure(reader: Callable[[Path], None], path: Path) -> tuple[float, float]:
    """The shortest time, and the process's peak memory in MB with its imports."""
    reader(path)
    seconds = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        reader(path)
        seconds.append(time.perf_counter() - start)
    peak = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    return min(seconds), int(peak) * 1024 / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", nargs="?", type=Path)
    chosen = parser.parse_args().file
    fresh = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, fresh.Pool(1, maxtasksperchild=1) as pool:
        path = chosen or Path(folder, "reading.h5")
        pool.apply(make, (path,))
        plain, plain_memory = pool.apply(measure, (with_h5py, path))
        ours, memory = pool.apply(measure, (with_density, path))
        print(f"{REALIZATIONS:,} runs × {SAMPLES:,} samples, {path.stat().st_size / 1e6:.0f} MB")
    print(f"h5py read  {plain:6.3f} s  {plain_memory:5.0f} MB")
    print(f"density    {ours:6.3f} s  {memory:5.0f} MB  {ours / plain:.2f} times as long")


if __name__ == "__main__":
    main()
