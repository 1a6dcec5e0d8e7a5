"""Claims beside our measurements, as Markdown. Cells stack lines, so that tables fit a phone."""

import math
import re
from collections.abc import Iterable, Mapping

from common.claims import Claim, Readings, Verdict, under
from common.measured import Measured, typeset

GAPS = (Verdict.SMALL_GAP, Verdict.LARGE_GAP)


def markdown(header: list[str], rows: Iterable[list[str]]) -> str:
    first, *others = (f"| {' | '.join(row)} |" for row in [header, *rows])
    return "\n".join([first, "|---" * len(header) + "|", *others])


def claims_table(claims: Mapping[str, Claim], rows: Mapping[str, Measured]) -> str:
    if not any(claim.compared for claim in claims.values()):
        own = ([claim.text, _ours(claim, rows.get(key))] for key, claim in claims.items())
        return markdown(["Quantity", "Ours"], own)
    cells = (
        [claim.text, _paper(claim, ours), _ours(claim, ours), _verdict(claim, ours)]
        for claim, ours in ((claim, rows.get(key)) for key, claim in claims.items())
    )
    return markdown(["Claim", "Paper", "Ours", "Verdict"], cells)


def readings_table(
    readings: Readings, claims: Mapping[str, Claim], rows: Mapping[str, Measured]
) -> str:
    """A row gives its runs if they differ from those of the row above."""
    columns = {key: claims.get(key, Claim(text="")) for key in readings.columns}
    lines, above = [["*The paper*", *map(_stated, columns.values())]], ""
    for reading, text in readings.rows.items():
        found = [rows.get(under(key, reading)) for key in columns]
        present = [ours for ours in found if ours]
        runs = _runs(min(present, key=lambda ours: ours.runs or 0)) if present else Verdict.NOT_RUN
        label, above = text if runs == above else _cell(text, runs), runs
        lines.append([label, *map(_reading, columns.values(), found)])
    return markdown(["Reading", *readings.columns.values()], lines)


def plain(text: str) -> str:
    """Tables for a terminal: each cell on one line, without tags."""
    return re.sub("</?small>", "", text.replace("<br>", "; "))


def _cell(first: str, *notes: str) -> str:
    return "<br>".join([first, *(f"<small>{note}</small>" for note in notes if note)])


def _rounded(value: float, sign: str = "") -> str:
    """To two digits."""
    return typeset(f"{float(f'{value:.2g}'):{sign}g}")


def runs_in_words(runs: int) -> str:
    return f"{runs:,} run{'s' * (runs != 1)}"


def _runs(ours: Measured) -> str:
    return "solved" if ours.runs is None else runs_in_words(ours.runs)


def _bounds(claim: Claim) -> str:
    if math.isfinite(claim.above) and math.isfinite(claim.below):
        return typeset(f"{claim.above:g} to {claim.below:g}")
    if math.isfinite(claim.above):
        return typeset(f"above {claim.above:g}")
    return typeset(f"below {claim.below:g}")


def _stated(claim: Claim) -> str:
    return (claim.number or claim.words or _bounds(claim)) if claim.compared else ""


def _paper(claim: Claim, ours: Measured | None) -> str:
    """With what the verdict rests on, unless that is the number's last digit."""
    if not claim.compared:
        return ""
    rounding, known = 0.0, _bounds(claim) if claim.words else ""
    if claim.number is not None:
        rounding = claim.rounding
        if claim.precision is not None or claim.source:
            known = f"± {typeset(f'{rounding:g}')}, {claim.source}" if rounding else "exact"
    runs = runs_in_words(claim.runs) if claim.runs else ""
    sampling = claim.sampling(ours) * ours.error if ours and not _within(claim, ours) else 0
    if ours and sampling > max(rounding, ours.error) / 10:
        runs += f", so ± {_rounded(sampling)}"
    return _cell(_stated(claim), known, runs)


def _within(claim: Claim, ours: Measured) -> bool:
    return claim.number is None and claim.above < ours.value < claim.below


def _value(claim: Claim, ours: Measured) -> str:
    printed = len(claim.printed.replace(".", "").lstrip("0")) if claim.number else 0
    return ours.written(max(4, printed + 1))


def _ours(claim: Claim, ours: Measured | None) -> str:
    if ours is None:
        return "" if claim.compared else Verdict.NOT_RUN
    return _cell(_value(claim, ours), _runs(ours))


def _gap(claim: Claim, ours: Measured) -> list[str]:
    """As it is and in %. A bound that holds has none."""
    gap, target = claim.gap(ours), claim.target(ours)
    if _within(claim, ours) or math.isclose(ours.value, target, rel_tol=1e-7):
        return []
    relative = f"{_rounded(100 * gap / abs(target), '+')} %" if target else ""
    return [_rounded(gap, "+"), relative] if math.isfinite(gap) else []


def _verdict(claim: Claim, ours: Measured | None) -> str:
    if not claim.compared:
        return ""
    verdict = claim.judge(ours)
    word = f"**{verdict}**" if verdict in GAPS else verdict
    return word if ours is None else _cell(word, *_gap(claim, ours))


def _reading(claim: Claim, ours: Measured | None) -> str:
    if ours is None:
        return ""
    if not claim.compared:
        return _value(claim, ours)
    verdict = claim.judge(ours)
    return _cell(_value(claim, ours), f"**{verdict}**" if verdict == Verdict.AGREES else verdict)
