import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import mpilv_analysis as analysis
from mpilv import InputError
from tests.analysis.ensembles import RATE, dying, geometric, power_law, sloping
from tests.analysis.synthetic import (
    assert_covers,
    from_densities,
    from_lifetimes,
    in_continuous_time,
)

QUANTITIES = ["median", "restricted_mean", "extrapolated_mean"]


def test_the_curve_is_scipys_kaplan_meier():
    random = np.random.default_rng(0)
    made = geometric(random, ends=random.integers(50, 600, 200))
    censored = made["extinction_time"].isnull().values[:, 0]
    expected = stats.ecdf(stats.CensoredData.right_censored(made["end_time"].values, censored)).sf
    found = analysis.survival(made, stop=300).sel(time=slice(50, None))
    np.testing.assert_allclose(found["value"], expected.evaluate(found["time"]))
    upper = expected.confidence_interval(special.erf(0.5**0.5)).high.evaluate(found["time"])
    np.testing.assert_allclose(found["value"] + found["error"], upper)


def test_without_censoring_mean_and_median_are_the_plain_ones():
    lifetimes = np.random.default_rng(1).geometric(RATE, (100, 1))
    found = analysis.extinction_time(from_lifetimes(lifetimes, 10**9))
    assert found["value"].sel(quantity="mean") == pytest.approx(lifetimes.mean())
    assert found["value"].sel(quantity="median") == np.median(lifetimes)
    assert found["error"].sel(quantity="mean") == pytest.approx(
        stats.sem(lifetimes[:, 0]), rel=0.15
    )


def test_censored_runs_withhold_what_cannot_be_known():
    found = analysis.extinction_time(geometric(np.random.default_rng(2), ends=60))
    assert list(found["value"].isnull()) == [True, True, False, False]
    assert "raise steps" in found["problem"].sel(quantity="median").item()
    assert analysis.survival(geometric(np.random.default_rng(2), 60), stop=100)["value"][
        -1
    ].isnull()


def test_times_cover_although_a_fifth_of_the_runs_are_censored():
    truth = [np.ceil(np.log(0.5) / np.log1p(-RATE)), (1 - (1 - RATE) ** 300) / RATE, 1 / RATE]
    assert_covers(
        lambda r: analysis.extinction_time(geometric(r)).sel(quantity=QUANTITIES), truth, trials=100
    )


def test_survival_and_probability_cover_under_uneven_censoring():
    def made(random):
        return geometric(random, ends=random.integers(50, 600, 200))

    alive = (1 - RATE) ** np.array([50, 200])
    assert_covers(lambda r: analysis.survival(made(r), stop=200).sel(time=[50, 200]), alive)
    assert_covers(lambda r: analysis.extinction_probability(made(r), stop=200), 1 - alive[1])


def test_the_histogram_covers():
    truth = -np.diff((1 - RATE) ** np.array([0, 100, 200, 300])) / 100
    assert_covers(
        lambda r: analysis.extinction_histogram(geometric(r), bins=3, stop=300), truth, trials=100
    )


def test_first_extinctions_cover_and_add_up():
    def first(random):
        return analysis.first_extinction(from_lifetimes(random.geometric([0.3, 0.1], (300, 2)), 3))

    neither = 0.7 * 0.9
    ended = (1 - neither**3) / (1 - neither)
    assert_covers(first, [0.27 * ended, 0.07 * ended, 0.03 * ended, neither**3])
    assert first(np.random.default_rng(3))["value"].sum() == pytest.approx(1)


def racing(random, ends, runs=200):
    """The predators die at the rate 0.01 and the prey at 0.03, and the first stops the run."""
    lifetimes = random.exponential([100, 100 / 3], (runs, 2))
    return in_continuous_time(np.where(lifetimes > lifetimes[:, ::-1], 1e9, lifetimes), ends)


def test_a_run_that_another_species_stopped_is_no_extinction():
    made = racing(np.random.default_rng(4), 10**6)
    share = made["extinction_time"][:, 0].notnull().mean().item()
    found = analysis.extinction_probability(made, species="predator")
    assert found["value"] == pytest.approx(share) and 0.15 < share < 0.35
    assert found["error"] == pytest.approx(np.sqrt(share * (1 - share) / 200))
    assert found["competing"] == round(200 * (1 - share)) and found["left_out"] == 0
    assert analysis.survival(made, species="predator")["value"][-1] == pytest.approx(1 - share)
    bins = analysis.extinction_histogram(made, species="predator")
    assert (bins["value"] * bins["width"]).sum() == pytest.approx(share)
    times = analysis.extinction_time(made, species="predator").sel(quantity="mean")
    assert times["value"] == pytest.approx(made["exact_extinction_time"][:, 0].mean())
    assert times["left_out_competing"] == found["competing"] == 200 - times["runs"]


