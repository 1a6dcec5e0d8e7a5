"""The `orbits` survey: where each of several starts ends up, seen once per period."""

from collections.abc import Iterable, Mapping

import numpy as np

from mpilv.base.tasks import Slot, Variable
from mpilv.base.team import Team
from mpilv.job.survey import SurveyPoint
from mpilv.surveys.points import PREDATOR_AND_PREY, PointTask, SurveyWorkload
from mpilv.theory import taylor
from mpilv.theory.period_map import PeriodMap, fresh_state, least_period
from mpilv.theory.predator_prey import averaged, coexistence, season_table
from mpilv.theory.resumable import Unsolved, Work

_PERIODS_AT_ONCE = 256

VARIABLES = {
    "starting_density": Variable(("start", "species"), "f8", "Where each start is"),
    "samples": Variable(
        ("start", "sample", "species"), "f8", "Densities at the last whole periods"
    ),
    "period": Variable(
        ("start",), "i4", "In periods of the forcing; 0 if the samples never repeat"
    ),
    "lyapunov_exponent": Variable(("start",), "f8", "The largest, per period of the forcing"),
    "mean_density": Variable(("start", "species"), "f8", "Averaged over time, after the transient"),
    "forcing_period": Variable((), "f8", "The forcing's period"),
}


class Workload(SurveyWorkload):
    def contents(self) -> tuple[dict[str, np.ndarray], dict[str, Variable]]:
        surveys = [point.survey for point in self.distinct_points()]
        coords = {
            "start": np.arange(max(len(s.starts) + s.random_starts for s in surveys)),
            "sample": np.arange(max(survey.samples for survey in surveys)),
            "species": PREDATOR_AND_PREY,
        }
        return coords, dict(VARIABLES)

    def task(self, number: int, slot: Slot, team: Team) -> PointTask:
        point = self.job.point(number)
        return _OrbitsTask(point, slot, self.random_stream(point))


class _OrbitsTask(PointTask):
    """Finished starts are in the slot, so a checkpoint need only say how many there are."""

    def __init__(self, point: SurveyPoint, slot: Slot, random: np.random.Generator) -> None:
        super().__init__(self._solve(point, slot, random))
        self._survey = point.survey
        self._starts_done = 0

    @property
    def progress(self) -> float:
        return self._starts_done / (len(self._survey.starts) + self._survey.random_starts)

    def save(self) -> Iterable[tuple[str, np.ndarray]]:
        return [("starts_done", np.array([self._starts_done]))] if self._starts_done else []

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        self._starts_done = int(saved["starts_done"][0])

    def _solve(self, point: SurveyPoint, slot: Slot, random: np.random.Generator) -> Work[None]:
        period_map = PeriodMap(season_table(point.model))
        slot["forcing_period"][...] = period_map.period
        yield from period_map.check_coexistence()
        balance = coexistence(averaged(period_map.table)[0])
        factors = 10 ** random.uniform(-2, 1, (self._survey.random_starts, 2))
        drawn = np.maximum(balance, balance[1] / 100) * factors
        starts = np.concatenate([np.reshape(self._survey.starts, (-1, 2)), drawn])
        slot["starting_density"][: len(starts)] = starts
        # A start that fails is counted as not done, so that a resumed task fails on it again.
        failure = None
        for number in range(self._starts_done, len(starts)):
            try:
                yield from self._follow(period_map, np.log(starts[number]), number, slot)
            except Unsolved as unsolved:
                failure = failure or unsolved
            self._starts_done += failure is None
        if failure:
            raise failure

    def _follow(
        self, period_map: PeriodMap, logs: np.ndarray, number: int, slot: Slot
    ) -> Work[None]:
        survey = self._survey
        state = fresh_state(logs)
        yield from _skip(period_map, state, survey.transient)
        # The transient has turned the tangent matrix into the direction of fastest growth.
        state[taylor.LOG_SCALE :] = 0
        yield from _skip(period_map, state, survey.periods - survey.samples)
        samples = yield from period_map.advance(state, survey.samples)
        period = least_period(samples, survey.tolerance, survey.samples // 2)
        slot["samples"][number, : survey.samples] = np.exp(samples)
        slot["period"][number] = period
        slot["lyapunov_exponent"][number] = state[taylor.LOG_SCALE] / survey.periods
        duration = survey.periods * period_map.period
        slot["mean_density"][number] = state[taylor.INTEGRALS :] / duration


def _skip(period_map: PeriodMap, state: np.ndarray, periods: int) -> Work[None]:
    for done in range(0, periods, _PERIODS_AT_ONCE):
        yield from period_map.advance(state, min(_PERIODS_AT_ONCE, periods - done))
        yield
