"""How long `density` takes beside a plain h5py read of the same counts, and in how much memory."""

import multiprocessing
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import h5py

import mpilv
from benchmarks.timing import cpu_seconds, figure, job, markdown, rules

RUNS, SAMPLES = 10_000, 5_000


def _with_h5py(path: Path) -> None:
    with h5py.File(path, "r") as file:
        file["counts"][()]


def _with_density(path: Path) -> None:
    import mpilv_analysis

    with mpilv.open(path) as results:
        mpilv_analysis.density(results)


def _measure(reader: Callable[[Path], None], path: Path, rounds: int) -> list[str]:
    """The least seconds on a warm page cache, and the process's peak memory in MB."""
    seconds = min(cpu_seconds(reader, path) for _ in range(1 + rounds))
    peak = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    return [figure(seconds), figure(int(peak) * 1024 / 1e6)]


def beside_h5py(rounds: int) -> Iterator[str]:
    table = job(4, SAMPLES - 1, "bundled", **rules("A -> B @ 0.1", "B -> A @ 0.2"))
    readers = {"h5py, all counts at once": _with_h5py, "`density`, with checksums": _with_density}
    fresh = multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1)
    with tempfile.TemporaryDirectory() as folder, fresh:
        path = mpilv.run(table | {"realizations": RUNS}, Path(folder, "out.h5"), quiet=True)
        size = f"{RUNS:,} runs of {SAMPLES:,} samples, {path.stat().st_size / 1e6:.0f} MB"
        rows = [[n, *fresh.apply(_measure, (each, path, rounds))] for n, each in readers.items()]
    return markdown([size, "Seconds", "Peak memory, MB"], rows)
