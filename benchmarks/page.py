"""The parts of docs/performance.md. Each is a function of the rounds that yields Markdown lines."""

import os
import platform
import re
import subprocess
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

import psutil

from mpilv import __version__

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs/performance.md"
PARTS = {
    "machine": "page:machine",
    "kinds": "speeds:kinds",
    "auto": "auto:beside_the_fastest",
    "bundles": "speeds:bundles",
    "small-lattices": "speeds:small_lattices",
    "single-runs": "speeds:single_runs",
    "formulas": "speeds:formulas",
    "events": "speeds:events",
    "rare": "rare:costs_and_coverage",
    "landscapes": "landscapes:shares",
    "sizes": "speeds:sizes",
    "tiles": "speeds:bundled_tiles",
    "large-records": "overheads:of_a_large_lattice",
    "ranks": "ranks:two",
    "windows": "cost_model:projection",
    "many-ranks": "ranks:many",
    "overheads": "overheads:of_small_jobs",
    "reading": "reading:beside_h5py",
    "papers": "overheads:papers",
    "floquet": "surveys:floquet_map",
    "pde": "surveys:chaotic_pde",
}


def with_part(page: str, part: str, lines: list[str]) -> str:
    opening, closing = f"<!-- measured: {part} -->", "<!-- end -->"
    block = "\n\n".join([opening, "\n".join(lines), closing])
    page, found = re.subn(f"{opening}(?:(?!<!--).)*{closing}", lambda _: block, page, flags=re.S)
    if found != 1:
        raise ValueError(f"the page must have {opening} and its {closing} once")
    return page


def machine(rounds: int) -> Iterator[str]:
    from mpi4py import MPI

    listed = subprocess.check_output(["lscpu"], text=True, env=os.environ | {"LC_ALL": "C"})
    cpu = dict(re.findall(r"^\s*(.+?): +(.*)$", listed, re.M))
    virtual = ", virtual" if "Hypervisor vendor" in cpu else ""
    vectors = "with" if "avx512bw" in cpu["Flags"] else "without"
    gcc = subprocess.check_output(["gcc", "-dumpfullversion"], text=True).strip()
    mpi, release = MPI.get_vendor()
    yield (
        f"The machine: {cpu['CPU(s)']} cores of {cpu['Model name']}{virtual}, {vectors} AVX-512, "
        f"{cpu['L2 cache'].split(' (')[0]} of L2 cache in all, {psutil.cpu_percent(2):.0f} % busy "
        f"beforehand. Python {platform.python_version()}, numba {version('numba')}, {mpi} "
        f"{'.'.join(map(str, release))}, gcc {gcc}, mpilv {__version__}, `--rounds {rounds}`."
    )
