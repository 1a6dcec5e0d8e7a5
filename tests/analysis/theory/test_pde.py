import math

import numpy as np
import pytest

from mpilv import InputError, MpilvError
from mpilv_analysis import floquet, meanfield, pde

CHAOTIC = {"kind": "forced", "forcing": 0.24, "period_ratio": 0.7, "tracking": 0}
INERT = {"kind": "seasonal", "birth": 0, "death": 0, "predation": 0, "capacity": 1}


def fisher_error(step, points):
    """Prey alone obey Fisher's equation, whose front at speed 5/√6 is known exactly.

    Ablowitz and Zeppetella's solution is used, twice, far enough apart not to feel each other.
    """
    distance = np.abs(np.arange(points) * 400 / points - 200)

    def prey(time):
        return (1 + np.exp((distance - 80 - 5 * time / 6**0.5) / 6**0.5)) ** -2

    start = np.stack([np.full(points, 1e-200), prey(0)], axis=1)
    model = INERT | {"birth": 1}
    result = pde.solve(model, start, side=400, duration=8, step=step, samples=1)
    return np.abs(result.field[0, :, 1] - prey(8)).max().item()


def test_second_order_in_time():
    errors = np.array([fisher_error(step, 1024) for step in (0.2, 0.1, 0.05)])
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx(2, abs=0.05)


def heat_error(shape, side):
    """A periodic row of Gaussians stays one under diffusion."""

    def exact(time):
        field = 1.0
        for places in np.ix_(*(np.arange(n) * side / shape[0] for n in shape)):
            length, variance = places.size * side / shape[0], 1 + 2 * time
            images = (np.exp(-((places - n * length) ** 2) / 2 / variance) for n in range(-3, 5))
            field = field * sum(images) / variance**0.5
        return np.stack([field, field], axis=-1)

    result = pde.solve(INERT, exact(0), side=side, duration=0.2, step=0.05, samples=1)
    return np.abs(result.field[0] - exact(0.2)).max().item()


@pytest.mark.parametrize("aspect", [(1,), (1, 0.75)])
def test_spectral_accuracy_in_space(aspect):
    errors = [heat_error([round(n * share) for share in aspect], 12) for n in (12, 20, 28, 44)]
    assert errors == sorted(errors, reverse=True)
    assert errors[0] > 1e-5
    assert errors[-1] < 1e-9


@pytest.mark.parametrize("shape", [[4], [5, 7]])
def test_diffusion_keeps_the_total_on_tiny_grids(shape):
    result = pde.solve(INERT, shape=shape, side=2, duration=20, start="random")
    assert np.ptp(result.mean_density.values, axis=0).max() < 1e-13
    assert result.contrast < 1e-13


@pytest.mark.parametrize(
    ("model", "initial"),
    [
        (CHAOTIC, {}),
        ({"kind": "seasonal", "capacity": {"low": 1, "high": 10, "period": 7.3}}, {}),
        ({"kind": "cyclic", "species": 4, "reach": 2}, {"1": 0.05, "2": 0.3}),
        ({"kind": "cyclic", "escape": 0.3, "habitats": {"stripes": 1}}, {}),
    ],
)
def test_a_uniform_start_follows_the_mean_field(model, initial):
    keys = {"shape": [9, 12], "start": "uniform", "duration": 30, "samples": 10, "substeps": 16}
    result = pde.solve(model, initial, **keys)
    expected = meanfield.trajectory(model, initial, duration=30, every=3).density
    assert result.mean_density.values == pytest.approx(expected.values, rel=1e-6)
    assert result.contrast < 1e-14


def test_habitats_act_where_they_are():
    model = {"kind": "cyclic", "escape": 0.3, "diffusion": 0, "habitats": {"checkerboard": 2}}
    field = pde.solve(model, shape=[4, 4], start="uniform", duration=5, substeps=8).field[0]
    for place, inside in (((0, 1), 1), ((0, 2), 0), ((3, 3), 1)):
        expected = meanfield.trajectory(model, duration=5, habitat_fraction=inside).density[-1]
        assert field[place].values == pytest.approx(expected.values, rel=1e-7)


