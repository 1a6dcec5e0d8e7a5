"""All that the realizations of one sweep point share."""

import functools
import gc
from collections.abc import Sequence
from importlib import import_module

from mpilv.engines import driver_of
from mpilv.jit.streams import point_key, realization_key
from mpilv.job.point import Point
from mpilv.models.calendar import Calendar
from mpilv.record.observable import RecordContext, UserFunctions
from mpilv.record.plan import RecordingPlan
from mpilv.schedules.engine import Engine
from mpilv.schedules.schedule import Schedule
from mpilv.schedules.start import Start

_MOST_SITES_IN_GARBAGE = 2**22


class Plan:
    _sites_drawn = 0  # since garbage was last collected

    def __init__(
        self,
        point: Point,
        seed: int,
        realizations: Sequence[int],
        functions: UserFunctions | None = None,
    ) -> None:
        self.point, self.seed, name = point, seed, point.spec.name
        self.schedule: type[Schedule] = import_module(f"mpilv.schedules.{name}.schedule").SCHEDULE
        model, lattice, record = point.model, point.lattice, point.record
        self.calendar = Calendar(model.seasons(), point.steps)
        driver = driver_of(model, name)
        self.engine: Engine = driver(model, lattice, point.initial, self.calendar)
        masks, most = record.masks or {}, self.engine.most_per_site
        self.context = RecordContext(
            lattice, point.steps, model, masks, realizations, most, functions
        )
        self.recording = RecordingPlan(self.context, record)

    @functools.cached_property
    def key(self) -> bytes:
        return point_key(self.seed, self.point.stream_name())

    def of_realization(self, key: bytes, number: int) -> "Plan":
        """This one, unless each blocks sites of its own: engines and observables hold those."""
        if not self.point.lattice.dilution:
            return self
        # Their caches make cycles of a few large objects, which Python would leave for long.
        self._sites_drawn += self.point.lattice.sites
        if self._sites_drawn > _MOST_SITES_IN_GARBAGE:
            self._sites_drawn = 0
            gc.collect()
        point, context = self.point.diluted(realization_key(key, number)), self.context
        return Plan(point, self.seed, context.realizations, context.functions)

    @functools.cached_property
    def start(self) -> Start:
        return Start(self.point.lattice, self.point.model, self.point.initial)
