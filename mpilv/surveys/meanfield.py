"""The `meanfield` survey: a trajectory at each point."""

import math

import numpy as np

from mpilv.base.errors import InputError
from mpilv.base.tasks import Slot, Variable
from mpilv.base.team import Team
from mpilv.job.survey import MOST_SAMPLES, SurveyPoint
from mpilv.surveys.points import PointTask, SurveyWorkload
from mpilv.theory.resumable import Work
from mpilv.theory.traits import TraitEquations, bin_centres
from mpilv.theory.trajectories import equations_of, trajectory


def _times(duration: float, every: float) -> np.ndarray:
    """Rounded, so that 3 × 0.1 is the label 0.3 and two points' axes share their common times."""
    times = np.arange(math.ceil(duration / every * (1 - 1e-12))) * every
    return np.append(times.round(12 - math.ceil(math.log10(every))), duration)


class Workload(SurveyWorkload):
    def contents(self) -> tuple[dict[str, np.ndarray], dict[str, Variable]]:
        schedules = {
            (point.survey.duration, point.survey.every) for point in self.distinct_points()
        }
        times = np.empty(0)
        for schedule in schedules:
            times = np.union1d(times, _times(*schedule))
            if len(times) > 2 * MOST_SAMPLES:
                raise InputError("sweep gives too many different times; sweep survey.every less")
        coords = {"time": times, "species": self.species()}
        variables = {"density": Variable(("time", "species"), "f8", "Individuals per site")}
        if self.job.point(0).model.has_efficacy:
            bins = {point.survey.bins for point in self.distinct_points()}
            coords["efficacy"] = np.unique(np.concatenate([bin_centres(n) for n in bins]))
            variables |= {
                "efficacy_mean": Variable(("time", "species"), "f8", "Mean of η"),
                "efficacy_spread": Variable(("time", "species"), "f8", "Standard deviation of η"),
                "efficacy_distribution": Variable(
                    ("species", "efficacy"), "f8", "Probability density of η at the last time"
                ),
            }
        return coords, variables

    def task(self, number: int, slot: Slot, team: Team) -> PointTask:
        return PointTask(self._solve(self.job.point(number), slot))

    def _solve(self, point: SurveyPoint, slot: Slot) -> Work[None]:
        survey = point.survey
        equations = equations_of(point.model, point.initial, survey.bins, survey.habitat_fraction)
        times = _times(survey.duration, survey.every)
        rows = np.searchsorted(self.layout.coords["time"], times)
        columns = self.species_places(point)
        for passed, states in trajectory(equations, equations.start(point.initial), times):
            if len(states):
                slot["density"][rows[passed, None], columns] = equations.densities(states)
                if isinstance(equations, TraitEquations):
                    moments = equations.moments(states)
                    slot["efficacy_mean"][rows[passed]] = moments[0]
                    slot["efficacy_spread"][rows[passed]] = moments[1]
            yield
        if isinstance(equations, TraitEquations):
            places = np.searchsorted(self.layout.coords["efficacy"], bin_centres(survey.bins))
            slot["efficacy_distribution"][:, places] = equations.histogram(states[-1], survey.bins)
