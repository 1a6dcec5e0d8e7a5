"""The limits and the cost of the events schedule."""

from collections.abc import Sequence

import numpy as np

from mpilv.lattice.settings import Lattice
from mpilv.schedules.course import Costed, Course
from mpilv.schedules.spec import Setting, Spec


class EventsSpec(Spec):
    continuous = pilots = takes_walkers = True

    def default_rank(self, lattice: Lattice) -> int:
        return 1

    def may_be_chosen(self, settings: Sequence[Setting]) -> bool:
        """A step of one pick for each individual that it began with keeps another time."""
        return not (settings[0].model.exclusive and settings[0].model.COUNTS_INDIVIDUALS)

    def cost(self, engine: Costed, course: Course, lanes: int) -> float:
        lattice = engine.lattice
        degree = len(lattice.offsets) or 8
        listed = np.minimum(3 * course.occupied, engine.sites)
        visit = 2.5e-8 * (1 + 0.1 * np.log2(1 + listed / 2**15))  # to one site
        visit *= engine.draw_cost
        # An event visits the neighbours of the sites that it changes, and a new season all sites.
        turns = sum(len(cycle.ends) / cycle.ends[-1] for cycle in engine.calendar.cycles)
        per_step = visit * (course.changes * (degree + 3) / 2 + turns * listed * 1.5) + 4e-8
        return 3e-4 + 5 * float(visit[0] * listed[0]) + course.total(per_step)


SPEC = EventsSpec
