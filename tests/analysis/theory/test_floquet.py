"""Reference values are from an independent integration, for crowding 0.25 and a* = 1."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize

from mpilv import InputError, MpilvError
from mpilv_analysis import floquet


def forced(forcing, period_ratio, **keys):
    return {"kind": "forced", "forcing": forcing, "period_ratio": period_ratio, **keys}


def square_wave(period, **keys):
    return {"kind": "seasonal", "capacity": {"low": 1, "high": 10, "period": period}, **keys}


@pytest.mark.parametrize(
    ("forcing", "ratio", "damping", "multipliers", "resonance"),
    [
        (0.24, 0.5, 0, [-1.04526933, -0.25809971], 2),
        (0.24, 0.5, 0.01, [-0.99190216, -0.24492220], 0),
        (0.24, 0.7, 0, [-0.27105145 + 0.29372466j, -0.27105145 - 0.29372466j], 0),
        (0.24, 1.0, 0, [0.61886337, 0.11760795], 0),
        (0.10, 0.5, 0, [-0.70522382, -0.38255048], 0),
    ],
)
def test_multipliers_of_the_equilibrium(forcing, ratio, damping, multipliers, resonance):
    result = floquet.analyse(forced(forcing, ratio), wavenumber=math.sqrt(damping))
    period = 2 * math.pi * ratio / 0.59947894
    assert result.multipliers.values == pytest.approx(multipliers, abs=1e-8)
    assert result.resonance == resonance
    assert result.forcing_period == pytest.approx(period, rel=1e-8)
    determinant = np.linalg.det(result.monodromy.values)
    assert determinant == pytest.approx(math.exp(-(0.25 + 2 * damping) * period), abs=1e-8)


def test_the_edges_of_the_subharmonic_tongue():
    def excess(ratio):
        return floquet.analyse(forced(0.24, ratio)).spectral_radius.item() - 1

    edges = [optimize.brentq(excess, *span, xtol=1e-8) for span in ((0.4, 0.5), (0.5, 0.6))]
    assert edges == pytest.approx([0.466122, 0.544288], abs=1e-6)


def by_scipy(stages, start, damping):
    """The end and the monodromy matrix, in plain densities. A stage gives σ, μ, λ, c at a time."""

    def change(time, state, rates):
        (a, b), (birth, death, predation, c) = state[:2], rates(time)
        growth = [predation * b - death, birth - c * (a + b) - predation * a]
        jacobian = np.diag(growth) + np.array([[0, predation * a], [-(c + predation) * b, -c * b]])
        tangent = (jacobian - np.diag(damping)) @ state[2:].reshape(2, 2)
        return [*(state[:2] * growth), *tangent.ravel()]

    state = np.array([*start, 1, 0, 0, 1])
    for length, rates in stages:
        options = {"args": [rates], "method": "DOP853", "rtol": 1e-12, "atol": 1e-14}
        state = integrate.solve_ivp(change, (0, length), state, **options).y[:, -1]
    return state[:2], state[2:].reshape(2, 2)


@pytest.mark.parametrize("periods", [1, 2])
def test_shooting_finds_unstable_orbits_inside_chaos(periods):
    model = square_wave(80, diffusion={"predator": 0.1, "prey": 2})
    seasons = [(40, lambda _, k=k: (0.1, 0.1, 0.1, 0.1 / k)) for k in (1, 10)] * periods
    assert floquet.analyse(model, periods=periods).spectral_radius > 1.5
    result = floquet.analyse(model, periods=periods, wavenumber=0.1)
    end, monodromy = by_scipy(seasons, result.orbit.values, [0.001, 0.02])
    assert end == pytest.approx(result.orbit.values, rel=1e-8)
    assert result.monodromy.values == pytest.approx(monodromy, abs=1e-7)
    expected = sorted(np.linalg.eigvals(monodromy), key=lambda m: (-abs(m), -m.imag))
    assert result.multipliers.values == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("tracking", [0.3, 1])
def test_forced_with_another_equilibrium_and_two_diffusion_constants(tracking):
    diffusion = {"predator": 3, "prey": 0.5}
    model = forced(0.1, 0.6, crowding=0.2, predator_equilibrium=2, diffusion=diffusion)
    result = floquet.analyse(model | {"tracking": tracking}, wavenumber=0.2)
    frequency = np.linalg.eigvals([[0, 0.4], [-0.4, -0.2]]).imag.max() / 0.6

    def rates(time):
        crowding = 0.2 + 0.1 * math.cos(frequency * time)
        predation = (1 - tracking) * 0.2 + tracking * ((1 - crowding) / 2 - crowding)
        return 1, predation, predation, crowding

    end, monodromy = by_scipy([(2 * math.pi / frequency, rates)], result.orbit.values, [0.12, 0.02])
    assert end == pytest.approx(result.orbit.values, rel=1e-9)
    assert result.monodromy.values == pytest.approx(monodromy, abs=1e-9)


def test_shooting_meets_the_stable_orbits():
    assert floquet.analyse(square_wave(200)).orbit[0] == pytest.approx(0.668153, abs=1e-6)
    result = floquet.analyse(forced(0.22, 0.7, tracking=0), {"predator": 1.3, "prey": 0.6})
    assert result.orbit[0] == pytest.approx(1.35294, abs=1e-5)
    assert result.resonance == 0


def test_a_saddle_between_two_attractors_is_harmonic():
    """Period 4 and period 1 coexist here, so an orbit with a multiplier above +1 parts them."""
    guess = {"predator": 1.5, "prey": 0.07}
    result = floquet.analyse(forced(0.22, 0.7, tracking=0), guess, periods=2)
    assert result.resonance == 1
    assert result.multiplier_real[0] > 1


def test_a_map_has_the_values_of_single_points():
    forcings, ratios = [0.1, 0.24, 0.26], [0.5, 1]
    result = floquet.tongues({"kind": "forced"}, forcings, ratios, wavenumber=0.05)
    for row, column in np.ndindex(2, 2):
        single = floquet.analyse(forced(forcings[row], ratios[column]), wavenumber=0.05)
        assert result.spectral_radius[row, column] == single.spectral_radius
        assert result.resonance[row, column] == single.resonance
    assert result.spectral_radius[2].isnull().all()
    assert result.status.flag_meanings.split()[result.status[2, 0].item()] == "unphysical"


@pytest.mark.parametrize(
    ("model", "keys", "reason"),
    [
        (forced(0.3, 0.5), {}, "unphysical"),
        (forced(0.1, 0.5, crowding=0.45), {}, "unphysical"),
        (forced(0, 0.5, crowding=0.49), {}, "overdamped"),
        (square_wave(10, predation=0.05), {}, "no coexistence"),
        (square_wave(10), {"periods": 2}, "not converged"),
        (
            forced(0.1, 1, diffusion={"predator": 0, "prey": 1}),
            {"wavenumber": 1e4},
            "not converged",
        ),
    ],
)
def test_a_point_without_a_result_says_why(model, keys, reason):
    with pytest.raises(MpilvError, match=reason):
        floquet.analyse(model, **keys)


def test_predators_survive_just_above_their_threshold():
    """Under fast switching that is at λ = μ over the harmonic mean of the capacities."""
    assert 0 < floquet.analyse(square_wave(0.1, predation=0.0551)).orbit[0] < 0.01


def test_predators_that_invade_explosively_still_coexist():
    """Among the rich season's prey, rare predators would grow by a factor of e^(10^8)."""
    model = {"kind": "seasonal", "capacity": [[200, 1], [200, 1e6]], "predation": 1}
    assert floquet.analyse(model).orbit.min() > 0


def test_a_map_keeps_the_order_of_its_axes_in_any_parts(monkeypatch):
    monkeypatch.setattr("mpilv_analysis._solvers.floquet._POINTS_AT_ONCE", 1)
    result = floquet.tongues({"kind": "forced"}, [0.24, 0.1, 0.24], [1, 0.5])
    assert result.resonance.values.tolist() == [[0, 2], [0, 0], [0, 2]]


def test_a_map_refuses_bad_axes():
    with pytest.raises(InputError, match="period_ratio must be above 0"):
        floquet.tongues({"kind": "forced"}, [0.1], [0, 1])
    with pytest.raises(InputError, match="tracking = 1"):
        floquet.tongues({"kind": "forced", "tracking": 0}, [0.1], [1])
