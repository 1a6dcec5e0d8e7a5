"""What the benchmarks share. A machine is noisy, so they report ratios of runs taken in turn."""

import gc
import resource
import statistics
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import mpilv

Table = dict[str, Any]
T = TypeVar("T")
_ENOUGH_SECONDS = 12  # A round this long averages its own noise.


class Run(NamedTuple):
    picks: float
    seconds: float
    density: float
    """Of the first species, on average over the steps."""

    @property
    def rate(self) -> float:
        """Millions of picks in a second."""
        if self.seconds <= 0:
            raise ValueError("the run was too short to be told from its start")
        return self.picks / self.seconds / 1e6


def job(side: int, steps: float, schedule: str = "sequential", **model: Any) -> Table:
    lattice = {"shape": [side, side], "schedule": schedule}
    return {"seed": 1, "steps": steps, "lattice": lattice, "model": model}


def rules(*lines: str, **keys: Any) -> Table:
    """A model whose species are the capital letters that stand alone in its rules."""
    species = sorted({word for line in lines for word in line.split() if word.isupper()})
    return {"kind": "rules", "species": species, "rules": list(lines), **keys}


def on_lattice(table: Table, **keys: Any) -> Table:
    return table | {"lattice": table["lattice"] | keys}


def cpu_seconds(work: Callable[..., object], *arguments: Any, **options: Any) -> float:
    """Of this process and its children, which other work sways less than it does the clock."""

    def spent() -> float:
        return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    gc.collect()  # Else an earlier run's garbage may be charged to a short one.
    began = spent()
    work(*arguments, **options)
    return spent() - began


def whole_run(table: Table, **options: Any) -> float:
    """The processor's seconds, from the job to the closed file."""
    with tempfile.TemporaryDirectory() as folder:
        return cpu_seconds(mpilv.run, table, Path(folder, "out.h5"), quiet=True, **options)


def compile_for(table: Table, **options: Any) -> None:
    if len(shape := table["lattice"]["shape"]) > 1:
        table = on_lattice(table, shape=[min(side, 256) for side in shape])
    whole_run(table | {"steps": 1, "realizations": 1}, **options)


def simulated(table: Table, **options: Any) -> Run:
    """A mean realization of a whole run, less the time of the same job with no steps."""
    with tempfile.TemporaryDirectory() as folder:
        seconds = cpu_seconds(mpilv.run, table, out := Path(folder, "o.h5"), quiet=True, **options)
        with mpilv.open(out) as results:
            counts, sites = results.counts.values.mean(axis=0, dtype=float), int(results.sites)
    seconds -= whole_run(table | {"steps": 0}, **options)
    by_individual = table["model"]["kind"] in ("seasonal", "exclusion", "traits")
    picks = counts[:-1].sum() if by_individual else table["steps"] * sites
    return Run(picks, seconds / table.get("realizations", 1), counts[1:, 0].mean() / sites)


def in_turn(rounds: int, *measures: Callable[[], T]) -> list[list[T]]:
    """Each measure's values, one from each round. Long measures get fewer rounds."""
    values, began = [], time.monotonic()
    for _ in range(rounds):
        values.append([measure() for measure in measures])
        if time.monotonic() - began > _ENOUGH_SECONDS:
            break
    return [list(column) for column in zip(*values, strict=True)]


def median_ratio(values: Iterable[float], baseline: Iterable[float]) -> float:
    return statistics.median(a / b for a, b in zip(values, baseline, strict=True))


def figure(value: float, digits: int = 2) -> str:
    """Rounded to so many significant digits, with a power of ten where it is far from 1."""
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    if -3 <= (power := int(exponent)) < 6:
        return f"{float(mantissa) * 10**power:,.{max(0, digits - 1 - power)}f}"
    return f"{mantissa} · 10{str(power).translate(str.maketrans('-0123456789', '⁻⁰¹²³⁴⁵⁶⁷⁸⁹'))}"


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Iterator[str]:
    yield f"| {' | '.join(header)} |"
    yield f"|{'---|' * len(header)}"
    for row in rows:
        yield f"| {' | '.join(row)} |"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"\n### {title}\n")
    for line in markdown(header, rows):
        print(line, flush=True)
