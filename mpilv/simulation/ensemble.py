"""An ensemble as a workload: the union of its points' layouts, and its realizations."""

import functools
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from mpilv.base.errors import InputError
from mpilv.base.memory import available_memory, in_bytes
from mpilv.base.tasks import Constant, Layout, Slots, Task, Variable, Workload, fill_value
from mpilv.base.team import Team
from mpilv.job import ExpandedJob
from mpilv.job.point import Point
from mpilv.record import OBSERVABLES
from mpilv.record.observable import Placement, UserFunctions
from mpilv.simulation.endings import CONTINUOUS_OUTCOMES, OUTCOMES, STATUSES
from mpilv.simulation.outline import Outline, alike_points
from mpilv.simulation.plan import Plan
from mpilv.simulation.realization import Realizations
from mpilv.simulation.timed import TimedRealizations

_WORKING_BYTES = 2**25  # blocks of rows, tables and the like


class Ensemble(Workload):
    def __init__(
        self,
        job: ExpandedJob,
        layout: Layout | None = None,
        functions: Sequence[UserFunctions] = (),
    ) -> None:
        """Other ranks are handed the `layout`, and so never look at points they do not run."""
        self.job, self.functions = job, functions
        self.plan = functools.lru_cache(maxsize=2)(self._plan)
        self.placement = functools.lru_cache(maxsize=2)(self._placement)
        self.widest_group = job.point(0).spec.lanes
        self.layout = layout or self._lay_out()

    def _plan(self, point: int) -> Plan:
        functions = self.functions[point] if self.functions else None
        return Plan(self.job.point(point), self.job.seed or 0, self.job.realizations, functions)

    def _plans(self) -> Iterator[Plan]:
        """One for each set of alike points."""
        return (self.plan(numbers[0]) for numbers in self._alike)

    @functools.cached_property
    def _alike(self) -> list[list[int]]:
        return alike_points(self.job, self._changing_values)

    @functools.cached_property
    def _outlines(self) -> list[Outline]:
        """Plans may be large, so each is made once, and only this is kept of it."""
        outlines = []
        for numbers in self._alike:
            if len(numbers) > 1:
                self.plan(numbers[-1])  # What an engine refuses shows at one end of a range.
            outlines.append(Outline(self.plan(numbers[0]), numbers, self._changing_values))
        return outlines

    def _placement(self, point: int) -> Placement:
        return Placement(self.plan(point).recording.coords, self.layout)

    def group(self, number: int) -> range:
        if self.widest_group == 1:
            return super().group(number)
        realizations, width = self.job.realizations, self.widest_group
        point, position = divmod(number, len(realizations))
        lowest = realizations[position] // width * width
        first, end = (bisect_left(realizations, n) for n in (lowest, lowest + width))
        own = self.job.realizations_at(point)
        first, end = (first, min(end, own)) if position < own else (max(first, own), end)
        return range(point * len(realizations) + first, point * len(realizations) + end)

    def group_task(self, group: range, slots: Slots, team: Team) -> Task:
        return Realizations(*self._realizations(group), slots, team)

    def timed_task(self, group: range, slots: Slots, clock: Callable[[], float]) -> Task:
        return TimedRealizations(clock, *self._realizations(group), slots, Team())

    def _realizations(self, group: range) -> tuple[Plan, Placement, Sequence[int]]:
        point, position = divmod(group.start, len(self.job.realizations))
        numbers = self.job.realizations[position : position + len(group)]
        return self.plan(point), self.placement(point), numbers

    def _lay_out(self) -> Layout:
        job = self.job
        points = [job.point(numbers[0]) for numbers in self._alike]
        _check_times(points, len(job.realizations) * job.points)
        coords: dict[str, np.ndarray] = {}
        variables = OUTCOMES | (CONTINUOUS_OUTCOMES if job.point(0).spec.continuous else {})
        version = 2 if job.round else 1  # The readers of 1 would take the first round for the file.
        for outline in self._outlines:
            version = max(version, outline.version)
            for dim, labels in outline.coords.items():
                coords[dim] = _union(coords[dim], labels) if dim in coords else labels
            for name, variable in outline.variables.items():
                variables[name] = _wider(variables.get(name, variable), variable)
        for key, dim in outline.time_dims.items():
            if not len(coords[dim]):
                raise InputError(f"record.{key} has no time within the run; change it, or steps")
        coords = {**job.axes, "realization": job.realization_labels(), **coords}
        return Layout((*job.axes, "realization"), coords, STATUSES, variables, version=version)

    def constants(self) -> dict[str, Constant]:
        layout, merged = self.layout, {}
        axes = layout.task_dims[:-1]
        for outline in self._outlines:
            placement = Placement(outline.coords, layout)
            for name, own in outline.constants.items():
                if name in layout.variables or name in axes:
                    continue
                shape, dtype = layout.shape(own.dims), own.values.dtype
                if name not in merged:
                    values = np.full(layout.shape(axes) + shape, fill_value(dtype), dtype)
                    merged[name] = Constant(axes + own.dims, values, own.description)
                padded = np.full(shape, fill_value(dtype), dtype)
                padded[placement.index(own.dims)] = own.values
                merged[name].values.reshape(self.job.points, *shape)[outline.numbers] = padded
        return merged

    @functools.cached_property
    def _changing_values(self) -> list[str]:
        names = set()
        for model in (point.model for point in self.job.each_point()):
            names |= {name for name, season in model.seasons().items() if not season.constant}
            names.update(model.ALWAYS_STORED)
        return sorted(names)

    def memory(self, team_size: int) -> int:
        most = max(each.shared_bytes / team_size + each.own_bytes for each in self._outlines)
        return int(most) + _WORKING_BYTES

    def largest_team(self) -> tuple[int, str]:
        return min(each.largest_team for each in self._outlines)

    def useful_team(self) -> int:
        useful = max(plan.schedule.useful_team(plan.engine) for plan in self._plans())
        return min(useful, self.largest_team()[0])


def _union(labels: np.ndarray, more: np.ndarray) -> np.ndarray:
    if np.array_equal(labels[: len(more)], more):
        return labels
    if labels.dtype == object:
        return np.array(list(dict.fromkeys([*labels, *more])), dtype=object)
    return np.union1d(labels, more)


def _wider(first: Variable, second: Variable) -> Variable:
    """One that holds both, where a sweep changes the number of axes or how full a site gets."""
    if first == second:
        return first
    dims = max(first.dims, second.dims, key=len)
    return replace(first, dims=dims, dtype=np.promote_types(first.dtype, second.dtype).name)


def _check_times(points: list[Point], tasks: int) -> None:
    """Before any array of that length is made."""
    room = available_memory()
    if 32 * tasks > room:
        raise InputError(f"realizations is too large: {in_bytes(room)} of memory cannot list them")
    for point in points:
        steps, record = point.steps, point.record
        settings = {each.KEY: getattr(record, each.KEY) for each in OBSERVABLES}
        for key, times in ({record.counts_key: record.count_times} | settings).items():
            if not times or 64 * times.how_many(steps) <= room:
                continue
            fix = "record.every = 0 keeps no time series" if key == "every" else "record less often"
            raise InputError(
                f"record.{key} asks for {times.how_many(steps):.3g} samples of each "
                f"realization, more than {in_bytes(room)} of memory holds; {fix}"
            )
