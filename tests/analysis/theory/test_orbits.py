"""Reference values are from an independent integration."""

import numpy as np
import pytest

from mpilv_analysis import floquet, meanfield, orbits


def square_wave(period, low=1, high=10):
    return {"kind": "seasonal", "capacity": {"low": low, "high": high, "period": period}}


def forced(forcing, tracking):
    return {"kind": "forced", "forcing": forcing, "period_ratio": 0.7, "tracking": tracking}


@pytest.mark.parametrize(
    ("period", "values", "exponent"),
    [
        (10, [0.291737], -0.27),
        (50, [1.316608, 0.059406], -0.97),
        (60, [2.911156, 0.013525, 1.707518, 0.022530], -0.02),
        (200, [0.668153], -0.75),
    ],
)
def test_periodic_orbits_of_the_square_wave(period, values, exponent):
    result = orbits.attractors(square_wave(period), starts=[[0.5, 0.5]]).isel(start=0)
    assert result.period == len(values)
    predator = result.samples.sel(species="predator").values[-len(values) :]
    assert sorted(predator) == pytest.approx(sorted(values), abs=1e-6)
    assert result.lyapunov_exponent == pytest.approx(exponent, abs=0.005)


@pytest.mark.parametrize(
    ("model", "exponent", "error"), [(square_wave(80), 0.3, 0.05), (forced(0.24, 0), 0.21, 0.015)]
)
def test_chaos(model, exponent, error):
    result = orbits.attractors(model, periods=20_000)
    assert (result.period == 0).all()
    assert result.lyapunov_exponent.values == pytest.approx(exponent, abs=error)


def test_attractors_coexist():
    result = orbits.attractors(forced(0.22, 0), starts=[[0.5, 0.5], [2, 3]])
    assert list(result.period.values) == [4, 1]
    assert result.samples[1, -1, 0] == pytest.approx(1.35294, abs=1e-5)


def test_a_stable_orbits_exponent_is_that_of_its_multiplier():
    result = orbits.attractors(forced(0.24, 0.5)).isel(start=0)
    assert result.samples[-1, 0] == pytest.approx(1.25225, abs=1e-5)
    radius = floquet.analyse(forced(0.24, 0.5)).spectral_radius.item()
    assert result.lyapunov_exponent == pytest.approx(np.log(radius), abs=2e-3)


def test_time_averages_reach_the_fast_and_slow_limits():
    result = orbits.bifurcations(
        square_wave(1, 2, 6), "capacity.period", [1, 100_000], periods=2, samples=2, transient=0
    )
    forms = meanfield.closed_forms(square_wave(1, 2, 6))
    assert result.mean_density[1, 0].values == pytest.approx(forms.slow_density.values, rel=2e-3)
    fast = orbits.attractors(square_wave(1, 2, 6)).mean_density[0].values
    assert fast == pytest.approx(forms.fast_density.values, rel=1e-4)


def test_a_diagram_marks_bad_points_and_draws_its_starts_by_value():
    def diagram(forcings, seed=1):
        keys = {"random_starts": 2, "transient": 10, "periods": 64, "seed": seed}
        return orbits.bifurcations(forced(0.1, 0), "forcing", forcings, **keys)

    result = diagram([0.3, 0.1, 0.2])
    words = np.array(result.status.flag_meanings.split())[result.status]
    assert list(words) == ["unphysical", "finished", "finished"]
    assert result.samples[0].isnull().all()
    np.testing.assert_array_equal(result.samples[2], diagram([0.2]).samples[0])
    drawn = result.starting_density[2, 2:].values
    assert (drawn != result.starting_density[1, 2:].values).all()
    assert (drawn != diagram([0.2], seed=2**100).starting_density[0, 2:].values).all()
