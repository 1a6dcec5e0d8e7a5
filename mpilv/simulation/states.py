"""One realization in this process, with its states handed to the caller rather than to a file."""

from collections.abc import Callable, Generator, Iterable
from typing import Any

import numpy as np

from mpilv.base.errors import InputError
from mpilv.base.memory import available_memory, in_bytes
from mpilv.base.tasks import ArraySlots, Layout
from mpilv.base.team import Team
from mpilv.job.point import Point
from mpilv.record.gathering import state_bytes, whole_state
from mpilv.record.observable import Placement, RecordContext, View
from mpilv.record.settings import RecordSettings
from mpilv.simulation.endings import FINISHED, OUTCOMES, STATUSES
from mpilv.simulation.plan import Plan
from mpilv.simulation.realization import Realizations

TimedState = tuple[int, np.ndarray]


def silent(point: Point) -> Point:
    return point.unchecked_copy(record=RecordSettings(every=0))


def unrecorded(point: Point, seed: int, realization: int) -> Plan:
    """A plan for `states`. It is refused if the lattice does not fit this process."""
    plan = Plan(silent(point), seed, [realization])
    needed = sum(plan.schedule.memory(plan.engine)) + state_bytes(plan.context)
    if needed > (room := available_memory()):
        raise InputError(
            f"handing whole states to Python needs {in_bytes(needed)} of memory in one process, "
            f"and {in_bytes(room)} is free; use a smaller lattice.shape, or the [record] keys"
        )
    return plan


def lone_task(plan: Plan, realization: int) -> Realizations:
    """For a `silent` point."""
    layout = Layout((), plan.recording.coords, STATUSES, OUTCOMES)
    placement = Placement(layout.coords, layout)
    return Realizations(plan, placement, [realization], ArraySlots.of(layout, 1), Team())


def states(
    plan: Plan, times: Iterable[int], look: Callable[[RecordContext, View], Any] = whole_state
) -> Generator[tuple[int, Any] | None, None, str]:
    """What `look` sees at `times`, and None at each pause. Return the status."""
    task = lone_task(plan, plan.context.realizations[0])
    for time in times:
        yield from task.run_to(time)
        status, end, *_ = task.endings.ended.get(0, [FINISHED, time])
        if end == time:
            yield time, look(plan.context, task.schedule.view(0))
        if status != FINISHED:
            return STATUSES[status - 1]
    return STATUSES[0]
