"""Getting `mpilv.run`'s observables ready: their names, and the shapes they return."""

from collections.abc import Iterable, Iterator

import numpy as np

from mpilv.base.errors import InputError, TaskFailed
from mpilv.base.stop_checks import check_for_stop
from mpilv.job.job import ExpandedJob
from mpilv.lattice.settings import AXES
from mpilv.record import OBSERVABLES
from mpilv.record.custom import Seen, dims_of, seen, value_of
from mpilv.record.fields import Fields
from mpilv.record.observable import Shapes, UserFunctions
from mpilv.runner.options import Functions
from mpilv.simulation.endings import EXACT_TIME, OUTCOMES
from mpilv.simulation.states import states, unrecorded

_OF_EVERY_FILE = "counts time species realization sites steps status checksum inputs snapshots"
_OF_A_RECORD = ("time", "samples", "sites", "count", "border", "realization")


def prepared(job: ExpandedJob, functions: Functions) -> list[UserFunctions]:
    """For each sweep point. The functions are tried once for each layout of the state."""
    known: dict[object, Shapes] = {}
    points = []
    for number, point in enumerate(job.each_point()):
        where = f" at sweep point {number}" * (job.points > 1)
        layout = point.lattice.shape, point.model.species_names, point.model.exclusive
        layout += (*point.model.field_types,)
        if layout not in known:
            known[layout] = _shapes(job, number, functions, where)
        points.append(UserFunctions(functions, known[layout], where))
    for name in functions:
        if len(axes := {len(shapes[name]) for shapes in known.values()}) > 1:
            fault = f"returns arrays of {min(axes)} and of {max(axes)} axes over the sweep"
            raise InputError(f"observables[{name!r}] {fault}; it must keep their number")
    _refuse_taken_names(job, points[0].shapes)
    return points


def states_of(
    job: ExpandedJob, point: int, realization: int, times: Iterable[int]
) -> Iterator[tuple[int, Seen] | None]:
    """With None at each pause."""
    for state in states(unrecorded(job.point(point), job.seed or 0, realization), times, seen):
        check_for_stop()
        yield state


def _shapes(job: ExpandedJob, number: int, functions: Functions, where: str) -> Shapes:
    """From a start. A function that fails there, and is not recorded there, gets a later state."""
    point, realization = job.point(number), job.realizations[0]
    first_time = next(point.record.custom.one_by_one(point.steps), 0)
    shapes: dict[str, tuple[int, ...]] = {}
    failure = None
    for time, state in filter(None, states_of(job, number, realization, sorted({0, first_time}))):
        at = f"at time {time} of realization {realization}{where}"
        for name in sorted(functions.keys() - shapes.keys()):
            try:
                shapes[name] = np.shape(value_of(name, functions[name], state, at))
            except TaskFailed as error:
                failure = error
        if len(shapes) == len(functions):
            return {name: shapes[name] for name in functions}
    assert failure
    raise InputError(str(failure)) from failure.__cause__


def _refuse_taken_names(job: ExpandedJob, shapes: Shapes) -> None:
    """Also those of records that this job lacks, by which the analysis would misread the file."""
    taken = {*_OF_EVERY_FILE.split(), *OUTCOMES, EXACT_TIME, *AXES, *job.axes}
    if job.code:
        taken.add("field_snapshots")
    taken.update(*(point.model.seasons() for point in job.each_point()))
    # Programs from before there were kernels may use the names of their records.
    for kind in (each for each in OBSERVABLES if job.code or each is not Fields):
        taken |= {f"{kind.NAME}_{ending}" for ending in _OF_A_RECORD} | set(kind.VARIABLES)
        taken.update(*(variable.dims for variable in kind.VARIABLES.values()))
    for name, shape in shapes.items():
        for used in (name, *dims_of(name, shape)):
            if used in taken:
                raise InputError(
                    f"observables cannot have the name {name!r}, since results.{used} means "
                    f"something else; call it 'my_{name}', say"
                )
            taken.add(used)
