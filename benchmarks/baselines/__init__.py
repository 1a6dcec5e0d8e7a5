"""Plain C programs, each for one model as a researcher would write it, and how they are run."""

import subprocess
import tempfile
from functools import cache
from pathlib import Path

from benchmarks.timing import Run, Table

_BUILT = tempfile.TemporaryDirectory()


@cache
def _program(name: str) -> Path:
    source, program = Path(__file__).with_name(f"{name}.c"), Path(_BUILT.name, name)
    subprocess.run(["gcc", "-O3", "-march=native", "-o", program, source, "-lm"], check=True)
    return program


def printed(command: str, table: Table) -> list[float]:
    """What a program prints for a job. The command is its name, and any options of its own."""
    name, *options = command.split()
    keys = table | table["model"] | table.get("initial", {}) | {"L": table["lattice"]["shape"][0]}
    options += [f"{key}={value}" for key, value in keys.items() if isinstance(value, int | float)]
    return [float(word) for word in subprocess.check_output([_program(name), *options]).split()]


def simulated_in_c(command: str, table: Table) -> Run:
    """One realization."""
    return Run(*printed(command, table))


def check_agreement(ours: Run, plain: Run, tolerance: float) -> None:
    """A ratio of speeds means nothing unless both simulate one model, and count picks alike."""
    for name in ("picks", "density"):
        one, other = getattr(ours, name), getattr(plain, name)
        if not abs(other / one - 1) <= tolerance:
            raise ValueError(f"mpilv and its baseline disagree: {name} {one:.5g} and {other:.5g}")