def test_a_competing_risk_covers_under_uneven_censoring():
    def chance(random):
        made = racing(random, random.integers(10, 90, 200))
        return analysis.extinction_probability(made, species="predator", stop=50)

    assert_covers(chance, (1 - np.exp(-2)) / 4, trials=100)


@pytest.mark.long
def test_the_time_of_the_first_of_two_extinctions_covers():
    def times(random):
        found = analysis.extinction_time(racing(random, 40, runs=400), species="predator")
        return found.sel(quantity=["median", "extrapolated_mean"])

    assert_covers(times, [25 * np.log(2), 25], trials=60)


def test_a_species_that_never_went_first_has_no_time():
    made = from_lifetimes(np.array([[9, 1], [9, 2], [9, 3]]), 100)
    assert analysis.extinction_probability(made, species="predator")["value"] == 0
    found = analysis.extinction_time(made, species="predator")
    assert found["value"].isnull().all() and "before something else" in found["problem"][0].item()


def test_survivors_make_the_others_loss_compete_where_no_run_stops():
    lifetimes = np.random.default_rng(5).geometric([0.1, 0.2], (50, 2))
    stopped = from_lifetimes(lifetimes, 1000)
    whole = from_lifetimes(lifetimes + 1000, 1000)
    whole["extinction_time"].values = lifetimes * 1.0
    for estimator in (analysis.survival, analysis.extinction_time, analysis.extinction_probability):
        expected = estimator(stopped, species="predator")
        xr.testing.assert_allclose(estimator(whole, species="predator", survivors=True), expected)
        xr.testing.assert_allclose(estimator(whole, survivors="prey"), expected)
        with pytest.raises(InputError, match="name one as species"):
            estimator(whole, survivors=True)
    found = analysis.first_extinction(stopped, survivors="prey")
    assert found["value"][0] == 1 and found["runs"][0] == (np.diff(lifetimes) > 0).sum()


def test_a_run_that_grew_to_the_site_limit_is_no_extinction():
    made = from_lifetimes(np.tile([[1], [99], [99], [9]], (5, 1)), 50)
    grew = made["end_time"] == 50
    made["status"][grew], made["end_time"][grew] = 3, 5
    with pytest.warns(UserWarning, match="10 runs that reached site_limit"):
        assert analysis.extinction_probability(made)["value"] == 0.5
    with pytest.warns(UserWarning, match="site_limit"):
        assert analysis.extinction_time(made)["value"][0] == 5
    with pytest.warns(UserWarning, match="site_limit"):
        assert analysis.first_extinction(made)["escaped"][-1] == 10


@pytest.mark.parametrize("deaths", [20, 21, 25, 40])
@pytest.mark.parametrize("steps", [2, 100])
def test_twenty_deaths_are_enough_to_extrapolate(deaths, steps):
    lifetimes = np.full((1000, 1), 999)
    lifetimes[:deaths, 0] = np.ceil(np.linspace(0.01, 1, deaths) * steps)
    found = analysis.extinction_time(from_lifetimes(lifetimes, steps)).isel(quantity=3)
    assert found["low"] < found["value"] == pytest.approx(1000 * steps / deaths, rel=0.15)
    lifetimes[19:] = 999
    assert analysis.extinction_time(from_lifetimes(lifetimes, steps))["value"][3].isnull()


def test_extinctions_that_have_ceased_are_not_extrapolated():
    lifetimes = np.random.default_rng(6).geometric(0.05, (300, 1))
    lifetimes[75:] = 10**6
    found = analysis.extinction_time(from_lifetimes(lifetimes, 2000)).isel(quantity=3)
    assert found["value"].isnull() and "still falling" in found["problem"].item()


