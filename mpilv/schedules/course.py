"""What the cost of a sweep point's runs depends on: its engine, and how the runs go."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from mpilv.lattice.settings import Lattice
from mpilv.models.calendar import Calendar
from mpilv.models.model import Model

_CACHED_BYTES = 2**20


class Costed(Hashable, Protocol):
    """What costs ask of an `Engine`."""

    model: Model
    lattice: Lattice
    calendar: Calendar
    sites: int
    species: int
    site_rate: float
    pick_share: float
    draw_cost: float
    can_list: bool


class Activity(NamedTuple):
    """Of one lattice at one time."""

    individuals: float
    occupied: float  # sites
    changes: float  # of a site, in a step


@dataclass(frozen=True)
class Course:
    """Each array but `times` is for the stretches between those: see `Activity`."""

    times: np.ndarray
    alive: np.ndarray  # the share of runs that have neither stopped nor frozen
    individuals: np.ndarray
    occupied: np.ndarray
    changes: np.ndarray

    def total(self, per_step: np.ndarray | float, lanes: int = 1) -> float:
        """Over the steps for which any of so many runs goes on."""
        return float(np.sum(np.diff(self.times) * (1 - (1 - self.alive) ** lanes) * per_step))

    def draws(self, engine: Costed) -> np.ndarray | float:
        """Of a site in a step. Where individuals are picked, an empty site is drawn again."""
        per_site = engine.site_rate or self.individuals / np.maximum(self.occupied, 1)
        return engine.sites * engine.pick_share * per_site


def slowdown(lattice: Lattice, held_bytes: float) -> float:
    """Of a pick, as its geometry gets less regular and the lattice outgrows the caches."""
    geometry = 3.2 if lattice.network else 1.2 if lattice.irregular else 1
    return geometry * (1 + 0.35 * math.log2(1 + held_bytes / _CACHED_BYTES))
