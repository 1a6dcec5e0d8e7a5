"""How long `density` takes beside a plain h5py read of the same counts, and in how much memory."""

import multiprocessing
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import h5py

import mpilv
from benchmarks.timing import cpu_seconds, figure, job, rules

RUNS, SAMPLES = 10_000, 5_000


def _with_h5py(path: Path) -> None:
    with h5py.File(path, "r") as file:
        file["counts"][()]


def _with_density(path: Path) -> None:
    import mpilv_analysis

    with mpilv.open(path) as results:
        mpilv_analysis.density(results)


def _measure(reader: Callable[[Path], None], path: Path, rounds: int) -> str:
    """The least seconds on a warm page cache, and the process's peak memory, with its imports."""
    seconds = min(cpu_seconds(reader, path) for _ in range(1 + rounds))
    peak = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    return f"{figure(seconds)} s and {figure(int(peak) * 1024 / 1e6)} MB of memory"


def beside_h5py(rounds: int) -> Iterator[str]:
    table = job(4, SAMPLES - 1, "bundled", **rules("A -> B @ 0.1", "B -> A @ 0.2"))
    fresh = multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1)
    with tempfile.TemporaryDirectory() as folder, fresh:
        path = mpilv.run(table | {"realizations": RUNS}, Path(folder, "out.h5"), quiet=True)
        ours, plain = (
            fresh.apply(_measure, (r, path, rounds)) for r in (_with_density, _with_h5py)
        )
        yield (
            f"On {RUNS:,} runs in a cached file of {path.stat().st_size / 1e6:.0f} MB, `density` "
            f"takes {ours}, checksums included. Reading the counts whole with h5py takes {plain}."
        )
