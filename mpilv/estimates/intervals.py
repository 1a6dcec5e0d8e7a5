"""95 % intervals from a value and its error. benchmarks/interval_coverage.py measures them.

`units` is the number of independent things behind an error: runs, bundles or groups of them. It
need not be whole, and is one more than the degrees of freedom.
"""

from typing import Any

import numpy as np
from scipy.special import fdtri, gammaincinv, ndtri, stdtrit

Interval = tuple[Any, Any]
NORMAL = ndtri(0.975)


def student(units: Any, level: float = 0.95) -> Any:
    """How many standard errors an interval reaches to either side."""
    distinct, places = np.unique(units, return_inverse=True)
    factors = stdtrit(np.where(distinct > 1, distinct - 1, np.nan), (1 + level) / 2)
    return factors[places].reshape(np.shape(units))


def symmetric(value: Any, error: Any, units: Any) -> Interval:
    reach = student(units) * error
    return value - reach, value + reach


def of_proportion(share: Any, runs: Any) -> Interval:
    """Wilson's interval, which keeps a width at 0 and 1.

    For up to 3 events it lies too far from 0, so there it reaches to Poisson's bound: Brown, Cai
    and DasGupta, Statist. Sci. 16, 101 (2001).
    """

    def low(share: Any) -> Any:
        pull = NORMAL**2 / runs
        reach = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
        wilson = (share + pull / 2 - reach) / (1 + pull)
        poisson = np.where(share * runs < 3.5, gammaincinv(share * runs, 0.05) / runs, np.nan)
        return np.clip(np.fmin(wilson, poisson), 0, share)

    return low(share), np.maximum(1 - low(1 - share), share)


def of_skewed_mean(value: Any, error: Any, units: Any) -> Interval:
    """For a mean of positive values with a long tail, which a small sample tends to miss.

    The upper end is at least that of a gamma variable with this mean and error.
    """
    low, high = symmetric(value, error, units)
    shape = np.maximum((value / error * NORMAL / student(units)) ** 2, 1)
    return np.maximum(low, 0), np.fmax(high, value * shape / gammaincinv(shape, 0.025))


def of_positive_mean(value: Any, error: Any, units: Any) -> Interval:
    """Student's, unless the values scatter by more than their mean, which proves them skewed."""
    low, high = symmetric(value, error, units)
    skewed = error * np.sqrt(units) > value
    low[skewed], high[skewed] = of_skewed_mean(value[skewed], error[skewed], units[skewed])
    return low, high


def of_modulus(value: Any, error: Any, units: Any) -> Interval:
    """For the modulus of a complex mean. Noise in both of its parts pushes it away from 0."""
    reach = np.sqrt(2 * fdtri(2, np.where(units > 1, units - 1, np.nan), 0.95)) * error
    return np.maximum(value - reach, 0), value + student(units) * error


def of_covariance(value: Any, error: Any, scale: Any, runs: Any, units: Any) -> Interval:
    """For a covariance over `runs` of two variables whose deviations multiply to `scale`.

    It is the difference of two independent variances, those of the variables' sum and difference.
    Each has a skewed χ² interval, and their reaches add in quadrature. The degrees of freedom are
    those that match `error`. From few runs, an error below that of Gaussian values is not trusted.
    """
    scale = np.maximum(scale, np.abs(value))
    observed = (error * student(units) / student(runs)) ** 2
    spread = scale**2 + value**2
    trust = runs / (runs + 30)
    variance = np.fmax(observed, trust * observed + (1 - trust) * spread / (runs - 1))
    freedom = np.fmax(spread / variance, 1)
    down, up = (np.abs(freedom / 2 / gammaincinv(freedom / 2, p) - 1) for p in (0.975, 0.025))
    plus, minus = (scale + value) / 2, (scale - value) / 2
    return value - np.hypot(plus * down, minus * up), value + np.hypot(plus * up, minus * down)


def of_correlation(value: Any, error: Any, bound: Any, units: Any) -> Interval:
    """For a value within ± `bound`, by Fisher's z, and never shorter than the symmetric one."""
    low, high = symmetric(value, error, units)
    coefficient = np.clip(value / bound, -1, 1)
    reach = (high - value) / bound / (1 - coefficient**2)
    inside = np.abs(coefficient) < 1 - 1e-9
    centre = np.where(inside, np.arctanh(coefficient), np.nan)
    lower, upper = bound * np.tanh(centre - reach), bound * np.tanh(centre + reach)
    return np.fmin(low, lower), np.fmax(high, upper)


def fieller(grid: np.ndarray, curve: Any, margin: Any, zero: float) -> tuple[float, float]:
    """An interval for a curve's `zero`: the span of the places where 0 is within the margin.

    Unlike zero ± t · error, it holds when the curve's slope is uncertain too.
    """
    possible = np.append(grid[np.abs(curve) <= margin], zero)
    return possible.min(), possible.max()
