"""Choosing the schedule of a job that says `auto`, and telling any other of a much faster one."""

from collections.abc import Iterator

from mpilv.job import variants
from mpilv.job.job import ENSEMBLE, ExpandedJob
from mpilv.job.serving import alternatives
from mpilv.lattice.settings import AUTO
from mpilv.runner.rounds import likely
from mpilv.schedules.spec import Spec

_CHOOSING_EFFORT, _HINTING_EFFORT = 0.06, 0.015
_PREFERRED = 2  # How much faster an exact schedule must be than one that can also be split.
_WORTH_A_HINT, _LEAST_SECONDS = 2.5, 0.05  # The costs are rough, and a gain of 3 must be told.


class Choice:
    """`job` has a schedule in place of `auto`: that of the `stored` job, or else the fastest."""

    def __init__(self, given: ExpandedJob, stored: ExpandedJob | None = None) -> None:
        self.job = given
        self._is_auto = given.kind == ENSEMBLE and given.point(0).lattice.schedule == AUTO
        self._known: dict[int, dict[Spec, float]] = {}  # costs, by the runs of each point
        if self._is_auto:
            self.job = variants.with_schedule(given, self._chosen(stored).name)

    def _chosen(self, stored: ExpandedJob | None) -> Spec:
        specs = _alternatives(self.job)
        if stored and stored.kind == ENSEMBLE and stored.point(0).spec in specs:
            return stored.point(0).spec
        work = likely(self.job)
        runs = work.realizations_at(0) if work.until else work.realization_count
        seconds = self._known[runs] = _costs(work, specs, runs, _CHOOSING_EFFORT, is_choosing=True)
        rated = {spec: cost / (_PREFERRED if spec.splits else 1) for spec, cost in seconds.items()}
        return min(rated, key=rated.__getitem__, default=specs[0])

    def remarks(self, ranks: int) -> Iterator[str]:
        """What a run says of its schedule as it starts."""
        if self._is_auto:
            yield f'the schedule is "{self.job.point(0).spec.name}"'
        if faster := self.hint(ranks):
            yield faster

    def hint(self, ranks: int) -> str | None:
        """Of a schedule on which so many ranks would finish far sooner."""
        if self.job.kind != ENSEMBLE or (own := self.job.point(0).spec).law == "its own":
            return None
        job = likely(self.job) if self.job.has_rounds else self.job
        runs = len(job.realizations)

        def busy_ranks(spec: Spec) -> int:
            return ranks if spec.splits else min(ranks, job.points * -(-runs // spec.lanes))

        if self._is_auto and busy_ranks(own) == ranks:
            return None
        if (seconds := self._known.get(runs)) is None:
            ends = [job.point(0), job.point(job.points - 1)]
            others = (spec for spec in alternatives(ends) if spec is not own)
            seconds = _costs(job, [own, *others], runs, _HINTING_EFFORT)
        if seconds.get(own, 0) < _LEAST_SECONDS:
            return None
        seconds = {spec: cost / busy_ranks(spec) for spec, cost in seconds.items()}
        faster = [spec for spec, cost in seconds.items() if seconds[own] >= _WORTH_A_HINT * cost]
        # Only now are all points asked, of which there may be many.
        if not (faster := _alternatives(job, faster)):
            return None
        best = min(faster, key=seconds.__getitem__)
        gain = f"roughly {float(f'{seconds[own] / seconds[best]:.1g}'):,.0f} times as fast"
        return f'with lattice.schedule = "{best.name}" this job would be {gain}'


def _alternatives(job: ExpandedJob, among: list[Spec] | None = None) -> list[Spec]:
    return alternatives(list(job.each_point()), among)


def _costs(
    job: ExpandedJob, specs: list[Spec], runs: int, effort: float, is_choosing: bool = False
) -> dict[Spec, float]:
    from mpilv.simulation.costs import costs  # It brings numba, which a survey may do without.

    specs = specs[:1] + [spec for spec in specs[1:] if runs > 1 or spec.lanes == 1]
    return costs(job, specs, runs, effort, is_choosing) if len(specs) > 1 else {}
