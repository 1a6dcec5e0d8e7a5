import tracemalloc

import numpy as np
import pytest
import xarray as xr

import mpilv_analysis as analysis
from mpilv import InputError
from tests.analysis.ensembles import noisy, peaked
from tests.analysis.synthetic import SITES, assert_covers, from_densities, results

SEASON = {"model": {"kind": "seasonal", "capacity": {"low": 1, "high": 10, "period": 20}}}


@pytest.mark.parametrize("block_values", [1, 100, 2**18])
def test_mean_and_error_are_numpys_whatever_the_blocks(monkeypatch, block_values):
    monkeypatch.setattr("mpilv.estimates.runs.BLOCK_VALUES", block_values)
    densities = np.random.default_rng(1).random((30, 11, 2))
    densities[:8, 6:] = np.nan
    made = from_densities(densities)
    made["end_time"][:8] = 5
    found = analysis.density(made)
    runs = np.isfinite(densities).sum(axis=0)
    np.testing.assert_allclose(found["value"], np.nanmean(densities, axis=0))
    np.testing.assert_allclose(found["error"], np.nanstd(densities, axis=0, ddof=1) / np.sqrt(runs))
    np.testing.assert_array_equal(found["runs"], runs)


def test_errors_keep_their_digits_on_a_huge_lattice():
    counts = 1e12 + np.random.default_rng(2).integers(0, 10, (50, 3, 2))
    found = analysis.density(from_densities(counts / SITES))
    expected = counts.std(axis=0, ddof=1) / np.sqrt(50) / SITES
    np.testing.assert_allclose(found["error"], expected, rtol=1e-3)


def test_unfinished_slots_never_count_even_as_plain_xarray_reads_them():
    made = from_densities(np.full((2, 4, 5, 2), 0.5), axis=("model.birth", [0.1, 0.2]))
    made["counts"] = made["counts"].astype(int)
    made["status"][0, 2:] = made["counts"][0, 2:] = 0
    made["status"][1] = made["counts"][1] = 0
    made["counts"][0, 1, 3:] = -1
    found = analysis.density(made)
    assert (found["value"][0] == 0.5).all()
    assert list(found["runs"][0, :, 0]) == [2, 2, 2, 1, 1]
    assert found["value"][1].isnull().all() and not found["runs"][1].any()
    with pytest.raises(InputError, match="no realization is finished"):
        analysis.density(made.isel({"model.birth": 1}))


def test_survivors_leave_a_run_out_from_its_extinction_on():
    densities = np.ones((4, 6, 2))
    densities[0, 3:, 0] = 0
    made = from_densities(densities)
    made["extinction_time"][0, 0] = 3
    assert list(analysis.density(made)["value"][:, 0]) == [1, 1, 1, 0.75, 0.75, 0.75]
    alive = analysis.density(made, survivors=True)
    assert (alive["value"] == 1).all() and list(alive["runs"][:, 1]) == [4, 4, 4, 3, 3, 3]
    assert (analysis.density(made, survivors="prey")["runs"] == 4).all()
    assert (analysis.late_density(made, start=0, survivors="predator")["runs"] == 3).all()


def test_whole_periods_cancel_the_season():
    wave = 1 + 0.5 * np.sin(2 * np.pi * np.arange(108) / 20)
    made = from_densities(np.tile(wave[:, None], (3, 1, 2)), job=SEASON)
    np.testing.assert_allclose(analysis.late_density(made, periods=3)["value"], 1)
    assert abs(analysis.late_density(made)["value"][0] - 1) > 0.005
    np.testing.assert_allclose(analysis.peak_density(made, periods=1)["value"], 1.5)
    with pytest.raises(InputError, match="6 periods take 120 steps"):
        analysis.late_density(made, periods=6)


def test_a_sweep_of_steps_gives_each_point_its_own_window():
    times = np.array([0, 10, 20, 25, 30, 40])
    densities = np.tile(times[:, None] * 1.0, (2, 2, 1, 2))
    densities[0, :, 4:] = densities[1, :, 3] = np.nan
    made = from_densities(densities, times=times, axis=("steps", [25, 40]))
    made["end_time"][0] = 25
    assert analysis.late_density(made)["value"][:, 0].values.tolist() == [22.5, 30]


def test_selections_work_like_the_whole():
    made = noisy(np.random.default_rng(3))
    prey = analysis.density(made.sel(species="prey"))
    np.testing.assert_allclose(prey["value"][:, 0], analysis.density(made)["value"][:, 1])
    one = analysis.density(made.sel(realization=4))
    np.testing.assert_allclose(one["value"], made["counts"][4] / SITES)
    assert one["error"].isnull().all()


def test_intervals_cover():
    assert_covers(lambda random: analysis.density(noisy(random, runs=5, times=2)), 0.5)
    assert_covers(lambda random: analysis.late_density(noisy(random)), 0.5)


def test_intervals_of_peaks_cover():
    assert_covers(lambda random: analysis.peak_density(peaked(random)), 1)
    assert_covers(lambda r: analysis.peak_density(peaked(r), of_mean=True), 1, trials=100)


@pytest.mark.parametrize(("factor", "complaint"), [(0.5, "covered"), (2, "times the scatter")])
def test_the_coverage_check_fails_for_wrong_errors(factor, complaint):
    def wrong(random):
        found = analysis.late_density(noisy(random))
        scaled = {
            key: found["value"] + factor * (found[key] - found["value"]) for key in ("low", "high")
        }
        return found.assign(error=found["error"] * factor, **scaled)

    with pytest.raises(AssertionError, match=complaint):
        assert_covers(wrong, 0.5, trials=100)


def test_memory_does_not_grow_with_the_realizations():
    def peak(runs):
        one = np.random.default_rng(4).random((2000, 2))
        counts = (("realization", "time", "species"), np.broadcast_to(one, (runs, 2000, 2)))
        made = results(runs, 1999, counts=counts).assign_coords(time=np.arange(2000))
        tracemalloc.start()
        analysis.density(made)
        analysis.spectrum(made, of_mean=True)
        analysis.time_correlation(made)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(3000) < 1.2 * peak(300)


@pytest.mark.parametrize(
    ("estimator", "options", "key"),
    [
        (analysis.density, {}, "every = 1"),
        (analysis.spectrum, {"region": "habitat"}, "'regions'"),
        (analysis.profile, {}, "'profile'"),
        (analysis.correlation_length, {}, "'correlations'"),
        (analysis.time_correlation, {"fixed_sites": True}, "'two_time'"),
        (analysis.efficacy_distribution, {}, "'efficacy'"),
        (analysis.plot_snapshot, {}, "'snapshots'"),
    ],
)
def test_what_was_not_recorded_names_its_key(estimator, options, key):
    with pytest.raises(InputError, match=rf"{key}.*\[record\]"):
        estimator(results(2, 10, job={"model": {"kind": "traits"}}), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": 15, "stop": 3}, "must not be after"),
        ({"start": 500}, "after the last sample"),
        ({"start": float("nan")}, "start must be"),
        ({"survivors": "pray"}, "did you mean 'prey'"),
        ({"periods": 0}, "periods must be at least 1"),
        ({"empty": True}, "seasonal lets sites be shared"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        analysis.late_density(noisy(np.random.default_rng(5)), **options)


def test_other_things_than_results_are_refused():
    for wrong in ("out.h5", xr.Dataset()):
        with pytest.raises(InputError, match=r"mpilv\.open"):
            analysis.density(wrong)
