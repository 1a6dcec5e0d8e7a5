"""The discrete power law s^−τ between two sizes, and its fit by maximum likelihood.

Clauset, Shalizi and Newman, SIAM Rev. 51, 661 (2009). The likeliest τ is that whose mean of ln s
is the sample's.
"""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

_SUMMED = 4096  # Larger sizes are integrated over, which changes τ by less than 10⁻⁶.
_STEEPEST = 50


class Zipf:
    def __init__(self, least: int, most: int) -> None:
        self._logs = np.log(np.arange(least, min(most + 1, least + _SUMMED)))
        self._log_weights = np.zeros(len(self._logs))
        if most >= least + _SUMMED:
            low, high = math.log(least + _SUMMED - 0.5), math.log(most + 0.5)
            nodes, weights = np.polynomial.legendre.leggauss(100)
            logs = low + (high - low) * (nodes + 1) / 2
            self._logs = np.r_[self._logs, logs]
            self._log_weights = np.r_[self._log_weights, logs + np.log(weights * (high - low) / 2)]

    def mean_log(self, exponent: float) -> float:
        return softmax(self._log_weights - exponent * self._logs) @ self._logs

    def exponent(self, mean_log: float) -> float:
        """NaN if the sample is empty, or all at one end."""
        margin = 1e-9  # for the rounding of a mean
        if not self.mean_log(_STEEPEST) + margin < mean_log < self.mean_log(-_STEEPEST) - margin:
            return math.nan
        return brentq(lambda exponent: self.mean_log(exponent) - mean_log, -_STEEPEST, _STEEPEST)
