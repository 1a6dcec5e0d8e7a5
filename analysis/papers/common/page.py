"""The parts of docs/papers.md that the scripts write, and its gallery."""

import io
import re
import tomllib
from pathlib import Path

from PIL import Image

from common.claims import Claim, table
from common.study import Study

GALLERY_DPI = 100
GALLERY_COLOURS = 128


def runs_used(study: Study) -> str:
    """The realizations that are finished at every point of each ensemble."""
    rows = []
    for name, results in sorted(study.opened.items()):
        if "realization" in results.dims:
            done = int((results["status"] > 0).sum("realization").min())
            asked = tomllib.loads(study.job_file(name).read_text(encoding="utf-8"))["realizations"]
            rows.append(f"`{name}` {done:,} of {asked:,}")
    runs = f" Runs per point, of those in the job file: {', '.join(rows)}." if rows else ""
    return f"Setting: `{study.setting}`.{runs}"


def report(study: Study, claims: list[Claim]) -> str:
    return f"{table(claims)}\n\n{runs_used(study)}"


def update(study: Study, claims: list[Claim], page: Path) -> None:
    """Rewrite the paper's two marked parts of `page`, and its images in gallery/ beside it."""
    pictures = []
    for name, (caption, figure) in sorted(study.figures.items()):
        link = f"gallery/{study.paper}/{name}.png"
        (page.parent / link).parent.mkdir(parents=True, exist_ok=True)
        drawn = io.BytesIO()
        figure.savefig(drawn, format="png", dpi=GALLERY_DPI)
        small = (
            Image.open(drawn).convert("RGB").quantize(GALLERY_COLOURS, Image.Quantize.MAXCOVERAGE)
        )
        small.save(page.parent / link, optimize=True)
        pictures.append(f"{caption}\n\n![{name}]({link})")
    text = page.read_text(encoding="utf-8")
    for part, content in (("claims", report(study, claims)), ("figures", "\n\n".join(pictures))):
        mark = f"<!-- {study.paper} {part} -->\n"
        old = re.search(f"{mark}(.*?)<!-- end -->", text, re.DOTALL)
        if old is None:
            raise ValueError(f"{page} lacks {mark.strip()} and <!-- end -->")
        text = f"{text[: old.start(1)]}{content}\n{text[old.end(1) :]}"
    page.write_text(text, encoding="utf-8")
