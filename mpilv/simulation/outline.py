"""What a file's layout and a run's resources need to know of sweep points.

Most points of a large sweep differ only in rates, which change neither. One plan serves them all.
"""

import math
from collections.abc import Collection, Iterator

import numpy as np

from mpilv.base.tasks import Constant, Variable
from mpilv.job import ExpandedJob
from mpilv.simulation.plan import Plan

# On a larger lattice, even the bytes that a rate or a density adds to a site may matter.
_MOST_ALIKE_SITES = 2**20
_RATES = ("model", "initial")


def alike_points(job: ExpandedJob, stored_seasons: Collection[str]) -> list[list[int]]:
    """The points' numbers, in sets that have one `Outline`."""
    sets: dict[object, list[int]] = {}
    for number, point in enumerate(job.each_point()):
        model, swept = point.model, job.swept_values(number).values()
        seasons = model.seasons() if stored_seasons else {}
        key = (
            number * (point.lattice.sites > _MOST_ALIKE_SITES or point.rare is not None),
            *(repr(value) for value in swept if type(value) not in (int, float)),
            *(_mark(value) for name, value in vars(point).items() if name not in _RATES),
            *(_mark(each) for each in (model.landscape, *map(seasons.get, stored_seasons))),
            model.species_names,
            point.initial.most_per_site,
        )
        sets.setdefault(key, []).append(number)
    return list(sets.values())


def _mark(value: object) -> object:
    """Equal only for equal values. One that holds a dict cannot be hashed, and stands alone."""
    try:
        hash(value)
    except TypeError:
        return id(value)
    return value


class Outline:
    def __init__(self, plan: Plan, numbers: list[int], stored_seasons: Collection[str]) -> None:
        recording, engine, self.numbers = plan.recording, plan.engine, numbers
        self.coords, self.time_dims = recording.coords, recording.time_dims
        self.variables = recording.variables | {
            name: Variable(("time",), "float64", _season_description(name))
            for name, season in plan.calendar.seasons.items()
            if season.random and "time" in self.coords
        }
        self.constants = dict(_constants(plan, stored_seasons))
        # The readers of 1 would round those times up, or take an extinct species for absent.
        self.version = 2 if plan.calendar.changes_within_steps or plan.point.extinct_below else 1
        # The bytes that a team shares, and those that each member adds.
        self.shared_bytes, self.own_bytes = _sizes(plan)
        halo = max((each.halo for each in recording.observables), default=0)
        self.largest_team = plan.schedule.largest_team(engine, halo)


def _constants(plan: Plan, stored_seasons: Collection[str]) -> Iterator[tuple[str, Constant]]:
    yield "sites", Constant((), np.array(plan.point.lattice.open_sites), "lattice sites")
    yield "steps", Constant((), np.array(plan.point.steps), "steps asked for")
    for observable in plan.recording.observables:
        yield from observable.constants().items()
    if (times := plan.recording.coords.get("time")) is None:
        return
    calendar = plan.calendar
    for name in stored_seasons:
        if name in calendar.seasons:
            levels = calendar.recorded(name, calendar.fixed_phases(times), times)
            yield name, Constant(("time",), levels, _season_description(name))


def _season_description(name: str) -> str:
    return f"{name} during the step that starts at this time"


def _sizes(plan: Plan) -> tuple[float, float]:
    engine, observables = plan.engine, plan.recording.observables
    shared, own = plan.schedule.memory(engine)
    for more_shared, more_own in (each.memory() for each in observables):
        shared, own = shared + more_shared, own + more_own
    kept = plan.point.spec.lanes * sum(each.kept_lattices for each in observables)
    per_copy = 1 if engine.most_per_site == 1 else min(8, engine.bytes_per_site)
    shared += engine.link_bytes + engine.sites * kept * per_copy
    return shared, own + 32 * math.prod(engine.lattice.shape[1:])
