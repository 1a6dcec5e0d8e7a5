"""All that the realizations of one sweep point share."""

import functools
from collections.abc import Sequence

from mpilv.job.point import Point
from mpilv.kernels.streams import point_key
from mpilv.models.model import OnePerSite
from mpilv.models.seasonal import Seasonal
from mpilv.record.meter import Scene
from mpilv.record.programme import Programme
from mpilv.simulation.calendar import Calendar
from mpilv.simulation.many_per_site import CrowdDynamics
from mpilv.simulation.one_per_site import TableDynamics
from mpilv.simulation.population import Dynamics
from mpilv.simulation.start import Start
from mpilv.simulation.trait_chains import ChainDynamics
from mpilv.simulation.trait_herds import HerdDynamics


class Plan:
    def __init__(self, point: Point, seed: int, realizations: Sequence[int]) -> None:
        self.point, self.seed = point, seed
        scene = Scene(point.lattice.shape, point.steps, point.model, point.record, realizations)
        self.programme = Programme(scene)
        self.calendar = Calendar(point.model.seasons(), point.steps)

    @functools.cached_property
    def key(self) -> bytes:
        return point_key(self.seed, self.point.stream_name())

    @functools.cached_property
    def dynamics(self) -> Dynamics:
        kind: type[Dynamics]
        if isinstance(self.point.model, OnePerSite):
            kind = TableDynamics
        elif isinstance(self.point.model, Seasonal):
            kind = CrowdDynamics
        else:
            kind = ChainDynamics if self.point.lattice.tiled else HerdDynamics
        return kind(self.point, self.calendar, Start(self.point))

    def stops(self, lost: list[bool]) -> bool:
        """Whether a realization ends, given which species are extinct."""
        rule = self.point.stop
        if rule == "any" or self.dynamics.ends_with_any_species:
            return any(lost)
        if rule == "all_but_one":
            return any(lost) and lost.count(False) <= 1
        return rule != "never" and lost[self.point.model.species_names.index(rule)]
