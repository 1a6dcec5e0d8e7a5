"""A damped oscillation, fitted to the mean density."""

import numpy as np
import xarray as xr
from scipy import fft
from scipy.optimize import leastsq

from mpilv.estimates.counting import Rule
from mpilv.estimates.groups import Groups
from mpilv.estimates.intervals import student
from mpilv.estimates.points import over_runs
from mpilv.estimates.runs import Point
from mpilv.estimates.series import Series, require_counts
from mpilv.estimates.tables import NoAnswer, Table, or_problem, stacked

NAME = "damped oscillation"
QUANTITIES = {"quantity": ["period", "relaxation_time", "amplitude", "level"]}
NOTHING = "the mean density shows no damped oscillation"
LASTING = "the oscillation does not decay measurably within the window"


def damped_oscillation(
    results: xr.Dataset,
    *,
    start: float = 0,
    stop: float | None = None,
    region: str | None = None,
    survivors: bool | str = False,
) -> xr.Dataset:
    """Fit level + amplitude · exp(−t/relaxation_time) · cos(2πt/period + φ) to the mean density.

    The fit is by least squares. The density must turn twice, clear of its noise, so growth or a
    single hump has no period.

    Args:
        results: Those of a job with counts at 8 or more even times, or a selection.
        start: The window's first time, from which t counts.
        stop: The window's last time; by default the run's.
        region: A recorded region, in place of the whole lattice.
        survivors: True counts a run only while all species live; a name, while that one does.

    Returns:
        Numbers, as `value` ± `error` by sweep point, `species` and `quantity`, which labels
        "period" and "relaxation_time" in steps, and "amplitude" and "level" in individuals per
        site. `problem` says why a value is missing.

    Example:
        Without seasons, predators and prey spiral into a steady state.

        >>> import mpilv, mpilv_analysis
        >>> job = {"seed": 1, "realizations": 4, "steps": 300,
        ...        "model": {"kind": "seasonal", "capacity": 10}}
        >>> results = mpilv.ensemble(job)
        >>> fit = mpilv_analysis.damped_oscillation(results, start=50).sel(species="prey")
        >>> fit.to_pandas()[["value", "error"]].round(2)
                         value  error
        quantity
        period           55.35   3.42
        relaxation_time  17.43   1.53
        amplitude         0.23   0.01
        level             1.03   0.00
    """
    require_counts(results, region)

    def at(point: Point) -> Table:
        series = Series(point, region)
        window = series.even_window(start, stop)
        groups = Groups.of(([densities] for densities in series.unbroken(window)), point.bundles)
        spacing = float(window.times[1] - window.times[0])

        def fit(column: int) -> Table:
            return _fit(groups.parts(np.s_[:, column]), spacing)

        runs = enumerate(groups.runs[0])
        fits = [or_problem(NAME, QUANTITIES, n, fit, column) for column, n in runs]
        return point.counted(stacked(fits, {"species": series.species}), window.end)

    return over_runs(results, at, Rule(survivors))


def _fit(groups: Groups, spacing: float) -> Table:
    mean = groups.means()[0]
    if np.ptp(mean) < 1e-12:
        raise NoAnswer("the density is constant")
    best = _refined(mean, _first_guess(mean))
    _check_shape(mean, best)
    _check_swings(groups, best)

    def quantities(resampled: np.ndarray) -> list[float]:
        decay, angular, cosine, sine, level = _refined(resampled, best)
        return [2 * np.pi * spacing / angular, spacing / decay, np.hypot(cosine, sine), level]

    value, error = groups.jackknife(quantities)
    # The best of many frequencies was taken, so the amplitude must be far beyond its error.
    if value[2] < student(groups.size, 0.999) * error[2]:
        raise NoAnswer(NOTHING)
    decays = 0 < value[1] < 10 * len(mean) * spacing
    if decays and not value[1] < student(groups.size) * error[1]:
        return groups.fitted(NAME, QUANTITIES, (value, error))
    return groups.fitted(NAME, QUANTITIES, (value, error), ["", LASTING, "", ""])


