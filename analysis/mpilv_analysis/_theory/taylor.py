"""A Taylor-series integrator for the predator-prey table, with its linearisation.

The equations are polynomial, so their series follow from short recurrences, and the last terms
give the step. At this accuracy that takes far fewer operations than a Runge-Kutta method, and
scipy's cannot be called from compiled code. Every season starts a new step.
"""

import math

import numpy as np

from mpilv.base.compiling import kernel, outlined
from mpilv_analysis._theory.predator_prey import (
    BIRTH,
    CROWDING,
    CROWDING_WAVE,
    DEATH,
    DEATH_WAVE,
    FREQUENCY,
    LENGTH,
    PREDATION,
    PREDATION_WAVE,
)

# A state holds ln a and ln b; the matrix ∂(ln a, ln b)/∂(their starting values), column by column
# and divided by exp(LOG_SCALE); the logarithm of its determinant; and the integrals of a and b.
LOGS, TANGENT, LOG_SCALE, LOG_DETERMINANT, INTEGRALS = 0, 2, 6, 7, 8
STATE_SIZE = 10
BLEW_UP, TOO_STIFF = -1, -2

_ORDER = 18
_TOLERANCE = 1e-12
_STEPS_PER_CALL = 20_000
_MOST_STEPS_PER_PERIOD = 200_000
_LARGEST_LOG = 200.0
# A density that has underflowed leaves no trace in the series, and must not be stepped past.
_LARGEST_LOG_CHANGE = 8.0
_RECIPROCALS = 1 / np.arange(1.0, _ORDER + 2)

# Columns of the series. Each of the first three groups has six: the orbit, then two perturbations.
_LOG, _DENSITY, _SLOPE, _COSINE, _TRACE = 0, 6, 12, 18, 19


def workspace() -> np.ndarray:
    return np.empty((_ORDER + 1, 20))


@kernel
def flow(
    table: np.ndarray,
    predator_damping: float,
    prey_damping: float,
    state: np.ndarray,
    samples: np.ndarray,
    series: np.ndarray,
) -> int:
    """Advance by a period for each row of `samples`, which gets the logarithms at its end.

    Returns the periods done, which are fewer if they take long; or BLEW_UP or TOO_STIFF.
    """
    steps = 0
    for period in range(len(samples)):
        taken = _one_period(table, predator_damping, prey_damping, state, series)
        if taken < 0:
            return taken
        samples[period, 0], samples[period, 1] = state[LOGS], state[LOGS + 1]
        steps += taken
        if steps > _STEPS_PER_CALL:
            return period + 1
    return len(samples)


@kernel
def flow_each(
    tables: np.ndarray,
    predator_damping: float,
    prey_damping: float,
    states: np.ndarray,
    series: np.ndarray,
) -> None:
    """Advance each state by one period of its own table. A state that fails becomes NaN."""
    for n in range(len(tables)):
        if _one_period(tables[n], predator_damping, prey_damping, states[n], series) < 0:
            for entry in range(STATE_SIZE):
                states[n, entry] = math.nan


@outlined
def _one_period(
    table: np.ndarray,
    predator_damping: float,
    prey_damping: float,
    state: np.ndarray,
    series: np.ndarray,
) -> int:
    # What both species share only scales the matrix, so it need not shorten the steps.
    shared = min(predator_damping, prey_damping)
    steps = 0
    for season in range(len(table)):
        row = table[season]
        state[LOG_SCALE] -= shared * row[LENGTH]
        state[LOG_DETERMINANT] -= (predator_damping + prey_damping) * row[LENGTH]
        time = 0.0
        while time < row[LENGTH]:
            _expand(row, time, predator_damping - shared, prey_damping - shared, state, series)
            left = row[LENGTH] - time
            step = min(_longest_step(series), left)
            _take(step, series, state)
            time = row[LENGTH] if step == left else time + step
            steps += 1
            if not (state[LOGS] < _LARGEST_LOG and state[LOGS + 1] < _LARGEST_LOG):
                return BLEW_UP
            if steps > _MOST_STEPS_PER_PERIOD or math.isnan(state[TANGENT]):
                return TOO_STIFF
    return steps


