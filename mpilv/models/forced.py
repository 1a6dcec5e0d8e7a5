"""Models that exist only as equations, for surveys. None of them runs on a lattice.

`forced` is the smooth seasonal model of Swailem and Rucklidge, arXiv:2511.03521:

    ∂a/∂t = λ a (b − 1) + D_a ∇²a                κ(t) = κ0 + κ1 cos(ω0 t / n)
    ∂b/∂t = b (1 − κ (a + b) − λ a) + D_b ∇²b    λ(t) = (1 − α) Λ(κ0) + α Λ(κ(t))

with Λ(κ) = (1 − κ)/a* − κ. The square-wave model is the mean field of `seasonal`:

    ∂a/∂t = a (λ b − μ) + D_a ∇²a                ∂b/∂t = σ b (1 − (a + b)/K(t)) − λ a b + D_b ∇²b
"""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

from mpilv.models.cyclic import Cyclic
from mpilv.models.model import Model
from mpilv.models.seasons import Season, continuous_time, parse_season
from mpilv.schema.descriptions import described
from mpilv.schema.fields import Check, checks_together
from mpilv.schema.tables import (
    KeyProblem,
    NonNegative,
    Positive,
    Probability,
    Section,
    check_keys,
    each_value,
    inside_key,
    number,
    positive,
    required,
)

_DIFFUSION_HELP = (
    "D: one number, or a table with one for each species. It counts in `pde`, and in `floquet` "
    "at a wavenumber above 0."
)


def _diffusion(value: Any) -> float | dict[str, float]:
    if not isinstance(value, Mapping):
        return number(value, 0)
    return each_value({str(name): each for name, each in value.items()}, lambda d: number(d, 0))


Diffusion = Annotated[Any, Check(_diffusion, takes="a number from 0 up, or a table of those")]


class Diffusing(Model):
    """A model whose last field is `diffusion`."""

    @checks_together
    def _every_species_diffuses(self) -> Self:
        given = vars(self)["diffusion"]
        if isinstance(given, dict):
            with inside_key("diffusion"):
                check_keys(given, self.species_names, "is not a species")
                for name in self.species_names:
                    required(given, name, float, "give every species one")
        return self

    @property
    def diffusion_constants(self) -> list[float]:
        given = vars(self)["diffusion"]
        return [given[name] if isinstance(given, dict) else given for name in self.species_names]


class Forced(Diffusing):
    kind: str = "forced"
    crowding: NonNegative = described(0.25, "κ0: the mean of the inverse capacity.")
    forcing: NonNegative = described(0.1, "κ1: the amplitude of the inverse capacity.")
    period_ratio: Positive = described(0.7, "n: the forcing's period over the natural one.")
    tracking: Probability = described(
        1.0, "α: 1 keeps (a*, 1) an equilibrium, 0 keeps the predation rate constant."
    )
    predator_equilibrium: Positive = described(
        1.0, "a*: the predators' equilibrium, in units of the prey's."
    )
    diffusion: Diffusion = described(1.0, _DIFFUSION_HELP)


def _level(value: Any) -> float:
    return math.inf if value == math.inf or value == "inf" else positive(value)


Level = Annotated[float, Check(_level, takes="a number above 0, or `inf`")]


class TwoSeasons(Section):
    low: Level = described(..., "K in the first season.")
    high: Level = described(..., "K in the second.")
    period: Positive | None = described(
        None, "The length of both together. It is split exactly in half."
    )
    low_steps: Positive | None = described(None, "The first season's length, in place of `period`.")
    high_steps: Positive | None = described(None, "The second season's length, beside `low_steps`.")

    def season(self) -> Season:
        if self.period and not (self.low_steps or self.high_steps):
            return Season((self.low, self.high), (self.period / 2, self.period / 2))
        if self.low_steps and self.high_steps and not self.period:
            return Season((self.low, self.high), (self.low_steps, self.high_steps))
        raise ValueError("needs either period, or low_steps and high_steps")


def _capacity(value: Any) -> Season:
    """Unlike on a lattice, nothing is whole, and equal levels keep their period."""
    if isinstance(value, Season):
        return value
    if isinstance(value, Mapping):
        for key in ("random", "choices", "draw"):
            if key in value:
                raise KeyProblem(key, "has no place in a deterministic model; leave it out")
        if "series" in value:
            with continuous_time(True):
                return parse_season(value, _level)
        return TwoSeasons.from_table(value).season()
    if not isinstance(value, list | tuple):
        return Season((_level(value),))
    if not value or any(not isinstance(s, list | tuple) or len(s) != 2 for s in value):
        raise ValueError("as a list must hold [length, value] pairs, such as [[50, 1], [20, 8]]")
    return Season(tuple(_level(v) for _, v in value), tuple(positive(n) for n, _ in value))


_PAPERS_CAPACITY: Any = {"low": 1, "high": 10, "period": 100}


class SquareWave(Diffusing):
    kind: str = "seasonal"
    birth: NonNegative = described(0.1, "σ: the prey's birth rate.")
    death: NonNegative = described(0.1, "μ: the predators' death rate.")
    predation: NonNegative = described(0.1, "λ: the predation rate.")
    capacity: Annotated[Season, Check(_capacity)] = described(
        _PAPERS_CAPACITY,
        "K: a number (`inf` is the classic model), `{ low, high, period }`, `[[length, K], "
        "…]`, or a `series`. Neither K nor the lengths need be whole.",
        takes="a number above 0 or `inf`, or a cycle of those",
    )
    diffusion: Diffusion = described(1.0, _DIFFUSION_HELP)

    def seasons(self) -> dict[str, Season]:
        return {"capacity": self.capacity}


class DiffusingCyclic(Cyclic, Diffusing):
    diffusion: Diffusion = described(1.0, _DIFFUSION_HELP)