def _terms(samples: int, decay: float, angular: float) -> np.ndarray:
    steps = np.arange(samples)
    wave = np.exp(np.minimum(-decay * steps, 50) + 1j * angular * steps)
    return np.stack([wave.real, wave.imag, np.ones(samples)])


def _first_guess(mean: np.ndarray) -> np.ndarray:
    """Try decay times from the whole window down, each with its best frequency."""
    samples = len(mean)
    swing = mean - mean[samples // 2 :].mean()
    guesses = []
    for decay in np.geomspace(0.5 / samples, 0.25, 12):
        power = np.abs(fft.rfft(swing * np.exp(-decay * np.arange(samples)), 8 * samples))
        tops = np.flatnonzero((power[1:-1] >= power[:-2]) & (power[1:-1] > power[2:])) + 1
        top = tops[power[tops].argmax()] if len(tops) else 1
        angular = 2 * np.pi * top / (8 * samples)
        terms = _terms(samples, decay, angular)
        weights = np.linalg.lstsq(terms.T, mean)[0]
        guesses.append((np.sum((weights @ terms - mean) ** 2), decay, angular, *weights))
    return np.array(min(guesses)[1:])


def _refined(mean: np.ndarray, guess: np.ndarray) -> np.ndarray:
    steps = np.arange(len(mean))

    def misfit(values: np.ndarray) -> np.ndarray:
        return values[2:] @ _terms(len(mean), *values[:2]) - mean

    def slopes(values: np.ndarray) -> np.ndarray:
        terms = _terms(len(mean), *values[:2])
        by_decay = -steps * (values[2] * terms[0] + values[3] * terms[1])
        by_angular = steps * (values[3] * terms[0] - values[2] * terms[1])
        return np.vstack([by_decay, by_angular, terms])

    with np.errstate(over="ignore"):
        best, *_, outcome = leastsq(
            misfit, guess, Dfun=slopes, col_deriv=True, full_output=True, maxfev=200
        )
    if outcome not in (1, 2, 3, 4):
        raise NoAnswer(NOTHING)
    return best * [1, np.sign(best[1]), 1, np.sign(best[1]), 1]


def _check_shape(mean: np.ndarray, best: np.ndarray) -> None:
    decay, angular = best[:2]
    # Unless it swings back before it has faded, a plain exponential would do as well.
    if not (max(2 * np.pi / len(mean), decay) < angular < np.pi):
        raise NoAnswer(NOTHING)
    visible = slice(max(8, int(3 / decay)) if decay > 0 else None)
    left = (best[2:] @ _terms(len(mean), decay, angular) - mean)[visible]
    if np.sum(left**2) > 0.5 * np.sum((mean[visible] - best[4]) ** 2):
        raise NoAnswer(NOTHING)


def _check_swings(groups: Groups, best: np.ndarray) -> None:
    """The density itself must turn twice where the fit does, as up, down and up again.

    A heavily damped cosine also fits growth that levels off, or a single hump.
    """
    samples = len(groups.runs)
    fit = best[2:] @ _terms(samples, *best[:2])
    turns = np.flatnonzero(np.diff(np.sign(np.diff(fit)))) + 1
    ends = np.array([0, *turns, samples - 1])[:5]
    # Means over a quarter period about each end, so that fast noise makes no swing.
    near = np.abs(np.arange(samples) - ends[:, None]) <= np.pi / 4 / best[1]
    changes = np.diff(near / near.sum(axis=1, keepdims=True), axis=0)
    expected = changes @ fit
    seen, error = groups.jackknife(lambda mean: changes @ mean * np.sign(expected))
    if groups.size == 1:  # A single run's noise is what the fit leaves, though it absorbs some.
        width = near.sum(axis=1).min()
        error = 2 * np.convolve(groups.means()[0] - fit, np.ones(width) / width, "valid").std()
    confirmed = seen > np.maximum(2 * error, np.abs(expected) / 3)
    if not (confirmed[:-2] & confirmed[1:-1] & confirmed[2:]).any():
        raise NoAnswer(NOTHING)
