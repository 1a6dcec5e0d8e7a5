"""What `traits` needs on either schedule."""

from collections.abc import Iterator

import numpy as np

from mpilv.base.errors import MpilvError
from mpilv.base.memory import available_memory, in_bytes
from mpilv.base.rows import blocks
from mpilv.job.point import Point
from mpilv.kernels import herds
from mpilv.kernels.gaussians import ONE, draw_disorder
from mpilv.models.traits import Traits
from mpilv.simulation.calendar import Calendar
from mpilv.simulation.population import Dynamics, Population
from mpilv.simulation.start import Start

_DISORDERED = {"predation": herds.FROM_SITE, "death": herds.DEATH, "birth": herds.BIRTH}
_MOST_VALUES = 2**32 - 1
_FIX = "lower model.site_limit or the lattice's size, or split the lattice over more ranks"


class TraitDynamics(Dynamics):
    def __init__(self, point: Point, calendar: Calendar, start: Start) -> None:
        super().__init__(point, calendar, start)
        assert isinstance(point.model, Traits) and point.initial.efficacy is not None
        self.model = model = point.model
        self.efficacy = round(point.initial.efficacy * ONE)
        self.disorder_centre = round(getattr(model, model.disorder_on, 0.5) * ONE)
        self.disordered = bool(model.disorder) and (
            model.disorder_on != "predation" or model.site_weight > 0
        )
        self.site_weight = round(model.site_weight * ONE)
        chances = self.site_weight // 2, round(model.death * ONE), round(model.birth * ONE)
        directions = 0 if point.lattice.well_mixed else 2 * len(self.shape)
        others = round(model.hop * ONE), self.site_weight, directions, self.sites, model.site_limit
        self.rates = np.array([*chances, _DISORDERED[model.disorder_on], *others], np.int64)
        self.most_per_site, self.ends_with_any_species = _MOST_VALUES, True

    def disorder(self, population: Population) -> np.ndarray:
        """Each site's rate of birth or death, or its ζ η_S. Empty if sites do not differ."""
        rows = population.end - population.first + population.halo_rows
        values = np.empty(rows * self.row_sites if self.disordered else 0, np.uint32)
        if self.disordered:
            first, width = population.first * self.row_sites, self.model.disorder
            stream, key = population.stream, population.key
            draw_disorder(stream, key, first, self.sites, self.disorder_centre, width, values)
        if self.model.disorder_on == "predation":
            for first, end in blocks(0, len(values), 2**20):
                values[first:end] = values[first:end] * np.uint64(self.site_weight) // ONE
        return values


def by_species(values: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """The efficacies of those individuals."""
    is_prey = values >= herds.PREY_MARK
    yield herds.PREDATORS, values[~is_prey]
    yield herds.PREY, values[is_prey] - np.uint32(herds.PREY_MARK)


def require_room(size: int) -> None:
    if size > 2**24 and size > (room := available_memory()) / 2:
        raise MpilvError(f"the population has outgrown memory, with {in_bytes(room)} left; {_FIX}")


def grown(array: np.ndarray, length: int, used: int) -> np.ndarray:
    """A longer array with the same first values, which begins at a cache line."""
    check_length(length)
    require_room(length * array.itemsize)
    larger = np.zeros(length + 64 // array.itemsize, array.dtype)
    skipped = -larger.__array_interface__["data"][0] % 64 // array.itemsize
    larger = larger[skipped : skipped + length]
    larger[:used] = array[:used]
    return larger


def check_length(count: int) -> None:
    if count > _MOST_VALUES:
        raise MpilvError(f"the population has outgrown what one rank can number; {_FIX}")
