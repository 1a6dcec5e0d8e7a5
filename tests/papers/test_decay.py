"""The readings of a decay time, on curves whose answer is known."""

import math

import numpy as np
import pytest
from mir_parts import decay

TIMES = np.arange(0, 1600, decay.SPACING)
# It starts below its top, so that the first maximum is a whole one.
SWINGS = 0.3 + 0.1 * np.exp(-TIMES / 150) * np.sin(2 * math.pi * TIMES / 70)
FALL = 0.3 + 0.1 * np.exp(-np.abs(TIMES - 20) / 25)


def test_the_extrema_of_a_damped_oscillation_give_its_period_and_decay_time():
    assert decay.mean_spacing(SWINGS) == pytest.approx(70, rel=0.001)
    assert decay.through_maxima(SWINGS) == pytest.approx(150, rel=0.01)
    assert decay.exponential(*decay.maxima(SWINGS)) == pytest.approx(150, rel=0.01)
    assert decay.first_extrema(SWINGS) == pytest.approx(150, rel=0.01)


@pytest.mark.parametrize("reading", [decay.from_highest, decay.first_fall])
def test_a_fall_is_timed_from_its_top(reading):
    assert reading(FALL) == pytest.approx(25, rel=0.01)