@outlined
def _expand(
    row: np.ndarray,
    time: float,
    predator_damping: float,
    prey_damping: float,
    state: np.ndarray,
    series: np.ndarray,
) -> None:
    """Fill row k of `series` with the k-th Taylor coefficients at `time`."""
    frequency = row[FREQUENCY]
    cosine, sine = math.cos(frequency * time), math.sin(frequency * time)
    for column in range(6):
        series[0, _LOG + column] = state[column]
    series[0, _DENSITY], series[0, _DENSITY + 1] = math.exp(state[0]), math.exp(state[1])
    for k in range(_ORDER):
        series[k, _COSINE] = cosine
        over = _RECIPROCALS[k]
        cosine, sine = -sine * frequency * over, cosine * frequency * over

        # δa = a δ(ln a), and likewise for b.
        da1 = db1 = da2 = db2 = 0.0
        for j in range(k + 1):
            a, b = series[j, _DENSITY], series[j, _DENSITY + 1]
            da1 += a * series[k - j, _LOG + 2]
            db1 += b * series[k - j, _LOG + 3]
            da2 += a * series[k - j, _LOG + 4]
            db2 += b * series[k - j, _LOG + 5]
        series[k, _DENSITY + 2], series[k, _DENSITY + 3] = da1, db1
        series[k, _DENSITY + 4], series[k, _DENSITY + 5] = da2, db2

        for pair in range(0, 6, 2):
            a_wave = b_wave = 0.0
            if frequency:
                for j in range(k + 1):
                    a_wave += series[k - j, _COSINE] * series[j, _DENSITY + pair]
                    b_wave += series[k - j, _COSINE] * series[j, _DENSITY + pair + 1]
            a, b = series[k, _DENSITY + pair], series[k, _DENSITY + pair + 1]
            self_limit = row[CROWDING] * b + row[CROWDING_WAVE] * b_wave
            a_slope = row[PREDATION] * b + row[PREDATION_WAVE] * b_wave
            b_slope = -self_limit - (row[CROWDING] + row[PREDATION]) * a
            b_slope -= (row[CROWDING_WAVE] + row[PREDATION_WAVE]) * a_wave
            if pair:
                a_slope -= predator_damping * series[k, _LOG + pair]
                b_slope -= prey_damping * series[k, _LOG + pair + 1]
            else:
                a_slope -= row[DEATH_WAVE] * series[k, _COSINE] + (0.0 if k else row[DEATH])
                b_slope += 0.0 if k else row[BIRTH]
                series[k, _SLOPE], series[k, _SLOPE + 1] = a_slope, b_slope
                series[k, _TRACE] = -self_limit
            series[k + 1, _LOG + pair] = a_slope * over
            series[k + 1, _LOG + pair + 1] = b_slope * over

        a = b = 0.0
        for j in range(k + 1):
            a += series[k - j, _DENSITY] * series[j, _SLOPE]
            b += series[k - j, _DENSITY + 1] * series[j, _SLOPE + 1]
        series[k + 1, _DENSITY], series[k + 1, _DENSITY + 1] = a * over, b * over


@outlined
def _longest_step(series: np.ndarray) -> float:
    step = _LARGEST_LOG_CHANGE / max(abs(series[0, _SLOPE]), abs(series[0, _SLOPE + 1]))
    for k in range(_ORDER - 1, _ORDER + 1):
        size = 0.0
        for column in range(6):
            size = max(size, abs(series[k, _LOG + column]))
        step = min(step, (_TOLERANCE / size) ** (1 / k))
    return step


@outlined
def _take(step: float, series: np.ndarray, state: np.ndarray) -> None:
    for column in range(6):
        state[column] = series[_ORDER, _LOG + column]
    a = b = trace = 0.0
    for k in range(_ORDER - 1, -1, -1):
        for column in range(6):
            state[column] = state[column] * step + series[k, _LOG + column]
        a = (a + series[k, _DENSITY] * _RECIPROCALS[k]) * step
        b = (b + series[k, _DENSITY + 1] * _RECIPROCALS[k]) * step
        trace = (trace + series[k, _TRACE] * _RECIPROCALS[k]) * step
    state[INTEGRALS] += a
    state[INTEGRALS + 1] += b
    state[LOG_DETERMINANT] += trace
    size = 0.0
    for column in range(TANGENT, TANGENT + 4):
        size += state[column] ** 2
    size = math.sqrt(size)
    for column in range(TANGENT, TANGENT + 4):
        state[column] /= size
    state[LOG_SCALE] += math.log(size)


@kernel
def multipliers(state: np.ndarray) -> tuple[complex, complex]:
    """The matrix's eigenvalues, the larger first.

    The determinant is the integrated one, so the smaller keeps its digits however small it is.
    """
    half_trace = (state[TANGENT] + state[TANGENT + 3]) / 2
    determinant = math.exp(state[LOG_DETERMINANT] - 2 * state[LOG_SCALE])
    gap = half_trace**2 - determinant
    scale = math.exp(state[LOG_SCALE])
    if gap < 0:
        real, imaginary = scale * half_trace, scale * math.sqrt(-gap)
        return complex(real, imaginary), complex(real, -imaginary)
    larger = half_trace + math.copysign(math.sqrt(gap), half_trace)
    smaller = math.exp(state[LOG_DETERMINANT] - state[LOG_SCALE]) / larger
    return complex(scale * larger, 0.0), complex(smaller, 0.0)


@kernel
def leading_multipliers(states: np.ndarray, leading: np.ndarray) -> None:
    for n in range(len(states)):
        leading[n] = multipliers(states[n])[0]