@pytest.mark.parametrize("shape", [(32,), (32, 16)])
def test_a_small_mode_is_damped_at_the_floquet_rate(shape):
    model = CHAOTIC | {"tracking": 1, "period_ratio": 0.5, "diffusion": {"predator": 2, "prey": 1}}
    phase = sum(
        2 * np.pi * np.arange(n).reshape(-1, *[1] * (len(shape) - 1 - axis)) / n
        for axis, n in enumerate(shape)
    )
    start = 1 + 1e-5 * np.cos(phase)[..., None] * np.ones(2)
    wavenumber = 2 * np.pi / 80 * math.hypot(*(32 / n for n in shape))
    result = pde.solve(model, start, side=80, periods=14, samples=14, step=0.05)
    radius = floquet.analyse(model, wavenumber=wavenumber).spectral_radius.item()
    assert radius < 1
    assert (result.spread[-1] / result.spread[-2]).values == pytest.approx(radius, rel=1e-4)


def test_densities_come_back_from_deep_dips_beside_high_ones():
    """Far ahead of a front there are only 1e-60 prey, and they must grow at their own rate."""
    x = np.arange(2048) / 2
    prey = 1e-60 + np.cosh((x - 300) / 2) ** -2
    start = np.stack([np.full_like(x, 1e-200), prey], axis=1)
    result = pde.solve(INERT | {"birth": 1}, start, side=1024, duration=20, samples=4)
    assert result.field[0, 1600, 1] == pytest.approx(1e-60 * math.exp(20), rel=1e-8, abs=0)
    assert result.unresolved == 0


def test_a_front_too_steep_for_the_grid_stays_positive_and_is_counted():
    keys = {"shape": [32, 32], "side": 200, "start": "checkerboard", "waves": 1, "amplitude": 9}
    result = pde.solve(INERT, duration=5, **keys)
    assert result.least_density.min() > 0
    assert result.unresolved > 0
    assert result.mean_density[-1].values == pytest.approx(result.mean_density[0].values, rel=0.03)


@pytest.mark.parametrize(("forcing", "lasts"), [(0.1, False), (0.24, True)])
def test_structure_lasts_where_the_uniform_dynamics_is_chaotic(forcing, lasts):
    result = pde.solve(CHAOTIC | {"forcing": forcing}, shape=[256], side=500, periods=500)
    assert result.structured == lasts
    assert result.contrast > 0.3 if lasts else result.contrast < 1e-12


@pytest.mark.parametrize("start", ["random", "smooth", "checkerboard"])
def test_starts_and_their_spectra(start):
    keys = {"shape": [64, 48], "duration": 1, "samples": 2, "spectra": 3, "snapshots": 2}
    result = pde.solve(CHAOTIC, {"prey": 2}, start=start, amplitude=0.3, **keys)
    logs = np.log(result.field[0].sel(species="prey"))
    assert (logs.mean(), logs.std()) == pytest.approx((math.log(2), 0.3), abs=0.02)
    assert result.power.sum("waves").values == pytest.approx(result.spread.values**2)
    assert list(result.snapshot_time.values) == [0, 1]


def test_a_smooth_start_is_the_same_on_a_finer_grid():
    coarse, fine = (
        pde.solve(CHAOTIC, shape=[n, n], duration=0.1, snapshots=2).field[0].values
        for n in (16, 32)
    )
    assert coarse == pytest.approx(fine[::2, ::2])


def test_a_wave_has_its_power_at_its_wavenumber():
    start = 1 + 0.1 * np.cos(2 * np.pi * 3 * np.arange(16) / 16)[None, :, None] * np.ones(
        (32, 1, 2)
    )
    result = pde.solve(INERT, start, side=50, duration=1, samples=1, spectra=2)
    assert result.wavenumber[result.power[0, 0].argmax("waves")] == pytest.approx(
        2 * np.pi * 3 / 25
    )


def test_failures_say_why():
    with pytest.raises(MpilvError, match="blew up"):
        pde.solve(INERT | {"birth": 1, "capacity": "inf"}, duration=300)
    with pytest.raises(MpilvError, match="shorten step"):
        pde.solve(CHAOTIC, duration=100, step=10, samples=1)
    with pytest.raises(InputError, match="above 0"):
        pde.solve(CHAOTIC, np.zeros((8, 2)), duration=1)
    with pytest.raises(InputError, match=r"must be \(8, 2\)"):
        pde.solve(CHAOTIC, np.ones((8, 3)), duration=1)
