"""A classical Runge-Kutta step for the logarithms of Lotka-Volterra densities, at many points."""

import math

import numpy as np

from mpilv.base.compiling import inlined, kernel, outlined
from mpilv_analysis._theory.vectors import aligned, fma

RUN = 256  # points worked on together, so that their stages stay in the cache
FLOOR = 1e-250  # Below it, products with a kernel's weights would lose digits and speed.

_LARGEST_CHANGE = 6.0  # of a logarithm in one step
_TAYLOR = tuple(1 / math.factorial(n) for n in range(9))


def runs_by_place(places: np.ndarray) -> np.ndarray:
    """Rows of (first, end, place) that cover the flat `places`, none longer than RUN."""
    changes = np.flatnonzero(np.diff(places)) + 1
    firsts = np.union1d(np.arange(0, len(places), RUN), changes)
    return np.stack([firsts, np.append(firsts[1:], len(places)), places[firsts]], axis=1)


def workspace(species: int) -> np.ndarray:
    return aligned(3, species, RUN)


@kernel
def react(
    densities: np.ndarray, runs: np.ndarray, matrices: np.ndarray, step: float, work: np.ndarray
) -> int:
    """`densities` is (species, points). `matrices` is (place, time, species, 1 + species): those of
    `LotkaVolterra` at the step's start, middle and end.

    Returns how many densities changed too fast for the step.
    """
    too_fast = 0
    species = len(densities)
    staged, slopes, totals = work[0], work[1], work[2]
    for run in range(len(runs)):
        first, end, place = runs[run, 0], runs[run, 1], runs[run, 2]
        count = end - first
        for s in range(species):
            _begin(staged[s], totals[s], densities[s, first:end])
        for stage in range(4):
            for s in range(species):
                _per_capita(slopes[s, :count], matrices[place, (stage + 1) // 2, s], staged)
            for s in range(species):
                if stage < 3:
                    weight, ahead = (2.0 if stage else 1.0), (step if stage == 2 else step / 2)
                    _stage(staged[s], totals[s], densities[s, first:end], slopes[s], weight, ahead)
                else:
                    too_fast += _end(densities[s, first:end], totals[s], slopes[s], step)
    return too_fast


@outlined
def _begin(staged: np.ndarray, total: np.ndarray, start: np.ndarray) -> None:
    for j in range(len(start)):
        staged[j], total[j] = start[j], 0.0


@outlined
def _per_capita(slope: np.ndarray, row: np.ndarray, staged: np.ndarray) -> None:
    growth, by_first, by_second, first, second = row[0], row[1], row[2], staged[0], staged[1]
    for j in range(len(slope)):
        slope[j] = fma(by_second, second[j], fma(by_first, first[j], growth))
    for other in range(2, len(staged)):
        coupling, density = row[1 + other], staged[other]
        for j in range(len(slope)):
            slope[j] = fma(coupling, density[j], slope[j])


@outlined
def _stage(
    staged: np.ndarray,
    total: np.ndarray,
    start: np.ndarray,
    slope: np.ndarray,
    weight: float,
    ahead: float,
) -> None:
    for j in range(len(start)):
        total[j] = fma(weight, slope[j], total[j])
        staged[j] = start[j] * _rough_exp(ahead * slope[j])


@outlined
def _end(density: np.ndarray, total: np.ndarray, slope: np.ndarray, step: float) -> int:
    sixth, too_fast = step / 6, 0
    for j in range(len(density)):
        change = sixth * (total[j] + slope[j])
        too_fast += not abs(change) < _LARGEST_CHANGE
        value = density[j] * _exp(change)
        density[j] = FLOOR if value < FLOOR else value
    return too_fast


@inlined
def _exp(x: float) -> float:
    """Unlike libm's, this vectorises. It is positive, and good to 3e-10 for |x| up to 4."""
    y, c = x / 16, _TAYLOR
    value = fma(fma(fma(fma(c[8], y, c[7]), y, c[6]), y, c[5]), y, c[4])
    value = fma(fma(fma(fma(value, y, c[3]), y, c[2]), y, c[1]), y, c[0])
    value *= value
    value *= value
    value *= value
    return value * value


@inlined
def _rough_exp(x: float) -> float:
    """Of fourth order, which is all that the inner stages need."""
    y, c = x / 4, _TAYLOR
    value = fma(fma(fma(fma(c[4], y, c[3]), y, c[2]), y, c[1]), y, c[0])
    value *= value
    return value * value
