"""The rounds of a job with `[until]`. Each follows from the results of the one before, alone."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from mpilv.base.messages import counted
from mpilv.job import ExpandedJob, comparing
from mpilv.job.job import ENSEMBLE
from mpilv.job.text import inline
from mpilv.job.variants import in_round
from mpilv.store.files import opened
from mpilv.store.rounds import Round, round_in

if TYPE_CHECKING:
    from mpilv.estimates.precision import Precision

_FEWEST = 8  # runs whose scatter may end the rounds
_MARGIN = 1.1  # on the runs that seem needed, or every other round would just miss
_BLIND_FACTOR = 4  # while there is no estimate
_CAUTIOUS_FACTOR = 1.3  # while the error may be large by chance
_MOST_CENSORED, _AIMED_CENSORED = 0.2, 0.1  # shares of the runs
_MOST_NAMED = 5


def stored_job(path: Path) -> ExpandedJob:
    """In the round that the file has reached."""
    job = ExpandedJob.load(path, lazy=True)
    with opened(path) as file:
        reached = round_in(file)
    return in_round(job, reached) if reached else job


def begun(job: ExpandedJob, stored: ExpandedJob | None) -> ExpandedJob:
    """In its first round, but with no less than the `stored` job has."""
    if job.round or not (job.until and job.has_rounds):
        return job
    runs = [job.realization_count] * job.points
    steps = [point.steps for point in job.each_point()]
    if stored and stored.kind == ENSEMBLE and isinstance(stored.realizations, range):
        for number, origin in enumerate(comparing.origins(stored, job, job.until.most_steps)):
            if origin >= 0:
                runs[number] = max(runs[number], stored.realizations_at(origin))
                steps[number] = max(steps[number], stored.point(origin).steps)
    return in_round(job, Round(tuple(runs), tuple(steps)))


def likely(job: ExpandedJob) -> ExpandedJob:
    """In a round that it may well end with, by the job alone."""
    if not (until := job.until):
        return job
    # Lifetimes and even chances scatter by about their mean. Sites average a density's noise.
    sites = min(point.lattice.sites for point in job.each_point())
    variance = 4 / sites if until.quantity == "late_density" else 1
    runs = max(job.realization_count, _FEWEST, round(min(variance / until.error**2, 2.0**40)))
    steps = [point.steps for point in job.each_point()]
    if until.most_steps:
        steps = [min(until.most_steps, _BLIND_FACTOR**2 * each) for each in steps]
    return in_round(job, Round((min(runs, until.realizations),) * job.points, tuple(steps)))


class Review:
    """Of a file whose round is complete. `following` is the job in its next round, if any."""

    def __init__(self, path: Path, job: ExpandedJob, earlier: "Review | None" = None) -> None:
        from mpilv.estimates.points import points_of  # It brings xarray.
        from mpilv.estimates.precision import precision_at
        from mpilv.store.reading import open_results

        assert job.until and job.round
        self.job, self.until = job, job.until
        self.sizes = list(zip(*job.round, strict=True))
        self.found: list[Precision] = []
        with open_results(path) as results:
            for number, point in enumerate(points_of(results)):
                if earlier and earlier.sizes[number] == self.sizes[number]:
                    self.found.append(earlier.found[number])
                else:
                    species = self.until.species_at(job.point(number))
                    self.found.append(precision_at(point, self.until.quantity, species))
        following = list(map(self._following, range(job.points)))
        self.following = None
        if following != self.sizes:
            self.following = in_round(job, Round(*zip(*following, strict=True)))

    def _following(self, number: int) -> tuple[int, int]:
        """The realizations and the steps that a point is to have next."""
        until, found, point = self.until, self.found[number], self.job.point(number)
        runs, steps = self.sizes[number]
        # The factor by which the work must grow; NaN without an estimate.
        lack = _MARGIN * (found.uncertainty / until.error) ** 2
        if found.uncertainty <= until.error < found.error:  # Bundles scatter more than their lanes.
            lack = min(_MARGIN * (found.error / until.error) ** 2, _CAUTIOUS_FACTOR)
        if runs < min(_FEWEST, until.realizations):
            wanted: float = _FEWEST
        elif found.uncertainty <= until.error and found.error <= until.error:
            return runs, steps
        elif point.rare and found.is_too_short:
            from mpilv.job.rare import MOST_STEPS  # It brings numba, which must load late.

            return runs, max(steps, min(until.most_steps or 0, MOST_STEPS, 2 * max(1, steps)))
        elif steps < (until.most_steps or 0) and (found.censored > _MOST_CENSORED or found.falls):
            # Runs that stop cost nothing more, so too many steps are cheap.
            most = 2 if point.stop == "never" else _BLIND_FACTOR
            factor = min(most, _step_factor(found.censored), lack)
            return runs, min(until.most_steps or 0, math.ceil(max(2, factor) * max(1, steps)))
        elif found.falls and until.most_steps:
            return runs, steps  # More runs would only confirm that.
        elif not math.isfinite(lack):
            wanted = runs * _BLIND_FACTOR
        else:  # From afar it aims at half, since the scatter of few runs may ask for far too many.
            wanted = runs * min(lack, max(1.5, lack / 2), 8)
        lanes = point.spec.lanes
        return max(runs, min(until.realizations, math.ceil(wanted / lanes) * lanes)), steps

    def _unmet(self) -> list[int]:
        return [n for n, found in enumerate(self.found) if not found.error <= self.until.error]

    def error_so_far(self) -> str:
        """Of the worst point that has one, or ""."""
        errors = [found.error for found in self.found if math.isfinite(found.error)]
        most = "up to " * (self.job.points > 1)
        return f"error so far {most}{_percent(max(errors))}" if errors else ""

    def summary(self) -> str:
        until, points, following = self.until, self.job.points, self.following
        if points == 1:
            parts = [f"{until.quantity} {self._standing(0)}"]
        else:
            met = f"{points - len(self._unmet()):,} of {counted(points, 'point')}"
            parts = [f"{until.quantity} has an error within {_percent(until.error)} at {met}"]
            parts += [self.error_so_far()] * bool(following)
        if following and following.round and self.job.round:
            raised = [
                f"{max(changed):,} {name}"
                for name, old, new in zip(
                    Round._fields, self.job.round, following.round, strict=True
                )
                if (changed := [now for before, now in zip(old, new, strict=True) if now > before])
            ]
            parts.append(f"next {'up to ' * (points > 1)}{' and '.join(raised)}")
        return "; ".join(filter(None, parts))

    def _standing(self, number: int) -> str:
        found, (runs, steps) = self.found[number], self.sizes[number]
        basis = f"from {counted(runs, 'realization')} of {counted(steps, 'step')}"
        if found.problem:
            return f"has no value {basis}: {found.problem.partition(';')[0]}"  # without its advice
        error = f" ± {_percent(found.error)}" if math.isfinite(found.error) else ""
        return f"is {found.value:.4g}{error} {basis}"

    def shortfalls(self) -> Iterator[str]:
        """For the points that reached a limit first. None until the rounds are over."""
        until, unmet = self.until, [] if self.following else self._unmet()
        for number in unmet[:_MOST_NAMED]:
            swept = self.job.swept_values(number, by_name=True).items()
            where = ", ".join(f"{key} = {inline(value)}" for key, value in swept)
            runs, steps = self.sizes[number]
            limits = ["until.realizations"] * (runs >= until.realizations)
            limits += ["until.steps"] * (steps == until.most_steps)
            limits = limits or ["steps, which more runs cannot make up for"]
            yield (
                f"the rounds ended at {' and '.join(limits)}, short of an error of "
                f"{_percent(until.error)}{f', at {where}' * bool(where)}. {until.quantity} "
                f"{self._standing(number)}"
            )
        if more := len(unmet[_MOST_NAMED:]):
            yield f"so did those of {counted(more, 'more point')}"


def _step_factor(censored: float) -> float:
    """What would leave the aimed share, if runs died at a steady rate."""
    return math.log(_AIMED_CENSORED, censored) if _AIMED_CENSORED < censored < 1 else math.inf


def _percent(share: float) -> str:
    return f"{100 * share:.{2 if share < 0.995 else 3}g} %"
