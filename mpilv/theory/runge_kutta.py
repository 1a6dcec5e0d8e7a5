"""Classical Runge-Kutta steps for the logarithms of Lotka-Volterra densities, at many points."""

import math

import numpy as np

from mpilv.jit.alignment import aligned_zeros
from mpilv.jit.compiling import inlined, kernel, outlined
from mpilv.jit.intrinsics import fma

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
    return aligned_zeros(4 * species * RUN, float).reshape(4, species, RUN)


@kernel
def react(
    densities: np.ndarray, runs: np.ndarray, matrices: np.ndarray, step: float, work: np.ndarray
) -> int:
    """Take some steps, and return how many densities changed too fast for them.

    `densities` is (species, points). `matrices` is (place, time, species, 1 + species): those of
    `LotkaVolterra` at every half step, from the first step's start to the last one's end.
    """
    species, too_fast = len(densities), 0
    totals, others = work[2], work[3, 0]
    for run in range(len(runs)):
        first, end, place = runs[run, 0], runs[run, 1], runs[run, 2]
        for s in range(species):
            _copy(work[0, s], densities[s, first:end])
        for time in range(0, matrices.shape[1] - 1, 2):
            for stage in range(4):
                now, ahead = work[stage % 2], work[1 - stage % 2]
                for s in range(species):
                    row, start = (
                        matrices[place, time + (stage + 1) // 2, s],
                        densities[s, first:end],
                    )
                    if species > 2:
                        _beyond_two(others, row, now)
                    if stage < 3:
                        _stage(ahead[s], totals[s], start, row, now, others, stage, step)
                    else:
                        too_fast += _end(ahead[s], totals[s], start, row, now, others, step)
    return too_fast


@outlined
def _copy(target: np.ndarray, source: np.ndarray) -> None:
    for j in range(len(source)):
        target[j] = source[j]


@outlined
def _beyond_two(others: np.ndarray, row: np.ndarray, now: np.ndarray) -> None:
    """The part of a rate per capita that is due to the species after the second."""
    for j in range(RUN):
        others[j] = 0.0
    for other in range(2, len(now)):
        coupling, density = row[1 + other], now[other]
        for j in range(RUN):
            others[j] = fma(coupling, density[j], others[j])


@outlined
def _stage(
    ahead: np.ndarray,
    total: np.ndarray,
    start: np.ndarray,
    row: np.ndarray,
    now: np.ndarray,
    others: np.ndarray,
    stage: int,
    step: float,
) -> None:
    growth, by_first, by_second, first, second = row[0], row[1], row[2], now[0], now[1]
    reach = step if stage == 2 else step / 2
    for j in range(len(start)):
        slope = fma(by_second, second[j], fma(by_first, first[j], growth + others[j]))
        total[j] = fma(2.0, slope, total[j]) if stage else slope
        ahead[j] = start[j] * _rough_exp(reach * slope)


@outlined
def _end(
    ahead: np.ndarray,
    total: np.ndarray,
    density: np.ndarray,
    row: np.ndarray,
    now: np.ndarray,
    others: np.ndarray,
    step: float,
) -> int:
    growth, by_first, by_second, first, second = row[0], row[1], row[2], now[0], now[1]
    sixth, too_fast = step / 6, 0
    for j in range(len(density)):
        slope = fma(by_second, second[j], fma(by_first, first[j], growth + others[j]))
        change = sixth * (total[j] + slope)
        too_fast += not abs(change) < _LARGEST_CHANGE
        value = density[j] * _exp(change)
        ahead[j] = density[j] = FLOOR if value < FLOOR else value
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
