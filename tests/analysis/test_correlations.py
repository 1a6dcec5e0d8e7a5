import numpy as np
import pytest
from scipy import signal

import mpilv_analysis as analysis
from mpilv import InputError
from tests.analysis.synthetic import assert_covers, from_densities, red_noise, results

SIDE = 300


def on_a_ring(fields, reach=20):
    """The pair sums of `fields` (run, site, species), recorded once."""
    runs, side, _ = fields.shape
    shifted = np.stack([np.roll(fields, -r, axis=1) for r in range(reach + 1)], axis=1)
    lead = ("realization", "pair_time", "pair_region", "direction", "distance")
    made = results(
        runs,
        10,
        job={"lattice": {"shape": [side]}},
        pair_sums=(
            (*lead, "species", "other_species"),
            (fields.swapaxes(1, 2)[:, None] @ shifted)[:, None, None, None],
        ),
        pair_origin_sums=((*lead[:3], "species"), fields.sum(axis=1)[:, None, None]),
        pair_target_sums=((*lead, "other_species"), shifted.sum(axis=2)[:, None, None, None]),
        pair_samples=(lead[:2], np.ones((runs, 1))),
        pair_count=(lead[2:], np.full((1, 1, reach + 1), float(side))),
        pair_sites=("pair_region", [float(side)]),
    )
    return made.assign_coords(
        pair_time=[10],
        pair_region=["lattice"],
        direction=["x"],
        distance=np.arange(reach + 1),
        other_species=made["species"].values,
    )


def patches(random, length=4.0, runs=32):
    """C(r) = exp(−r/length), and the second species is the first, moved along by 6 sites."""
    memory = np.exp(-1 / length)
    response = np.sqrt(1 - memory**2) / (1 - memory * np.exp(-2j * np.pi * np.fft.rfftfreq(SIDE)))
    field = 3 + np.fft.irfft(np.fft.rfft(random.standard_normal((runs, SIDE))) * response)
    return on_a_ring(np.stack([field, np.roll(field, 6, axis=1)], axis=-1))


def test_spatial_correlations_cover():
    def own(random):
        found = analysis.spatial_correlation(patches(random))
        return found.sel(species="prey", other_species="prey", distance=[0, 2, 8])

    assert_covers(own, np.exp(-np.array([0, 2, 8]) / 4), trials=100)


@pytest.mark.parametrize(("method", "truth"), [("exponential", 4), ("threshold", 4 * np.log(10))])
def test_lengths_cover(method, truth):
    def length(random):
        made = patches(random).sel(species=["prey"], other_species=["prey"])
        return analysis.correlation_length(made, method=method)

    assert_covers(length, truth, trials=100)


def test_the_place_of_the_cross_correlations_maximum_covers():
    def place(random):
        kernel = signal.windows.gaussian(SIDE, 3, sym=False)
        smooth = np.fft.rfft(random.standard_normal((32, SIDE))) * np.fft.rfft(kernel)
        moved = smooth * np.exp(-2j * np.pi * np.fft.rfftfreq(SIDE) * 6.4)
        fields = np.fft.irfft([smooth, moved]).transpose(1, 2, 0)
        made = on_a_ring(10 + fields + 3 * random.standard_normal(fields.shape), reach=15)
        found = analysis.correlation_length(made, method="maximum")
        return found.sel(species="predator", other_species="prey")

    assert_covers(place, 6.4, trials=60)


def test_a_length_past_half_the_lattice_is_no_number():
    made = patches(np.random.default_rng(0), length=30)
    assert analysis.correlation_length(made)["value"][0] == pytest.approx(30, rel=0.25)
    made.attrs["job"] = 'lattice.shape = [30]\nmodel.kind = "seasonal"'
    found = analysis.correlation_length(made)
    assert found["value"].isnull().all() and "past half the lattice" in found["problem"][0].item()
    found = analysis.correlation_length(made, method="threshold")
    assert found["value"].isnull().all() and "max_distance" in found["problem"][0].item()


@pytest.mark.parametrize("method", ["exponential", "maximum"])
@pytest.mark.parametrize("spread", [0, 1])
def test_an_uncorrelated_lattice_has_nothing_to_fit(method, spread):
    fields = 3 + spread * np.random.default_rng(1).standard_normal((32, SIDE, 2))
    found = analysis.correlation_length(on_a_ring(fields), method=method)
    assert found["value"].isnull().all() and (found["problem"] != "").all()


def test_bad_choices_are_named():
    made = patches(np.random.default_rng(2))
    with pytest.raises(InputError, match="did you mean 'threshold'"):
        analysis.correlation_length(made, method="treshold")
    with pytest.raises(InputError, match="no direction 'radial'"):
        analysis.spatial_correlation(made, direction="radial")


def following(random, runs=200):
    """The prey repeats the predator's density 3 steps later, on top of a common trend."""
    noise = 0.1 * red_noise(random, (runs, 24), 0.8)
    return from_densities(np.stack([noise[:, 3:], noise[:, :-3]], -1) + np.arange(1, 22)[:, None])


def test_global_correlations_are_numpys_covariances():
    made = following(np.random.default_rng(3), runs=10)
    densities = made["counts"].values / made["sites"].item()
    found = analysis.time_correlation(made, reference=5).sel(lag=4)
    np.testing.assert_allclose(found["value"], np.cov(densities[:, 9].T, densities[:, 5].T)[:2, 2:])


@pytest.mark.parametrize(("normalised", "scale"), [(False, 0.01), (True, 1)])
def test_global_correlations_cover(normalised, scale):
    def later_prey(random):
        found = analysis.time_correlation(following(random), normalised=normalised)
        return found.sel(species="prey", other_species="predator", lag=[0, 5, 10])

    assert_covers(later_prey, scale * 0.8 ** np.array([3, 2, 7]), trials=100)


def test_the_spectrum_of_a_correlation_covers():
    def line(random):
        phases = random.uniform(0, 2 * np.pi, (100, 1, 1))
        made = from_densities(1 + 0.2 * np.cos(2 * np.pi * np.arange(81)[:, None] / 10 + phases))
        return analysis.correlation_spectrum(made).sel(frequency=0.1)

    assert_covers(line, 0.2**2 / 2, trials=100)


def test_correlations_at_fixed_sites_cover():
    def at_sites(random):
        lattices = 2 + red_noise(random, (20, 4, 200), 0.7)
        lead = ("realization", "overlap_time")
        made = results(
            20,
            3,
            species=["prey"],
            sites=200.0,
            overlap_sums=(
                (*lead, "reference_time", "species", "other_species"),
                (lattices * lattices[:, :1]).sum(axis=2).reshape(20, 4, 1, 1, 1),
            ),
            overlap_counts=((*lead, "species"), lattices.sum(axis=2)[..., None]),
            overlap_samples=(lead, np.ones((20, 4))),
            reference_counts=(
                ("realization", "reference_time", "other_species"),
                lattices[:, 0].sum(axis=1).reshape(20, 1, 1),
            ),
        ).assign_coords(overlap_time=np.arange(4), reference_time=[0], other_species=["prey"])
        return analysis.time_correlation(made, fixed_sites=True).squeeze()

    assert_covers(at_sites, 0.7 ** np.arange(4), trials=100)
