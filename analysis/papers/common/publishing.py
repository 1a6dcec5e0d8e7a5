"""Storing a part's rows and pictures for the page, unless those that it has are better."""

import io
import tomllib
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from PIL import Image

import mpilv
from common.page import PAGE
from common.records import Record
from common.study import Part, Study

DPI = 100
COLOURS = 128
# What a job simulates, as against how much of it, in what order, and what it records.
DEFINING = ("model", "initial", "parameters", "sweep", "survey")


def objection(study: Study, part: Part, record: Record) -> str | None:
    """Why `record` should not replace the stored one."""
    paper = study.paper
    for name in part.jobs:
        ours, theirs = _table(paper.job_file(name)), _table(study.path(name))
        if other := [key for key in DEFINING if ours.get(key) != theirs.get(key)]:
            return f"[{other[0]}] of {study.path(name)} is not that of {name}.toml"
    before = paper.stored(part)
    for name, stored in before.sizes.items():
        if name in record.sizes and (shortfall := record.sizes[name].shortfall(stored)):
            return f"{study.path(name)} has {shortfall}"
    # A row leaves out the runs that lose a species, so it can shrink while its job does not.
    for key, old in before.rows.items():
        if key in record.rows and (runs := record.rows[key].runs or 0) < (old.runs or 0):
            return f"{key} has {runs:,} runs, where the stored rows had {old.runs:,}"
    return None


def _table(path: Path) -> dict[str, Any]:
    return tomllib.loads(mpilv.Job.load(path).toml())


def store(study: Study, part: Part, record: Record) -> None:
    folder = PAGE.parent / "gallery" / study.paper.name
    folder.mkdir(parents=True, exist_ok=True)
    for name in study.paper.stored(part).figures:
        (folder / f"{name}.png").unlink(missing_ok=True)
    for name, figure in study.figures.items():
        _save_small(figure, folder / f"{name}.png")
    record.save(study.paper.record_file(part))


def _save_small(figure: Figure, path: Path) -> None:
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=DPI)
    picture = Image.open(drawn).convert("RGB")
    picture.quantize(COLOURS, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
