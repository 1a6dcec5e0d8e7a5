"""What a job would cost on each schedule, in seconds of one core of a reference processor.

It follows from the job alone, and so from no clock, machine or seed. Records are left out, so that
they change no trajectory. benchmarks/auto.py compares these costs with real runs.
"""

import contextlib
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from mpilv.base.errors import InputError
from mpilv.job import ExpandedJob
from mpilv.job.point import Point
from mpilv.job.serving import refusal
from mpilv.schedules.course import Course
from mpilv.schedules.spec import Spec
from mpilv.simulation.pilot import guessed, observed
from mpilv.simulation.plan import Plan
from mpilv.simulation.states import silent

_MOST_POINTS = 8
_WORTH_A_PILOT = 0.05  # seconds; a shorter job costs less than starting Python does
_LONGEST_JOB = 40.0  # A pilot is a share of the job, up to one of so many seconds.


def costs(
    job: ExpandedJob, specs: Sequence[Spec], runs: int, effort: float, is_choosing: bool = False
) -> dict[Spec, float]:
    """For so many `runs` of each point. A pilot takes about that share of the least cost.

    A choice needs none if some schedule is quick even at worst, but a ratio of costs does.
    """
    sizes = np.array([point.lattice.sites * (point.steps + 1.0) for point in job.each_point()])
    # Points are sampled by their size, and each stands for an equal part of the job's.
    parts = (np.arange(_MOST_POINTS) + 0.5) / _MOST_POINTS * sizes.sum()
    sampled = Counter(sizes.cumsum().searchsorted(parts).tolist())
    weights = {n: count * sizes.sum() / _MOST_POINTS / sizes[n] for n, count in sampled.items()}
    if job.points <= _MOST_POINTS:
        weights = dict.fromkeys(range(job.points), 1.0)
    totals = dict.fromkeys(specs, 0.0)
    for number, weight in weights.items():
        point = _PointCosts(job.point(number), specs, runs, weight * len(weights))
        found = point.of(point.course(effort / len(weights), min if is_choosing else max))
        totals = {
            spec: totals[spec] + found[spec] / len(weights) for spec in totals if spec in found
        }
    return totals


class _PointCosts:
    """As if the job were so many `copies` of one point."""

    def __init__(self, point: Point, specs: Sequence[Spec], runs: int, copies: float) -> None:
        self.point, self.runs, self.copies, self.plans = point, runs, copies, dict[Spec, Plan]()
        for spec in specs:
            if refusal(spec, point):
                continue
            lattice = point.lattice.unchecked_copy(schedule=spec.name)
            with contextlib.suppress(InputError):  # Its tables may be too large.
                self.plans[spec] = Plan(silent(point.unchecked_copy(lattice=lattice)), 0, [0])

    def of(self, course: Course) -> dict[Spec, float]:
        found = {}
        for spec, plan in self.plans.items():
            full, rest = divmod(self.runs, spec.lanes)
            groups = [(full, spec.lanes)] * bool(full) + [(1, rest)] * bool(rest)
            seconds = sum(count * spec.cost(plan.engine, course, lanes) for count, lanes in groups)
            found[spec] = self.copies * seconds
        return found

    def course(self, effort: float, deciding: Callable[..., float]) -> Course:
        pilots = [plan for spec, plan in self.plans.items() if spec.pilots]
        engine, steps = next(iter(self.plans.values())).engine, self.point.steps
        density = self.point.initial.mean_density(engine.sites)
        guess, filled = (guessed(engine, steps, each) for each in (density, max(density, 1)))
        if not pilots or not steps or deciding(self.of(filled).values()) < _WORTH_A_PILOT:
            return filled
        plan = min(pilots, key=lambda plan: plan.point.spec.cost(plan.engine, guess, 1))
        return observed(plan, guess, lambda course: effort * self._at_stake(course))

    def _at_stake(self, course: Course) -> float:
        return min(max(min(self.of(course).values()), _WORTH_A_PILOT), _LONGEST_JOB)
