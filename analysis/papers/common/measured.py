"""A value with its error, and the arithmetic that the papers' claims need."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy import stats

CONFIDENCE = 0.95
JACKKNIFE_GROUPS = 16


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

    def written(self, digits: int = 4) -> str:
        """To two digits of the error, or without one to `digits` digits."""
        if math.isnan(self.value):
            return "no estimate"
        if math.isinf(self.value):
            return "never"
        if not self.error > 0:
            return typeset(f"{self.value:.{digits}g}")
        decimals = max(0, 1 - math.floor(math.log10(self.error)))
        return typeset(f"{self.value:.{decimals}f} ± {self.error:.{decimals}f}")

    def __str__(self) -> str:
        return self.written()


def typeset(number: str) -> str:
    """With the signs and powers of print."""
    raised = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
    powers = re.sub(r"e([-+]\d+)", lambda m: f" × 10{str(int(m[1])).translate(raised)}", number)
    return powers.replace("-", "−")


def _fewer_runs(*parts: Measured) -> int | None:
    return min((part.runs for part in parts if part.runs is not None), default=None)


def each(estimate: xr.Dataset) -> list[Measured]:
    """The entries of an estimate that have a value."""
    flat = estimate[["value", "error", "low", "high", "runs"]].stack(entry=estimate["value"].dims)
    entries = [Measured.of(flat.isel(entry=place)) for place in range(flat.sizes["entry"])]
    return [entry for entry in entries if not math.isnan(entry.value)]


def largest(entries: list[Measured]) -> Measured:
    return max(entries, key=lambda entry: entry.value, default=Measured(math.nan, runs=0))


def smallest(entries: list[Measured]) -> Measured:
    return largest([entry * -1 for entry in entries]) * -1


def vertex(values: np.ndarray, top: int) -> float:
    """Where a parabola through a maximum and its two neighbours is highest."""
    before, peak, after = values[top - 1 : top + 2]
    return top + (before - after) / (2 * (before - 2 * peak + after))


def groups_of(runs: int) -> list[np.ndarray]:
    """Neighbouring runs, so that a large ensemble's bundles stay nearly whole."""
    return np.array_split(np.arange(runs), min(runs, JACKKNIFE_GROUPS))


def jackknife(samples: np.ndarray, statistic: Callable[[np.ndarray], Any] = float) -> Measured:
    """A smooth function of the mean over the first axis, which holds the runs."""
    groups = groups_of(len(samples))
    others = [statistic(np.delete(samples, group, axis=0).mean(axis=0)) for group in groups]
    error = float(np.std(others) * math.sqrt(len(groups) - 1))
    margin = error * stats.t.ppf((1 + CONFIDENCE) / 2, len(groups) - 1)
    return Measured(float(statistic(samples.mean(axis=0))), error, margin, len(samples))
