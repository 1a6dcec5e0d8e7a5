"""What a paper says, and the rule that judges our measurement against it."""

import math
import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from enum import StrEnum
from fractions import Fraction
from pathlib import Path
from typing import Self

from common.measured import Measured

LARGE = 0.1  # a gap of this share of the paper's value is large


class Verdict(StrEnum):
    AGREES = "agrees"
    SMALL_GAP = "small gap"
    LARGE_GAP = "large gap"
    TOO_FEW_RUNS = "too few runs"
    SETTING_UNKNOWN = "setting unknown"
    NOT_RUN = "not run yet"


@dataclass(frozen=True)
class Claim:
    """A row of a table. With neither a number nor a bound it is an addition of ours."""

    text: str
    number: str | None = None  # as printed, such as "≈ 0.71" or "0.40(2)"
    precision: float | None = None  # by default half the number's last digit
    source: str = ""  # of the precision, if it is not that digit
    above: float = -math.inf
    below: float = math.inf
    words: str | None = None  # what the paper says, if the bound is our reading of it
    runs: int | None = None  # the paper's, if it gives them
    unknown: bool = False  # the outcome hangs on a setting that the paper does not give

    @property
    def compared(self) -> bool:
        return self.number is not None or math.isfinite(self.above) or math.isfinite(self.below)

    @property
    def printed(self) -> str:
        """The number without the words and the error around it."""
        return re.findall(r"\d[\d./]*", self.number or "")[0]

    @property
    def value(self) -> float:
        return float(Fraction(self.printed))

    @property
    def rounding(self) -> float:
        if self.precision is not None:
            return self.precision
        return 0.5 * 10.0 ** int(Decimal(self.printed).as_tuple().exponent)

    def sampling(self, ours: Measured) -> float:
        """The paper's sampling error over ours, if its runs scatter as ours do."""
        known = self.runs and ours.runs and self.source != "stated"
        return math.sqrt((ours.runs or 0) / (self.runs or 1)) if known else 0.0

    def target(self, ours: Measured) -> float:
        """The paper's number, or the bound that is nearer to ours."""
        if self.number is not None:
            return self.value
        bounds = filter(math.isfinite, (self.above, self.below))
        return min(bounds, key=lambda bound: abs(ours.value - bound))

    def gap(self, ours: Measured) -> float:
        return ours.value - self.target(ours)

    def judge(self, ours: Measured | None) -> Verdict:
        if ours is None:
            return Verdict.NOT_RUN
        if self.unknown:
            return Verdict.SETTING_UNKNOWN
        if math.isnan(ours.value) or math.isnan(ours.margin):
            return Verdict.TOO_FEW_RUNS
        gap, large = abs(self.gap(ours)), LARGE * abs(self.target(ours))
        margin = ours.margin * math.hypot(1, self.sampling(ours))
        if self.number is not None:
            differs = gap > self.rounding + margin
            # An interval that could hide a large gap shows no agreement.
            agrees = ours.margin <= max(large, self.rounding)
        else:
            inside = self.above < ours.value < self.below
            differs = not inside and (gap > margin or margin == 0)
            agrees = inside and gap >= ours.margin
        if differs:
            return Verdict.SMALL_GAP if gap < large else Verdict.LARGE_GAP
        return Verdict.AGREES if agrees else Verdict.TOO_FEW_RUNS


@dataclass(frozen=True)
class Readings:
    """Some claims, measured again under other readings of the paper's method."""

    columns: dict[str, str]  # a claim's key, and its heading
    rows: dict[str, str]  # a reading's key, and what it is


def under(claim: str, reading: str) -> str:
    """The key of a claim's measurement under another reading."""
    return f"{claim}: {reading}"


@dataclass(frozen=True)
class Claims:
    """A file in claims/. Its texts are templates, like those of page/."""

    tables: dict[str, dict[str, Claim]]
    readings: dict[str, Readings]
    figures: dict[str, str]  # a picture's name, and its caption
    quoted: Sequence[str] = ()  # the paper's own settings: the only digits that texts may hold

    @classmethod
    def load(cls, path: Path) -> Self:
        given = tomllib.loads(path.read_text(encoding="utf-8"))
        tables = {
            name: {key: Claim(**claim) for key, claim in table.items()}
            for name, table in given.pop("tables").items()
        }
        readings = {name: Readings(**table) for name, table in given.pop("readings", {}).items()}
        return cls(tables, readings, **given)

    @property
    def by_key(self) -> dict[str, Claim]:
        return {key: claim for table in self.tables.values() for key, claim in table.items()}
