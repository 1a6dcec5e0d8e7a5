"""The `floquet` survey: the multipliers of an equilibrium or periodic orbit at each point."""

import numpy as np

from mpilv.base.tasks import Slot, Variable
from mpilv.job.survey import SurveyPoint
from mpilv_analysis._theory.shooting import find_orbit, resonance
from mpilv_analysis._theory.work import Work
from mpilv_analysis.surveys.points import PREDATOR_AND_PREY, PointTask, SurveyWorkload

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
    def contents(self) -> tuple[dict[str, np.ndarray], dict[str, Variable]]:
        species = dict.fromkeys(("species", "other_species"), PREDATOR_AND_PREY)
        return {"multiplier": np.arange(2), **species}, dict(VARIABLES)

    def point_task(self, point: SurveyPoint, slot: Slot) -> PointTask:
        return PointTask(_solve(point, slot))


def _solve(point: SurveyPoint, slot: Slot) -> Work[None]:
    guess = np.array(list(point.initial.densities.values())) if point.initial else None
    orbit = yield from find_orbit(point.model, point.survey.wavenumber, point.survey.periods, guess)
    larger, smaller = orbit.multipliers
    slot["spectral_radius"][...] = abs(larger)
    slot["resonance"][...] = resonance(larger)
    slot["multiplier_real"][...] = larger.real, smaller.real
    slot["multiplier_imag"][...] = larger.imag, smaller.imag
    slot["monodromy"][...] = orbit.monodromy
    slot["orbit"][...] = orbit.start
    slot["forcing_period"][...] = orbit.forcing_period
