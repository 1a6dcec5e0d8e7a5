"""A paper's claim beside our measurement, and the rule that says whether they agree."""

import math
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, Self

import xarray as xr

AGREES, DIFFERS, UNDECIDED = "agrees", "differs", "undecided"
# An interval that reaches further than this share of the published value would agree with anything.
WIDEST = 0.2


@dataclass(frozen=True)
class Measured:
    """`margin` is half of a 95 % interval. What is solved and not sampled has no `runs`."""

    value: float
    error: float = 0.0
    margin: float = 0.0
    runs: int | None = None

    @classmethod
    def of(cls, estimate: xr.Dataset, labels: dict[str, Any] | None = None, **more: Any) -> Self:
        one = estimate.sel({**(labels or {}), **more})
        value, error, low, high = (one[name].item() for name in ("value", "error", "low", "high"))
        return cls(value, error, max(high - value, value - low), int(one["runs"].fillna(0).item()))

    def __mul__(self, factor: float) -> "Measured":
        size = abs(factor)
        return Measured(self.value * factor, self.error * size, self.margin * size, self.runs)

    def __abs__(self) -> "Measured":
        return replace(self, value=abs(self.value))

    def __sub__(self, other: "Measured") -> "Measured":
        """Errors add linearly, which is safe even if both come from the same runs."""
        error, margin = self.error + other.error, self.margin + other.margin
        return Measured(self.value - other.value, error, margin, _fewer_runs(self, other))

    def __truediv__(self, other: "Measured") -> "Measured":
        """Errors add in quadrature, so the two must come from different runs."""
        inverse = 1 / other.value if other.value else math.nan
        ratio = self.value * inverse
        error = math.hypot(self.error, ratio * other.error) * abs(inverse)
        margin = math.hypot(self.margin, ratio * other.margin) * abs(inverse)
        return Measured(ratio, error, margin, _fewer_runs(self, other))

    def percent_above(self, other: "Measured") -> "Measured":
        return (self / other - Measured(1)) * 100

    def __str__(self) -> str:
        if math.isnan(self.value):
            return "no estimate"
        if not self.error > 0:
            return f"{self.value:.6g}" if self.runs is None else f"{self.value:.4g}"
        decimals = max(0, 1 - math.floor(math.log10(self.error)))
        return f"{self.value:.{decimals}f} ± {self.error:.{decimals}f}"


def _fewer_runs(*parts: Measured) -> int | None:
    return min((part.runs for part in parts if part.runs is not None), default=None)


@dataclass(frozen=True)
class Claim:
    subject: str
    published: str
    ours: Measured
    verdict: str


def equals(subject: str, published: str, ours: Measured, error: float | None = None) -> Claim:
    """`published` starts with a number, good to `error` or else to half its last digit."""
    number = Decimal(published.split()[0].split("(")[0])
    value = float(number)
    if error is None:
        error = 0.5 * 10.0 ** int(number.as_tuple().exponent)
    gap = abs(ours.value - value) - error
    if gap > ours.margin:
        verdict = DIFFERS
    elif gap <= ours.margin <= WIDEST * abs(value):
        verdict = AGREES
    else:
        verdict = UNDECIDED
    return Claim(subject, published, ours, verdict)


def within(
    subject: str, published: str, ours: Measured, low: float = -math.inf, high: float = math.inf
) -> Claim:
    """The claim holds if our whole interval lies between `low` and `high`."""
    least, most = ours.value - ours.margin, ours.value + ours.margin
    if low <= least and most <= high:
        verdict = AGREES
    elif most < low or least > high:
        verdict = DIFFERS
    else:
        verdict = UNDECIDED
    return Claim(subject, published, ours, verdict)


def unstated(subject: str, published: str, ours: Measured) -> Claim:
    """A claim whose outcome hangs on a parameter that the paper does not give."""
    return Claim(subject, published, ours, UNDECIDED)


def aside(subject: str, ours: Measured) -> Claim:
    """A number that the paper does not give, but that explains the row above it."""
    return Claim(subject, "", ours, "")


def each(estimate: xr.Dataset) -> list[Measured]:
    """The entries of an estimate that have a value."""
    flat = estimate[["value", "error", "low", "high", "runs"]].stack(entry=estimate["value"].dims)
    entries = [Measured.of(flat.isel(entry=place)) for place in range(flat.sizes["entry"])]
    return [entry for entry in entries if not math.isnan(entry.value)]


def largest(entries: list[Measured]) -> Measured:
    return max(entries, key=lambda entry: entry.value, default=Measured(math.nan, runs=0))


def smallest(entries: list[Measured]) -> Measured:
    return largest([entry * -1 for entry in entries]) * -1


def table(claims: list[Claim]) -> str:
    lines = ["| Claim | Published | Ours | Runs | Verdict |", "|---|---|---|---|---|"]
    for claim in claims:
        runs = "" if claim.ours.runs is None else f"{claim.ours.runs:,}"
        verdict = f"**{DIFFERS}**" if claim.verdict == DIFFERS else claim.verdict
        lines.append(f"| {claim.subject} | {claim.published} | {claim.ours} | {runs} | {verdict} |")
    return "\n".join(lines)
