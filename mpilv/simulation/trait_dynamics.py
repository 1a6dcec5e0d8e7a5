"""What `traits` needs on either schedule."""

import numpy as np

from mpilv.base.errors import MpilvError
from mpilv.base.memory import available_memory, in_bytes
from mpilv.job.point import Point
from mpilv.kernels import individuals
from mpilv.kernels.gaussians import ONE, draw_disorder
from mpilv.models.traits import Traits
from mpilv.simulation.calendar import Calendar
from mpilv.simulation.population import Dynamics, Population
from mpilv.simulation.start import Start

_MOST_NODES = 2**32 - 1
_FIX = "lower model.site_limit or the lattice's size, or split the lattice over more ranks"


class TraitDynamics(Dynamics):
    def __init__(self, point: Point, calendar: Calendar, start: Start) -> None:
        super().__init__(point, calendar, start)
        assert isinstance(point.model, Traits) and point.initial.efficacy is not None
        self.model = model = point.model
        self.efficacy = round(point.initial.efficacy * ONE)
        self.disorder_centre = round(getattr(model, model.disorder_on, 0.5) * ONE)
        disordered = {
            "predation": individuals.ON_PREDATION if model.site_weight else individuals.NOTHING,
            "birth": individuals.ON_BIRTH,
            "death": individuals.ON_DEATH,
        }[model.disorder_on]
        self.disordered = disordered if model.disorder else individuals.NOTHING
        chances = (model.birth, model.death, model.hop, model.site_weight)
        directions = 0 if point.lattice.well_mixed else 2 * len(self.shape)
        self.rates = np.array(
            [*(round(c * ONE) for c in chances), self.disordered, directions, model.site_limit]
        )
        self.most_per_site, self.ends_with_any_species = _MOST_NODES, True

    def disorder(self, population: Population) -> np.ndarray:
        rows = population.end - population.first + population.halo_rows
        values = np.empty(rows * self.row_sites if self.disordered else 0, np.uint32)
        if self.disordered:
            first, width = population.first * self.row_sites, self.model.disorder
            stream, key = population.stream, population.key
            draw_disorder(stream, key, first, self.sites, self.disorder_centre, width, values)
        return values


def require_room(size: int) -> None:
    if size > 2**24 and size > (room := available_memory()) / 2:
        raise MpilvError(f"the population has outgrown memory, with {in_bytes(room)} left; {_FIX}")


def grown(array: np.ndarray, length: int, used: int) -> np.ndarray:
    require_room(length * array.itemsize)
    larger = np.empty(length, array.dtype)
    larger[:used] = array[:used]
    return larger


def check_nodes(count: int) -> None:
    if count > _MOST_NODES:
        raise MpilvError(f"the population has outgrown what one rank can number; {_FIX}")
