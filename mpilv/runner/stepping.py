"""What `mpilv.simulate` does: check its arguments at once, then yield states on demand."""

from collections.abc import Callable, Generator, Iterator
from typing import Any

from mpilv.base.errors import InputError
from mpilv.base.messages import say
from mpilv.job import variants
from mpilv.job.job import ENSEMBLE
from mpilv.record.times import Times
from mpilv.runner.choosing import Choice
from mpilv.runner.job import expanded, with_kernel
from mpilv.schema.tables import KeyProblem, explain, whole
from mpilv.simulation.states import TimedState, states, unrecorded


def simulated(
    given: Any, realization: Any, every: Any, point: Any, kernel: Any
) -> Iterator[TimedState]:
    job = with_kernel(expanded(given, {}), kernel)
    if job.kind != ENSEMBLE:
        raise InputError(f"a {job.kind} survey has no lattice to simulate; use mpilv.run")
    job = variants.seeded(Choice(job).job)
    if point is None and job.points > 1:
        raise InputError(
            f"the job sweeps {', '.join(job.axes)}; choose one of its points with point=0 to "
            f"{job.points - 1}, or fix those keys with job.set"
        )
    chosen = job.point(_argument("point", lambda n: whole(n, 0, job.points - 1), point or 0))
    number = job.realizations[0] if realization is None else realization
    number = _argument("realization", lambda n: whole(n, 0, 2**40), number)
    times = _argument("every", Times.from_table, every)
    if not times.how_many(chosen.steps):
        raise InputError(f"every has no time within the job's {chosen.steps} steps")
    plan = unrecorded(chosen, job.seed or 0, number)
    return filter(None, _telling_of_limits(states(plan, times.one_by_one(chosen.steps))))


def _telling_of_limits(run: Generator[TimedState | None, None, str]) -> Iterator[TimedState | None]:
    status = yield from run
    if status not in ("finished", "stopped"):
        say(f"the realization ended as {status}, so there are no later states")


def _argument(name: str, check: Callable[[Any], Any], value: Any) -> Any:
    try:
        return check(value)
    except KeyProblem as error:
        raise InputError(f"{name}.{explain(error)}".replace("every.every", "every")) from None
    except ValueError as error:
        raise InputError(f"{name} {error}") from None