@pytest.mark.filterwarnings("error")
def test_exact_times_are_used_where_they_exist():
    lifetimes = np.random.default_rng(7).exponential(0.2, (300, 2))
    made, first = in_continuous_time(lifetimes, 50), lifetimes.min(axis=1)
    times = analysis.extinction_time(made)["value"]
    assert times[:2].values == pytest.approx([first.mean(), np.median(first)])
    assert analysis.extinction_probability(made, stop=0.15)["value"] == pytest.approx(
        (first <= 0.15).mean()
    )
    curve = analysis.survival(made)["value"].sel(time=[0, 0.15, 1])
    assert curve.values == pytest.approx([1, (first > 0.15).mean(), 0])
    bins = analysis.extinction_histogram(made, bins=10)
    np.testing.assert_allclose(bins["time"], np.arange(0.05, 1, 0.1))
    np.testing.assert_allclose(bins["value"], np.histogram(first, 10, (0, 1))[0] / 30, atol=1e-12)
    shares = analysis.first_extinction(made)["value"]
    assert shares[0] == (lifetimes.argmin(axis=1) == 0).mean() and shares[2] == 0


def test_times_that_an_earlier_release_rounded_are_pointed_out():
    lifetimes = np.random.default_rng(8).exponential(1, (30, 2))
    old = in_continuous_time(lifetimes, 50, exact=False)
    pooled = xr.concat([in_continuous_time(lifetimes, 50), old], "realization", data_vars="all")
    for made in (old, pooled):
        with pytest.warns(UserWarning, match="In 30 runs the time of extinction is rounded up"):
            assert (analysis.extinction_time(made)["rounded"] == 30).all()
    with pytest.warns(UserWarning, match="rounded up"):
        analysis.first_extinction(old)
    with pytest.raises(InputError, match="stop must be a whole number"):
        analysis.extinction_probability(old, stop=0.5)
    assert "rounded" not in analysis.extinction_time(from_lifetimes(np.ceil(lifetimes), 50))


def test_the_threshold_covers():
    swept = np.linspace(0.1, 0.4, 13)
    chances = special.expit((0.26 - swept) / 0.04)
    assert_covers(
        lambda r: analysis.extinction_threshold(dying(r, chances, swept)), 0.26, trials=100
    )


def test_sharp_thresholds_are_only_bracketed_and_all_are_found():
    made = dying(np.random.default_rng(5), [1, 0, 0, 1], [0.9, 0.8, 0.2, 0.1])
    found = analysis.extinction_threshold(made)
    np.testing.assert_allclose([found["low"], found["high"]], [[0.1, 0.8], [0.2, 0.9]])


def test_no_threshold_is_made_up():
    made = dying(np.random.default_rng(6), [0.2, 0.1, 0], [0.1, 0.2, 0.3])
    found = analysis.extinction_threshold(made)
    assert found["value"].isnull() and "does not clearly pass 0.5" in found["problem"].item()
    with pytest.raises(InputError, match=r"needs a \[sweep\]"):
        analysis.extinction_threshold(made.isel({"model.predation": 0}))
    with pytest.raises(InputError, match=r"did you mean 'model\.predation'"):
        analysis.extinction_threshold(made, along="model.predaton")


def crossing(random, slope):
    return analysis.density_crossing(sloping(random, slope))


def test_the_crossing_of_two_densities_covers():
    assert_covers(lambda random: crossing(random, 0.3), 0.41, trials=100)


def test_equal_densities_do_not_cross():
    assert all(crossing(np.random.default_rng(seed), 0)["value"].isnull() for seed in range(10))


def test_densities_cross_where_the_late_densities_do_at_uneven_times():
    rates, times = np.linspace(0, 1, 11), np.array([0, 1, 2, 4, 8, 100])
    densities = np.stack(np.broadcast_arrays(rates[:, None], times / 100), axis=-1)
    results = from_densities(densities[:, None], times=times, axis=("model.birth", rates))
    np.testing.assert_allclose(analysis.density_crossing(results, start=0)["value"], 0.5)


def test_the_risk_in_plain_runs_is_the_probability_at_each_time():
    lifetimes = np.random.default_rng(0).geometric(0.05, (50, 2))
    results = from_lifetimes(lifetimes, 10)
    risk = analysis.extinction_risk(results, species="prey", stop=12)
    keys = ["value", "error", "low", "high", "problem"]
    for time in (3, 10, 12):
        alone = analysis.extinction_probability(results, species="prey", stop=time)
        xr.testing.assert_equal(risk[keys].sel(time=time, drop=True), alone[keys])
    assert 0 < risk["value"].sel(time=3) < risk["value"].sel(time=10) < 1


def test_the_decay_exponent_covers_and_counts_stopped_runs_as_empty():
    def exponent(random):
        return analysis.decay_exponent(power_law(random)).isel(time=[0, -1])

    assert_covers(exponent, 0.45, trials=100)
