"""The limits and the cost of the bundled schedule."""

import math
from collections.abc import Sequence

from mpilv.schedules.course import Costed, Course, slowdown
from mpilv.schedules.spec import Refusal, Setting, Spec

_FITS_ANY_RANK = 2**24  # sites, of about 40 bytes each


class BundledSpec(Spec):
    lanes = 32
    most_sites = 2**27

    def refusal(self, setting: Setting) -> Refusal | None:
        if setting.lattice.by_list:
            return Refusal("lattice.neighbours", "has offsets or weights")
        if setting.lattice.dilution:  # Lanes share their geometry.
            return Refusal("lattice.blocked", "is drawn for each realization")
        return super().refusal(setting)

    def may_be_chosen(self, settings: Sequence[Setting]) -> bool:
        return all(setting.lattice.sites <= _FITS_ANY_RANK for setting in settings)

    def cost(self, engine: Costed, course: Course, lanes: int) -> float:
        from mpilv.schedules.bundled.schedule import pick_costs

        # Lanes in different seasons go through a step in turn.
        seasons = math.prod(cycle.stages for cycle in engine.calendar.cycles if cycle.random)
        turns = seasons * (1 - (1 - 1 / seasons) ** lanes)
        pick = 4e-9 * turns * slowdown(engine.lattice, engine.sites * self.lanes)
        picks = course.draws(engine) * pick_costs(engine, tuple(course.times.tolist()))
        per_step = picks * pick + engine.sites * engine.species * 1e-10 + 1e-6
        return 8e-4 + 1e-9 * engine.sites * self.lanes + course.total(per_step, lanes)


SPEC = BundledSpec
