"""Rate equations: what the mean field of any model gives an integrator."""

import heapq
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import accumulate, count

import numpy as np

from mpilv.base.wording import shortened
from mpilv.models.formula import Count
from mpilv.models.initial import Initial
from mpilv.models.model import Model, OnePerSite
from mpilv.models.reactions import NO_MEAN_FIELD, Reactions
from mpilv.models.seasons import Season
from mpilv.models.traits import Traits
from mpilv.theory import predator_prey as pp

Levels = Mapping[str, float]


def without_mean_field(model: Model) -> tuple[str, str] | None:
    """The key that leaves a model without one, and why."""
    if not isinstance(model, pp.PredatorPrey | OnePerSite | Reactions | Traits):
        return "model.kind", f"is {model.kind!r}, for which no mean field is known"
    for formula in model.formulas() if isinstance(model, OnePerSite) else ():
        if any(isinstance(v, Count) and not v.is_share for v in formula.variables):
            fault = "a well-mixed site has countless neighbours, so n(…) has no mean field"
            fix = "write 4 * q(…) or the like"
            return "model.rules", f'has "{shortened(formula.rule)}", but {fault}; {fix}'
    for key, rate in model.keyed_rates().items():
        if any(season.random for season in rate.seasons(key).values()):
            return key, "switches at random, which no mean field can do; give fixed seasons"
        if rate.by_site or (rate.by_class and not model.exclusive):
            fix = "give a number" + ", or one for each class" * model.exclusive
            return key, f"differs from place to place, as this model's mean field cannot; {fix}"
    if isinstance(model, Reactions) and model.capacity:
        return "model.capacity", NO_MEAN_FIELD
    return None


class Rates(ABC):
    """The equations during one season."""

    # Whether some rate is so fast that explicit steps would crawl.
    stiff = False
    # Densities below this need no relative accuracy.
    negligible = 1e-18

    @abstractmethod
    def change(self, time: float, state: np.ndarray) -> np.ndarray:
        """The state's time derivative."""

    @abstractmethod
    def jacobian(self, time: float, state: np.ndarray) -> np.ndarray: ...

    def fault(self, state: np.ndarray) -> str | None:
        """Why the equations mean nothing at that state, if they do not."""
        return None


@dataclass(frozen=True)
class LotkaVolterra(Rates):
    """d ln x/dt = M (1, x), with M = `mean` + `wave` cos(ω t). No density ever changes its sign."""

    mean: np.ndarray
    wave: np.ndarray | None = None
    frequency: float = 0.0

    def matrix(self, time: float) -> np.ndarray:
        if self.wave is None:
            return self.mean
        return self.mean + self.wave * math.cos(self.frequency * time)

    def matrices(self, times: np.ndarray) -> np.ndarray:
        wave = 0.0 * self.mean if self.wave is None else self.wave
        return self.mean + wave * np.cos(self.frequency * times)[:, None, None]

    def per_capita(self, time: float, state: np.ndarray) -> np.ndarray:
        matrix = self.matrix(time)
        return matrix[:, 0] + matrix[:, 1:] @ state

    def change(self, time: float, state: np.ndarray) -> np.ndarray:
        return state * self.per_capita(time, state)

    def jacobian(self, time: float, state: np.ndarray) -> np.ndarray:
        return np.diag(self.per_capita(time, state)) + state[:, None] * self.matrix(time)[:, 1:]


class Equations(ABC):
    """A state may resolve more than the species: places, or efficacies."""

    model: Model

    @abstractmethod
    def rates(self, levels: Levels) -> Rates:
        """While each of `seasons` has the given level."""

    @property
    def seasons(self) -> dict[str, Season]:
        return self.model.seasons()

    def start(self, initial: Initial) -> np.ndarray:
        return np.array([initial.densities[name] for name in self.model.species_names], float)

    def densities(self, states: np.ndarray) -> np.ndarray:
        """The species' densities, along the last axis."""
        return states

    def stretches(self) -> Iterator[tuple[float, dict[str, float]]]:
        """Without end: the time at which some level next switches, and the levels until then."""
        seasons = self.seasons
        levels = {name: season.levels[0] for name, season in seasons.items()}
        switches = (_switches(name, s) for name, s in seasons.items() if not s.constant)
        now = 0.0
        for time, name, level in heapq.merge(*switches):
            if time > now:
                yield time, dict(levels)
            now, levels[name] = time, level
        yield math.inf, levels


def _switches(name: str, season: Season) -> Iterator[tuple[float, str, float]]:
    ends = list(accumulate(season.lengths))
    for cycle in count():
        for end, level in zip(ends, season.levels[1:] + season.levels[:1], strict=True):
            yield cycle * ends[-1] + end, name, level


class PredatorPreyEquations(Equations):
    def __init__(self, model: pp.PredatorPrey) -> None:
        self.model = model
        self.table = pp.season_table(model)
        self._capacity: Season | None = getattr(model, "capacity", None)

    def rates(self, levels: Levels) -> LotkaVolterra:
        row = self.table[self._capacity.levels.index(levels["capacity"]) if self._capacity else 0]
        mean = _matrix(*row[pp.BIRTH : pp.DEATH_WAVE])
        if not row[pp.DEATH_WAVE :].any():
            return LotkaVolterra(mean)
        return LotkaVolterra(mean, _matrix(0.0, *row[pp.DEATH_WAVE :]), row[pp.FREQUENCY])


def _matrix(birth: float, death: float, predation: float, crowding: float) -> np.ndarray:
    return np.array([[-death, 0, predation], [birth, -crowding - predation, -crowding]])
