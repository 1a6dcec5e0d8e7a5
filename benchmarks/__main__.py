"""Prints the tables of docs/performance.md. Keep the machine otherwise idle."""

import argparse
from importlib import import_module

PARTS = ("kernels", "overheads", "scaling", "papers")

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("parts", nargs="*", default=PARTS, help=f"any of: {', '.join(PARTS)}")
parser.add_argument("--rounds", type=int, default=3, help="each figure is the median of so many")
arguments = parser.parse_args()
for part in arguments.parts:
    if part not in PARTS:
        parser.error(f"there is no part {part!r}")
    import_module(f"benchmarks.{part}").report(arguments.rounds)
