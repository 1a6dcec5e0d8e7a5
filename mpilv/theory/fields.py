"""Reaction-diffusion by Strang splitting: half a diffusion step on each side of a reaction step.

A reaction step has substeps of its own, since spikes of density need shorter ones than diffusion.
Both parts keep densities positive, and the whole is of second order in the step.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from mpilv.jit.alignment import aligned_zeros
from mpilv.models.forced import DiffusingCyclic, Forced, SquareWave
from mpilv.theory import runge_kutta
from mpilv.theory.diffusion import Diffusion
from mpilv.theory.equations import Equations, LotkaVolterra, PredatorPreyEquations
from mpilv.theory.mass_action import MassActionEquations
from mpilv.theory.resumable import Unsolved

_LARGEST_DENSITY = 1e100


class Fields:
    """The densities over (species, *shape), and how far they have come.

    Between two stops (sample times and switches of season) the steps are equal, and neighbouring
    half steps of diffusion are one. The public attributes are the whole state.
    """

    def __init__(
        self,
        model: Forced | SquareWave | DiffusingCyclic,
        densities: np.ndarray,
        cell: float,
        longest_step: float,
        substeps: int,
    ) -> None:
        self.densities, self._spare = (
            aligned_zeros(densities.size, float).reshape(densities.shape) for _ in range(2)
        )
        np.maximum(densities, runge_kutta.FLOOR, out=self.densities)
        self.time = 0.0  # of the last stop
        self.steps_done = 0  # since then
        self.held = 0  # how often a point was too poorly resolved to diffuse
        self._longest_step, self._substeps = longest_step, substeps
        shape = densities.shape[1:]
        self._grid = (math.prod(shape[:-1]), shape[-1])
        self._diffusion = [Diffusion(d, cell, self._grid) for d in model.diffusion_constants]
        self._by_place: Sequence[Equations]
        if isinstance(model, DiffusingCyclic):
            self._by_place = [MassActionEquations(model, shares) for shares in ([1, 0], [0, 1])]
        else:
            self._by_place = [PredatorPreyEquations(model)]
        sheltered = isinstance(model, DiffusingCyclic) and model.differs_by_class()
        places = model.landscape.mask(shape) if sheltered else np.zeros(shape, bool)
        self._runs = runge_kutta.runs_by_place(places.ravel().astype(np.int8))
        self._work = runge_kutta.workspace(len(densities))
        self._stretches = self._by_place[0].stretches()
        self._switch = 0.0
        self._rates: list[LotkaVolterra] = []

    def advance(self, end: float) -> Iterator[None]:
        """Go on to the time `end`, and yield after every step."""
        # A switch that is a sample time up to rounding must not leave a sliver of a step.
        slack = 1e-13 * end
        while self.time < end:
            while self._switch <= self.time + slack:
                self._next_season()
            stop = end if self._switch > end - slack else self._switch
            steps = max(1, math.ceil((stop - self.time) / self._longest_step - 1e-9))
            step = (stop - self.time) / steps
            while self.steps_done < steps:
                self._diffuse(step if self.steps_done else step / 2)
                self._react(self.time + self.steps_done * step, step)
                self.steps_done += 1
                if self.steps_done % 64 == 0:
                    self._check(self.time + self.steps_done * step)
                yield
            self._diffuse(step / 2)
            self.time, self.steps_done = stop, 0
            self._check(stop)

    def _next_season(self) -> None:
        self._switch, levels = next(self._stretches)
        rates = [equations.rates(levels) for equations in self._by_place]
        self._rates = [one for one in rates if isinstance(one, LotkaVolterra)]
        assert len(self._rates) == len(rates)

    def _diffuse(self, time: float) -> None:
        source, target = (array.reshape(-1, *self._grid) for array in (self.densities, self._spare))
        for species, diffusion in enumerate(self._diffusion):
            self.held += diffusion.apply(time, source[species], target[species])
        self.densities, self._spare = self._spare, self.densities

    def _react(self, time: float, step: float) -> None:
        step /= self._substeps
        times = time + step / 2 * np.arange(2 * self._substeps + 1)
        matrices = np.array([rates.matrices(times) for rates in self._rates])
        flat = self.densities.reshape(len(self.densities), -1)
        if runge_kutta.react(flat, self._runs, matrices, step, self._work):
            reason = (
                f"the reactions near t = {time:g} are too fast; shorten step, or raise substeps"
            )
            raise Unsolved("not_converged", reason)

    def _check(self, time: float) -> None:
        if not self.densities.max() < _LARGEST_DENSITY:
            raise Unsolved("blew_up", f"a density grows without bound before t = {time:g}")
