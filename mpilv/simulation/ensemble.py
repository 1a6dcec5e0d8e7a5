"""An ensemble as a workload: the union of its points' layouts, and its realizations."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from mpilv.base.errors import InputError
from mpilv.base.memory import available_memory, in_bytes
from mpilv.base.tasks import Constant, Layout, Slot, Task, Variable, Workload, fill_value
from mpilv.base.team import Team
from mpilv.job import ExpandedJob
from mpilv.job.point import Point
from mpilv.record import snapshots
from mpilv.record.programme import METERS
from mpilv.record.settings import AXES
from mpilv.simulation.plan import Plan
from mpilv.simulation.realization import OUTCOMES, STATUSES, Realization

_WORKING_BYTES = 2**25  # blocks of rows, tables and the like


class Ensemble(Workload):
    def __init__(self, job: ExpandedJob, layout: Layout | None = None) -> None:
        """Other ranks are handed the `layout`, and so never look at points they do not run."""
        self.job = job
        self.plan = functools.lru_cache(maxsize=2)(self._plan)
        self.layout = layout or self._lay_out()

    def _plan(self, point: int) -> Plan:
        return Plan(self.job.point(point), self.job.seed or 0, self.job.realizations)

    def _plans(self) -> Iterator[Plan]:
        return map(self.plan, range(self.job.points))

    def task(self, number: int, slot: Slot, team: Team) -> Task:
        point, position = divmod(number, len(self.job.realizations))
        realization = self.job.realizations[position]
        return Realization(self.plan(point), self.layout, realization, slot, team)

    def _lay_out(self) -> Layout:
        job = self.job
        _check_times([job.point(number) for number in range(job.points)], len(job.realizations))
        coords: dict[str, np.ndarray] = {}
        variables, most_per_site = dict(OUTCOMES), 0
        for plan in self._plans():
            for dim, labels in plan.programme.coords.items():
                coords[dim] = _union(coords[dim], labels) if dim in coords else labels
            variables |= plan.programme.variables
            for name, season in plan.calendar.seasons.items():
                if season.random and "time" in coords:
                    variables[name] = Variable(("time",), "float64", _season_description(name))
            most_per_site = max(most_per_site, plan.dynamics.most_per_site)
        if plan.programme.snapshots:
            axes = [axis for axis in AXES if axis in coords]
            variables[snapshots.NAME] = plan.programme.snapshots.variable(axes, most_per_site)
        for key, dim in [(m.KEY, f"{m.NAME}_time") for m in METERS] + [
            ("snapshots", snapshots.TIME)
        ]:
            if dim in coords and not len(coords[dim]):
                raise InputError(f"record.{key} has no time within the run; change it, or steps")
        coords = {**job.axes, "realization": job.realization_labels(), **coords}
        return Layout((*job.axes, "realization"), coords, STATUSES, variables)

    def constants(self) -> dict[str, Constant]:
        layout, merged = self.layout, {}
        axes = layout.task_dims[:-1]
        for number, plan in enumerate(self._plans()):
            where: Any = np.unravel_index(number, layout.shape(axes))
            for name, own in self._constants_of(plan):
                if name not in merged:
                    fill = fill_value(own.values.dtype)
                    values = np.full(layout.shape(axes + own.dims), fill, own.values.dtype)
                    merged[name] = Constant(axes + own.dims, values, own.description)
                merged[name].values[(*where, ...)][plan.programme.index(layout, own.dims)] = (
                    own.values
                )
        return merged

    def _constants_of(self, plan: Plan) -> Iterator[tuple[str, Constant]]:
        yield "sites", Constant((), np.array(plan.point.lattice.sites), "lattice sites")
        if "steps" not in self.job.axes:  # Else that axis has them.
            yield "steps", Constant((), np.array(plan.point.steps), "steps asked for")
        for meter in plan.programme.meters:
            yield from meter.constants().items()
        times, calendar = plan.programme.coords.get("time"), plan.calendar
        for name in self._changing_values if times is not None else ():
            if name in calendar.seasons and name not in self.layout.variables:
                levels = calendar.levels(name).astype(float)[calendar.fixed_phases(times)]  # type: ignore[arg-type]
                yield name, Constant(("time",), levels, _season_description(name))

    @functools.cached_property
    def _changing_values(self) -> list[str]:
        seasons = (self.job.point(number).model.seasons() for number in range(self.job.points))
        return sorted(
            {n for each in seasons for n, s in each.items() if n == "capacity" or not s.constant}
        )

    @functools.cached_property
    def _sizes(self) -> set[tuple[float, float]]:
        """For each point, the bytes that a team shares and those that each member adds."""
        sizes = set()
        for plan in self._plans():
            dynamics = plan.dynamics
            kept = sum(meter.kept_lattices for meter in plan.programme.meters)
            per_copy = 1 if dynamics.most_per_site == 1 else min(8, dynamics.bytes_per_site)
            halo = 3 * dynamics.tiling.halo_rows * dynamics.row_sites if dynamics.tiling else 0
            shared = dynamics.sites * (dynamics.bytes_per_site + kept * per_copy)
            sizes.add((shared, halo * dynamics.bytes_per_site + 32 * dynamics.row_sites))
        return sizes

    def memory(self, team_size: int) -> int:
        return int(max(shared / team_size + own for shared, own in self._sizes)) + _WORKING_BYTES

    def largest_team(self) -> tuple[int, str]:
        limits = []
        for plan in self._plans():
            if not (tiling := plan.dynamics.tiling):
                return 1, 'only a job with lattice.schedule = "tiled" can be split'
            side = tiling.shape[0]
            fewer = "a smaller lattice.tile, or a longer first side"
            limits.append((tiling.bands, f"each needs two rows of tiles; more need {fewer}"))
            if halo := max((meter.halo for meter in plan.programme.meters), default=0):
                ranks = tiling.bands // -(-halo * tiling.bands // side)
                limits.append(
                    (ranks, "each needs as many rows as record.correlations.max_distance")
                )
        return min(limits)


def _union(labels: np.ndarray, more: np.ndarray) -> np.ndarray:
    if np.array_equal(labels[: len(more)], more):
        return labels
    if labels.dtype == object:
        return np.array(list(dict.fromkeys([*labels, *more])), dtype=object)
    return np.union1d(labels, more)


def _season_description(name: str) -> str:
    return f"{name} during the step that starts at this time"


def _check_times(points: list[Point], realizations: int) -> None:
    """Before any array of that length is made."""
    record, steps, room = points[0].record, max(p.steps for p in points), available_memory()
    if 32 * realizations * len(points) > room:
        raise InputError(f"realizations is too large: {in_bytes(room)} of memory cannot list them")
    settings = {m.KEY: getattr(record, m.KEY) for m in (*METERS, snapshots.Snapshots)}  # type: ignore[attr-defined]
    for key, times in ({"every": record.counts} | settings).items():
        if times and 64 * times.at_most(steps) > room:
            fix = "record.every = 0 keeps no time series" if key == "every" else "record less often"
            raise InputError(
                f"record.{key} asks for {times.at_most(steps) - 1:.3g} samples of each "
                f"realization, more than {in_bytes(room)} of memory holds; {fix}"
            )
