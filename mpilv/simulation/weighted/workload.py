"""A job with `[rare]` as a workload."""

import functools
from collections.abc import Callable
from dataclasses import replace

from mpilv.base.errors import InputError
from mpilv.base.memory import available_memory, in_bytes
from mpilv.base.tasks import Layout, Slots, Task
from mpilv.base.team import Team
from mpilv.simulation.ensemble import Ensemble
from mpilv.simulation.plan import Plan
from mpilv.simulation.weighted.bins import most_in_a_row
from mpilv.simulation.weighted.task import (
    VARIABLES,
    Goal,
    WeightedEnsemble,
    coords_of,
    most_individuals,
)

_BYTES_BESIDE_A_LATTICE = 200


class WeightedEnsembles(Ensemble):
    def _plan(self, point: int) -> Plan:
        plan = super()._plan(point)
        plan.recording.coords, plan.recording.variables = coords_of(plan), VARIABLES
        return plan

    @functools.cached_property
    def _goal(self) -> Callable[[Plan], Goal]:
        return functools.lru_cache(maxsize=2)(Goal)

    def group_task(self, group: range, slots: Slots, team: Team) -> Task:
        plan, placement, (number,) = self._realizations(group)
        return WeightedEnsemble(self._goal(plan), placement, number, slots.slot(0))

    def timed_task(self, group: range, slots: Slots, clock: Callable[[], float]) -> Task:
        return self.group_task(group, slots, Team())

    def _lay_out(self) -> Layout:
        if self._walkers_bytes > (room := available_memory()):
            raise InputError(
                f"the walkers of one ensemble may need {in_bytes(self._walkers_bytes)} of memory, "
                f"and {in_bytes(room)} is free; lower rare.walkers, or use a smaller lattice.shape"
            )
        return replace(super()._lay_out(), variables=dict(VARIABLES), version=2)

    @functools.cached_property
    def _changing_values(self) -> list[str]:
        """Each walker has random seasons of its own, so those are not stored."""
        models = (point.model for point in self.job.each_point())
        random = {name for model in models for name, each in model.seasons().items() if each.random}
        return [name for name in super()._changing_values if name not in random]

    @functools.cached_property
    def _walkers_bytes(self) -> int:
        return max(map(_bytes_of, self._plans()))

    def memory(self, team_size: int) -> int:
        return super().memory(team_size) + self._walkers_bytes


def _bytes_of(plan: Plan) -> int:
    """A walker has a state in two buffers, which grow by doubling, and a position in each row."""
    engine, rare = plan.engine, plan.point.rare
    assert rare
    rows, stages = 2 * engine.species - 1, 2 ** sum(each.switches for each in plan.calendar.cycles)
    walkers = stages * rows * most_in_a_row(rare, most_individuals(plan, 8)) * rare.walkers
    state = engine.sites * engine.bytes_per_site + _BYTES_BESIDE_A_LATTICE
    return int(walkers * (3 * state + 8 * rows))
