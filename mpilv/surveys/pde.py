"""The `pde` survey: a reaction-diffusion run at each point."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from mpilv.base.tasks import Slot, Variable
from mpilv.base.team import Team
from mpilv.job.survey import PdeSurvey, SurveyPoint
from mpilv.models.forced import DiffusingCyclic
from mpilv.surveys.points import PointTask, SurveyWorkload
from mpilv.theory import patterns
from mpilv.theory.fields import Fields
from mpilv.theory.predator_prey import LENGTH, season_table
from mpilv.theory.resumable import Work

_AXES = ("x", "y")
_SERIES = ("sample", "species")


class Workload(SurveyWorkload):
    # A start over (species, *shape) that replaces the job's: `pde.solve` takes one.
    given_start: np.ndarray | None = None

    def contents(self) -> tuple[dict[str, np.ndarray], dict[str, Variable]]:
        surveys: list[PdeSurvey] = [point.survey for point in self.distinct_points()]
        coords = {
            "sample": np.arange(max(s.samples for s in surveys) + 1),
            "species": self.species(),
        }
        variables = {
            "time": Variable(("sample",), "f8", "The time of each sample"),
            "mean_density": Variable(_SERIES, "f8", "The mean over space"),
            "spread": Variable(_SERIES, "f8", "The standard deviation over space"),
            "least_density": Variable(_SERIES, "f8", "The minimum over space"),
            "contrast": Variable(
                (), "f8", "The largest spread / mean in the last tenth of the run"
            ),
            "structured": Variable((), "i1", "1 if the contrast is above the threshold, else 0"),
            "unresolved": Variable(
                (), "i8", "How often a point was too poorly resolved to diffuse"
            ),
            "cell": Variable((), "f8", "The distance between grid points"),
        }
        if count := max(survey.spectra for survey in surveys):
            most = max(patterns.most_waves(survey.shape) for survey in surveys)
            coords |= {"spectrum": np.arange(count), "waves": np.arange(most + 1)}
            variables |= {
                "spectrum_time": Variable(("spectrum",), "f8", "The time of each spectrum"),
                "wavenumber": Variable(("waves",), "f8", "2π waves / side"),
                "power": Variable(("spectrum", "species", "waves"), "f8", "Variance by wavenumber"),
            }
        if count := max(survey.snapshots for survey in surveys):
            axes = _AXES[: max(len(survey.shape) for survey in surveys)]
            coords["snapshot"] = np.arange(count)
            for n, axis in enumerate(axes):
                coords[axis] = np.arange(max((*survey.shape, 1)[n] for survey in surveys))
            variables |= {
                "snapshot_time": Variable(("snapshot",), "f8", "The time of each snapshot"),
                "field": Variable(("snapshot", *axes, "species"), "f8", "The densities"),
            }
        return coords, variables

    def memory(self, team_size: int) -> int:
        # Two copies of the fields and one in a checkpoint, and the temporaries of a spectrum.
        return max(
            8 * math.prod(point.survey.shape) * (3 * len(point.model.species_names) + 8)
            for point in self.distinct_points()
        )

    def task(self, number: int, slot: Slot, team: Team) -> PointTask:
        return _PdeTask(self, self.job.point(number), slot)

    def start(self, point: SurveyPoint) -> np.ndarray:
        if self.given_start is not None:
            return self.given_start
        survey = point.survey
        base = np.reshape(list(point.initial.densities.values()), (-1, *[1] * len(survey.shape)))
        random = self.random_stream(point)
        logs = patterns.pattern(survey.start, len(base), survey.shape, survey.waves, random)
        densities = base * np.exp(survey.amplitude * logs)
        if isinstance(point.model, DiffusingCyclic):  # With the empty share they add up to 1.
            densities /= densities.sum(axis=0) + max(0, 1 - base.sum())
        return densities


def _evenly(count: int, samples: int) -> dict[int, int]:
    """Sample -> place, for `count` records that end with the last sample, and start at time 0."""
    chosen = [samples] if count == 1 else [n * samples // (count - 1) for n in range(count)]
    return {sample: place for place, sample in enumerate(chosen)}


class _PdeTask(PointTask):
    def __init__(self, workload: Workload, point: SurveyPoint, slot: Slot) -> None:
        super().__init__(self._solve(workload, point))
        self._survey: PdeSurvey = point.survey
        self._slot = slot
        self._columns = workload.species_places(point)
        self._fields: Fields | None = None
        self._saved: dict[str, np.ndarray] = {}
        self._sample = 0  # the next one to take

    @property
    def progress(self) -> float:
        return max(0, self._sample - 1) / self._survey.samples

    def save(self) -> Iterable[tuple[str, np.ndarray]]:
        if (fields := self._fields) is None:
            return self._saved.items()
        return [
            ("densities", fields.densities),
            ("time", np.array([fields.time])),
            ("counters", np.array([self._sample, fields.steps_done, fields.held])),
        ]

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        self._saved = {name: np.array(saved[name]) for name in ("densities", "time", "counters")}
        self._sample = int(self._saved["counters"][0])

    def _solve(self, workload: Workload, point: SurveyPoint) -> Work[None]:
        survey, slot = self._survey, self._slot
        duration = survey.duration or survey.periods * season_table(point.model)[:, LENGTH].sum()
        slot["cell"][...] = cell = survey.side / survey.shape[0]
        fields = self._fields = Fields(
            point.model, workload.start(point), cell, survey.step, survey.substeps
        )
        if self._saved:
            fields.densities[...] = self._saved["densities"]
            fields.time = float(self._saved["time"][0])
            _, fields.steps_done, fields.held = self._saved["counters"].tolist()
            self._saved = {}
        spectra, snapshots = (
            _evenly(n, survey.samples) for n in (survey.spectra, survey.snapshots)
        )
        while self._sample <= survey.samples:
            yield from fields.advance(duration * self._sample / survey.samples)
            self._measure(fields)
            if self._sample in spectra:
                self._record_spectrum(fields, spectra[self._sample])
            if self._sample in snapshots:
                self._record_snapshot(fields, snapshots[self._sample])
            self._sample += 1
        late = slice(survey.samples - survey.samples // 10, survey.samples + 1), self._columns
        slot["contrast"][...] = contrast = (slot["spread"][late] / slot["mean_density"][late]).max()
        slot["structured"][...] = contrast > survey.threshold

    def _measure(self, fields: Fields) -> None:
        slot, here = self._slot, (self._sample, self._columns)
        flat = fields.densities.reshape(len(self._columns), -1)
        mean = flat.mean(axis=1)
        slot["time"][self._sample] = fields.time
        slot["mean_density"][here] = mean
        # Scaled first, since the square of a dying species' density would underflow.
        slot["spread"][here] = mean * (flat / mean[:, None]).std(axis=1)
        slot["least_density"][here] = flat.min(axis=1)
        slot["unresolved"][...] = fields.held

    def _record_spectrum(self, fields: Fields, place: int) -> None:
        self._slot["spectrum_time"][place] = fields.time
        for column, field in zip(self._columns, fields.densities, strict=True):
            power = patterns.power_spectrum(field)
            self._slot["power"][place, column, : len(power)] = power
        self._slot["wavenumber"][: len(power)] = (
            2 * np.pi * np.arange(len(power)) / self._survey.side
        )

    def _record_snapshot(self, fields: Fields, place: int) -> None:
        self._slot["snapshot_time"][place] = fields.time
        stored = self._slot["field"][place]
        for column, field in zip(self._columns, fields.densities, strict=True):
            field = field.reshape((*field.shape, 1)[: stored.ndim - 1])
            stored[(*(slice(side) for side in field.shape), column)] = field
