"""The mean field of any model, integrated season by season with scipy's solvers."""

from collections.abc import Iterator

import numpy as np
from scipy import integrate

from mpilv.base.errors import InputError
from mpilv.models.initial import Initial
from mpilv.models.model import Model, OnePerSite
from mpilv.models.reactions import Reactions
from mpilv.models.traits import Traits
from mpilv.theory.equations import (
    Equations,
    LotkaVolterra,
    PredatorPreyEquations,
    Rates,
    without_mean_field,
)
from mpilv.theory.mass_action import MassActionEquations, class_shares, two_shares
from mpilv.theory.predator_prey import PredatorPrey
from mpilv.theory.reactions import ReactionEquations
from mpilv.theory.resumable import Unsolved
from mpilv.theory.traits import TraitEquations, bin_centres

_TOLERANCE = 1e-11
_LARGEST_DENSITY = 1e100
_MOST_STEPS_PER_TIME = 10_000


def equations_of(
    model: Model, initial: Initial, bins: int, inside: float | list[float] | None
) -> Equations:
    """`inside` is the habitats' share of the sites, each class's, or None for the model's own."""
    if found := without_mean_field(model):
        raise InputError(" ".join(found))
    if isinstance(model, Reactions):
        return ReactionEquations(model)
    if isinstance(model, PredatorPrey):
        return PredatorPreyEquations(model)
    if isinstance(model, Traits):
        unchanging = np.array([initial.efficacy])
        return TraitEquations(model, bin_centres(bins) if model.mutation else unchanging)
    assert isinstance(model, OnePerSite)
    shares = class_shares(model.landscape) if inside is None else inside
    return MassActionEquations(model, shares if isinstance(shares, list) else two_shares(shares))


def trajectory(
    equations: Equations, start: np.ndarray, times: np.ndarray
) -> Iterator[tuple[slice, np.ndarray]]:
    """After each step: which of the ascending `times` it passed, if any, and the states there."""
    done = int(np.searchsorted(times, 0, "right"))
    yield slice(0, done), np.tile(start, (done, 1))
    known: dict[tuple[float, ...], Rates] = {}
    variables = _Variables(start)
    now, steps = 0.0, 0
    for switch, levels in equations.stretches():
        if done == len(times):
            return
        if (key := tuple(levels.values())) not in known:
            known[key] = equations.rates(levels)
        with np.errstate(all="ignore"):
            solver = variables.solver(known[key], now, min(switch, times[-1]))
        while solver.status == "running":
            if fault := known[key].fault(solver.y):
                raise Unsolved("unphysical", f"{fault} near t = {now:g}")
            with np.errstate(all="ignore"):
                solver.step()
                now, steps = solver.t, steps + 1
                if not variables.update(solver.y).max() < _LARGEST_DENSITY:
                    raise Unsolved("blew_up", f"a density grows without bound near t = {now:g}")
            if solver.status == "failed" or steps > _MOST_STEPS_PER_TIME * (now + 10):
                raise Unsolved("not_converged", f"the steps become too short near t = {now:g}")
            passed = slice(done, int(np.searchsorted(times, now, "right")))
            if passed.stop > done:
                yield passed, variables.states(solver.dense_output()(times[passed]).T)
            else:
                yield passed, np.empty((0, len(start)))
            done = passed.stop


class _Variables:
    """The logarithms of the species present where the equations allow it, else the densities."""

    def __init__(self, start: np.ndarray) -> None:
        self._values = start
        self._present: np.ndarray | None = None
        self._size = len(start)

    def states(self, values: np.ndarray) -> np.ndarray:
        if self._present is None:
            return np.maximum(values, 0)
        states = np.zeros((*values.shape[:-1], self._size))
        states[..., self._present] = np.exp(values)
        return states

    def update(self, values: np.ndarray) -> np.ndarray:
        self._values = values
        return self.states(values)

    def solver(self, rates: Rates, start: float, end: float) -> integrate.OdeSolver:
        state = self.states(self._values)
        if not isinstance(rates, LotkaVolterra) or (self._present is None and not state.any()):
            self._present = None
            options = {"rtol": _TOLERANCE, "atol": rates.negligible}
            if rates.stiff:
                return integrate.LSODA(
                    rates.change, start, state, end, jac=rates.jacobian, **options
                )
            return integrate.DOP853(rates.change, start, state, end, **options)
        if self._present is None:
            self._present = np.flatnonzero(state)
            self._values = np.log(state[self._present])

        def change(time: float, logs: np.ndarray) -> np.ndarray:
            return rates.per_capita(time, self.states(logs))[self._present]

        return integrate.DOP853(change, start, self._values, end, rtol=1e-13, atol=_TOLERANCE)
