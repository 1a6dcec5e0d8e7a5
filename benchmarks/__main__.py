"""Measures the figures of docs/performance.md. Keep the machine otherwise idle."""

import argparse
import os
import subprocess
import sys
import time
from pkgutil import resolve_name

from benchmarks.page import PAGE, PARTS, with_part


def measure(part: str, rounds: int, write: bool) -> None:
    lines = []
    for line in resolve_name(f"benchmarks.{PARTS[part]}")(rounds):
        print(line, flush=True)
        lines.append(line)
    if write:
        PAGE.write_text(with_part(PAGE.read_text("utf-8"), part, lines), "utf-8")


def succeeds(part: str, rounds: int, write: bool) -> bool:
    """In a process of its own, so that not even a crash costs the other parts."""
    print(f"\n## {part}\n", flush=True)
    began, flags = time.monotonic(), [f"--rounds={rounds}", *["--write"] * write]
    code = subprocess.call([sys.executable, "-m", "benchmarks", part, *flags])
    print(f"\nThat took {time.monotonic() - began:.0f} s.", flush=True)
    return code == 0


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", default=[*PARTS], help=f"any of: {', '.join(PARTS)}")
    parser.add_argument("--rounds", type=int, default=3, help="a figure is the median of so many")
    parser.add_argument("--write", action="store_true", help="put the tables into the page")
    asked = parser.parse_args()
    if unknown := [part for part in asked.parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]!r}; the parts are {', '.join(PARTS)}")
    if asked.rounds < 1:
        parser.error("--rounds must be at least 1")
    os.environ |= {f"{each}_NUM_THREADS": "1" for each in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
    if len(asked.parts) == 1:
        measure(asked.parts[0], asked.rounds, asked.write)
    elif failed := [part for part in asked.parts if not succeeds(part, asked.rounds, asked.write)]:
        sys.exit(f"\nThese parts failed, and the page keeps their old figures: {' '.join(failed)}")


if __name__ == "__main__":
    main()
