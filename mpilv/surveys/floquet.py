"""The `floquet` survey: the multipliers of an equilibrium or periodic orbit at each point."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mpilv.base.tasks import Slot, Slots, Status, Task, Variable, fill_value
from mpilv.base.team import Team
from mpilv.job import ExpandedJob
from mpilv.job.survey import SurveyPoint
from mpilv.surveys.points import PREDATOR_AND_PREY, PointTask, SurveyWorkload
from mpilv.theory.equilibria import VARYING, Equilibria
from mpilv.theory.resumable import FINISHED, Work
from mpilv.theory.shooting import Orbit, find_orbit, is_equilibrium, resonance

_POINTS_AT_ONCE = 2048
_WAVENUMBER = "survey.wavenumber"
_MAPPED = {_WAVENUMBER, *(f"model.{key}" for key in VARYING)}

VARIABLES = {
    "spectral_radius": Variable((), "f8", "The larger modulus of the two multipliers"),
    "resonance": Variable((), "i1", "0 stable, 1 harmonic, 2 subharmonic"),
    "multiplier_real": Variable(("multiplier",), "f8", "Real parts, the larger modulus first"),
    "multiplier_imag": Variable(("multiplier",), "f8", "Imaginary parts"),
    "monodromy": Variable(
        ("species", "other_species"), "f8", "∂ species at the orbit's end / ∂ other at its start"
    ),
    "orbit": Variable(("species",), "f8", "The densities at the orbit's start"),
    "forcing_period": Variable((), "f8", "The forcing's period"),
}


class Workload(SurveyWorkload):
    """An equilibrium takes less time to solve than to set up, so neighbours form a group.

    A map is the points that differ only along the sweep's last axes, as far as `Equilibria` can
    vary their keys. A group is a stretch of one map.
    """

    def __init__(self, job: ExpandedJob) -> None:
        super().__init__(job)
        self._map_axes = list(itertools.takewhile(_MAPPED.__contains__, reversed(job.axes)))[::-1]
        self._map_shape = self.layout.shape(self._map_axes)
        self._map_size = math.prod(self._map_shape)
        if any(map(_is_equilibrium, self.distinct_points())):
            self.widest_group = min(self._map_size, _POINTS_AT_ONCE)

    def contents(self) -> tuple[dict[str, np.ndarray], dict[str, Variable]]:
        species = dict.fromkeys(("species", "other_species"), PREDATOR_AND_PREY)
        return {"multiplier": np.arange(2), **species}, dict(VARIABLES)

    def task(self, number: int, slot: Slot, team: Team) -> Task:
        return PointTask(_solve(self.job.point(number), slot))

    def group(self, number: int) -> range:
        place = number % self._map_size
        origin = number - place
        if self.widest_group == 1 or not _is_equilibrium(self.job.point(origin)):
            return super().group(number)
        first = number - place % self.widest_group
        return range(first, min(first + self.widest_group, origin + self._map_size))

    def group_task(self, group: range, slots: Slots, team: Team) -> Task:
        if len(group) == 1:
            return super().group_task(group, slots, team)
        first = group.start % self._map_size
        point = self.job.point(group.start - first)
        places = np.unravel_index(np.arange(first, first + len(group)), self._map_shape)
        varied = {
            axis.removeprefix("model."): self.job.axes[axis][positions] + 0.0
            for axis, positions in zip(self._map_axes, places, strict=True)
        }
        wavenumber = varied.pop(_WAVENUMBER, point.survey.wavenumber)
        return _EquilibriaTask(Equilibria(point.model, wavenumber, varied), slots)


class _EquilibriaTask(Task):
    """Stiff points can take long, so it has checkpoints."""

    def __init__(self, points: Equilibria, slots: Slots) -> None:
        self._points, self._slots, self._solving = points, slots, PointTask(points.solve())

    def advance(self) -> Status:
        if not self._solving.advance():
            return 0
        statuses = self._points.statuses
        unsolved = np.flatnonzero(statuses != FINISHED)
        for name, values in _values(self._points.orbits()).items():
            slots: Any = self._slots[name]
            for entry in itertools.product(*map(range, slots.shape[1:])):  # in long loops
                slots[:, *entry] = values[:, *entry]
            slots[unsolved] = fill_value(slots.dtype)
        return tuple(statuses.tolist()) if len(unsolved) else FINISHED

    @property
    def _question(self) -> np.ndarray:
        return np.column_stack([self._points.rows, self._points.dampings, self._points.logs])

    @property
    def progress(self) -> float:
        return np.count_nonzero(self._points.statuses) / len(self._points.statuses)

    def save(self) -> Iterable[tuple[str, np.ndarray]]:
        yield "question", self._question
        yield from (("statuses", self._points.statuses), ("states", self._points.states))

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        # A checkpoint is named after its first point, and the sweep may have grown behind that.
        if np.array_equal(saved["question"], self._question, equal_nan=True):
            self._points.statuses[:], self._points.states[:] = saved["statuses"], saved["states"]


def _is_equilibrium(point: SurveyPoint) -> bool:
    return is_equilibrium(point.model, point.survey.periods, _guess(point))


def _guess(point: SurveyPoint) -> np.ndarray | None:
    return np.array(list(point.initial.densities.values())) if point.initial else None


def _solve(point: SurveyPoint, slot: Slot) -> Work[None]:
    survey = point.survey
    orbit = yield from find_orbit(point.model, survey.wavenumber, survey.periods, _guess(point))
    for name, value in _values(orbit).items():
        slot[name][...] = value


def _values(orbit: Orbit) -> dict[str, Any]:
    larger, both = orbit.multipliers[0], np.array(orbit.multipliers).T
    return {
        "spectral_radius": np.hypot(larger.real, larger.imag),
        "resonance": resonance(larger),
        "multiplier_real": both.real,
        "multiplier_imag": both.imag,
        "monodromy": orbit.monodromy,
        "orbit": orbit.start,
        "forcing_period": orbit.forcing_period,
    }
