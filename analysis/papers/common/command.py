"""The command line of every paper's script."""

import argparse
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import matplotlib

import mpilv
from common import page
from common.claims import Claim
from common.study import ROOT, SETTINGS, Study

# A part draws some figures, and gives the claims that go with them.
Part = Callable[[Study], Iterable[Claim] | None]

_LOOK: dict[Any, Any] = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": "medium",
    "font.size": 9,
    "legend.fontsize": "small",
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
}


def _arguments(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    add = parser.add_argument
    add("--setting", choices=SETTINGS, default="quick", help="how much to run (default: quick)")
    add("--ranks", type=int, metavar="N", help="local MPI ranks (default: one process)")
    add("--out", type=Path, help="the folder for all output (default: results/PAPER/SETTING)")
    add("--draw-only", action="store_true", help="run no job; use the runs that are finished")
    add("--docs", action="store_true", help="rewrite this paper's part of docs/papers.md")
    arguments = parser.parse_args()
    if arguments.docs and arguments.setting == "tiny":
        parser.error("tiny runs are too small for --docs; use --setting gallery")
    return arguments


def main(paper: str, description: str | None, parts: Sequence[Part]) -> None:
    arguments = _arguments(description)
    folder = arguments.out or ROOT / "results" / paper / arguments.setting
    study = Study(paper, arguments.setting, folder, arguments.ranks, arguments.draw_only)
    matplotlib.rcParams.update(_LOOK)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        claims = [claim for part in parts for claim in part(study) or ()]
    except (mpilv.MpilvError, OSError) as error:
        print(error, file=sys.stderr)
        sys.exit(getattr(error, "exit_status", 1))
    report = page.report(study, claims)
    (folder / "claims.md").write_text(f"{report}\n", encoding="utf-8")
    if arguments.docs:
        page.update(study, claims, ROOT / "docs/papers.md")
    print(f"{report}\n\nThe table and {len(study.figures)} figures are in {folder}")
