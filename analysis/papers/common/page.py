"""docs/papers.md, rendered from the templates in page/, the claims and the stored rows.

A paper's template has these names, beside its `Paper.constants`:

| Name | Gives |
|---|---|
| `table(name)`, `readings(name)` | A table of its file in claims/ |
| `figures(*names)`, `runs()` | Those pictures that are drawn; the jobs that have runs to go |
| `ours[key]`, `claim(key)`, `verdict(key)` | A stored row, the paper's number, and the verdict |
| `job(name)` | A job file's keys |
| `holds(condition)` | An error, unless the rows bear out what the next sentences say |
"""

import re
import traceback
from collections import Counter
from collections.abc import Sequence
from typing import Any

import jinja2

import mpilv
from common import tables
from common.claims import LARGE, Claim, Verdict
from common.measured import CONFIDENCE
from common.records import Record
from common.study import HERE, ROOT, Paper

PAGE = ROOT / "docs" / "papers.md"
SUFFIX = ".md.j2"


class StaleText(mpilv.MpilvError):
    """A sentence of the page is no longer true of the rows."""


class _Contradicted(Exception):
    """Becomes a `StaleText` in the innermost template, which knows the line."""


def _holds(condition: bool) -> None:
    if not condition:
        raise _Contradicted


TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(HERE / "page"),
    extensions=["jinja2.ext.do"],
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    keep_trailing_newline=True,
)
TEMPLATES.filters["percent"] = lambda share: f"{100 * share:.0f} %"
TEMPLATES.filters["count"] = lambda number: f"{number:,.0f}"
TEMPLATES.globals |= {"holds": _holds, **Verdict.__members__}


class Section:
    """One paper's part of the page."""

    def __init__(self, paper: Paper, record: Record) -> None:
        self.paper, self.record, self.claims = paper, record, paper.claims()
        self.names = {**paper.constants, "job": paper.job_table}

    def _filled(self, text: str) -> str:
        return TEMPLATES.from_string(text).render(self.names)

    def table(self, name: str) -> str:
        return self._filled(tables.claims_table(self.claims.tables[name], self.record.rows))

    def readings(self, name: str) -> str:
        readings = self.claims.readings[name]
        return self._filled(tables.readings_table(readings, self.claims.by_key, self.record.rows))

    def all_tables(self) -> str:
        blocks = [*map(self.table, self.claims.tables), *map(self.readings, self.claims.readings)]
        return "\n\n".join([*blocks, self.runs()]).strip()

    def figures(self, *names: str) -> str:
        blocks = []
        for name in names:
            caption = self._filled(self.claims.figures[name])
            if name in self.record.figures:
                blocks.append(f"![Figure](gallery/{self.paper.name}/{name}.png)\n\n*{caption}*")
        return "\n\n".join(blocks)

    def runs(self) -> str:
        """The jobs whose rows come from less than their files ask for."""
        entries = []
        for name, size in sorted(self.record.sizes.items()):
            job = self.paper.job_table(name)
            entry = f"`{name}` {size.runs:,} of {job['realizations']:,}"
            if (size.shape, size.steps) != (job["lattice"]["shape"], job["steps"]):
                sides = " × ".join(map(str, size.shape))
                entries.append(f"{entry} (**reduced** to {sides} sites and {size.steps:,} steps)")
            elif size.runs < job["realizations"]:
                entries.append(entry)
        return f"Fewer runs than in the job file: {', '.join(entries)}." if entries else ""

    def _claim(self, key: str) -> Claim:
        return self.claims.by_key[key.partition(": ")[0]]

    def verdict(self, key: str) -> Verdict:
        return self._claim(key).judge(self.record.rows.get(key))

    def claim(self, key: str) -> float:
        return self._claim(key).value

    def tally(self) -> Counter[Verdict]:
        claims = self.claims.by_key
        return Counter(self.verdict(key) for key, claim in claims.items() if claim.compared)

    def text(self) -> str:
        calls = (self.table, self.readings, self.figures, self.runs, self.verdict, self.claim)
        names = {call.__name__: call for call in calls} | {"ours": self.record.rows}
        return _render(self.paper.name, self.names | names).strip()


def _render(template: str, names: dict[str, Any]) -> str:
    try:
        return TEMPLATES.get_template(template + SUFFIX).render(names)
    except _Contradicted as error:
        frames = traceback.extract_tb(error.__traceback__)
        guard = [frame for frame in frames if frame.filename.endswith(SUFFIX)][-1]
        raise StaleText(
            f"the rows no longer bear out the text after line {guard.lineno} of {guard.filename}; "
            "rewrite it, and draw the page again"
        ) from None


def render(papers: Sequence[Paper]) -> str:
    sections = {paper.name: Section(paper, paper.stored()) for paper in papers}
    names = {"sections": sections, "LARGE": LARGE, "CONFIDENCE": CONFIDENCE}
    text = re.sub(r"\n{3,}", "\n\n", _render("page", names))
    return re.sub(r"\b(\w)_(\w)\b", r"\1<sub>\2</sub>", text)  # such as w_P
