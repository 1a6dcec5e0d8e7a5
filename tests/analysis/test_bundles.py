"""Errors over whole bundles. Where all lanes of a bundle are alike, a bundle is worth one run."""

from functools import partial

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import mpilv_analysis as analysis
from benchmarks.interval_coverage import CASES, coverage
from mpilv.estimates import jobs
from mpilv.estimates.bundles import bundles_of
from tests.analysis.ensembles import bundled, correlated, noisy
from tests.analysis.synthetic import SITES, assert_covers, from_densities


def in_bundles(bundles, seed=0):
    random = np.random.default_rng(seed)
    return bundled(correlated(noisy(random, runs=32 * bundles, times=3), random))


def copies(made):
    numbers = np.arange(32 * made.sizes["realization"])
    return made.isel(realization=numbers // 32).assign_coords(realization=numbers)


def labels(*files):
    numbers = np.concatenate(files)
    return bundles_of(numbers, np.ones(len(numbers), bool))


@pytest.mark.parametrize("block_values", [1, 100, 2**18])
def test_a_mean_has_the_error_of_its_bundles_means(monkeypatch, block_values):
    monkeypatch.setattr("mpilv.estimates.runs.BLOCK_VALUES", block_values)
    made = in_bundles(40)
    means = made["counts"].values.reshape(40, 32, 3, 2).mean(axis=1) / SITES
    shuffled = made.isel(realization=np.random.default_rng(1).permutation(32 * 40))
    for found in map(analysis.density, (made, shuffled)):
        np.testing.assert_allclose(found["error"], stats.sem(means))
        reach = stats.t.ppf(0.975, 39) * stats.sem(means)
        np.testing.assert_allclose(found["high"] - found["value"], reach)
        assert (found["runs"] == 32 * 40).all()


@pytest.mark.parametrize("case", CASES, ids=lambda case: next(iter(case.rows)))
def test_every_estimator_counts_a_bundle_of_copies_as_one_run(monkeypatch, case):
    made = case.ensemble(np.random.default_rng(2), runs=12)
    single = case.estimator(made)
    monkeypatch.setattr(jobs, "is_bundled", lambda results: True)
    found = case.estimator(copies(made))
    for labels, _ in case.rows.values():
        one, many = (table["error"].sel(labels).item() for table in (single, found))
        # Taken over lanes, it would be 5.7 times smaller.
        assert np.isnan(one) or 0.7 * one <= many <= 1.5 * one + 1e-12


def test_the_schedule_may_be_written_in_any_case():
    made = in_bundles(8)
    written = made.assign_attrs(job=made.attrs["job"].replace('"bundled"', '"Bundled "'))
    assert written.attrs["job"] != made.attrs["job"]
    xr.testing.assert_equal(analysis.density(written), analysis.density(made))


def test_few_bundles_and_other_schedules_use_single_runs():
    for made in (in_bundles(7), in_bundles(8).drop_attrs()):
        lanes = stats.sem(made["counts"].values / SITES)
        np.testing.assert_allclose(analysis.density(made)["error"], lanes)


@pytest.mark.parametrize(
    "estimator", [analysis.late_density, partial(analysis.peak_density, of_mean=True)]
)
def test_lanes_serve_where_too_few_bundles_lasted(estimator):
    made = in_bundles(9)
    made["counts"][64:, 2] = np.nan
    made["end_time"][64:] = 1
    expected = estimator(made.isel(realization=slice(64)))
    numbers = ["value", "error", "low", "high", "runs"]
    xr.testing.assert_allclose(estimator(made)[numbers], expected[numbers])


def test_intervals_cover_only_if_they_know_of_the_bundles():
    def late(random, mark):
        made = correlated(noisy(random, runs=300, times=1), random)  # The last bundle has 12 lanes.
        made["status"].values = (random.random(300) < 0.7).astype(np.int8)
        return analysis.late_density(mark(made).isel(realization=slice(20, None)))

    assert_covers(partial(late, mark=bundled), 0.5, trials=100)
    with pytest.raises(AssertionError, match="covered"):
        assert_covers(partial(late, mark=lambda made: made), 0.5, trials=40)


def test_the_bundles_of_pooled_files_stay_apart():
    parts = [in_bundles(1, seed) for seed in range(8)]
    found = analysis.density(xr.concat(parts, "realization", data_vars="all"))
    means = [part["counts"].mean("realization") / SITES for part in parts]
    np.testing.assert_allclose(found["error"], stats.sem(means))


def test_no_bundle_is_ever_split():
    whole = np.arange(256)
    found = labels(np.arange(16, 32), whole)
    assert len(set(found)) == 9 and len(set(found[16:48])) == 1
    interleaved = np.repeat(whole, 2)
    np.testing.assert_array_equal(labels(interleaved), interleaved // 32)
    assert labels(np.arange(32), 32 * np.arange(1, 8)) is None


def test_absent_values_do_not_disturb_the_bundles():
    densities = np.random.default_rng(3).random((320, 2, 2))
    densities[:32, 1] = np.nan
    made = bundled(from_densities(densities))
    made["end_time"][:32] = 0
    means = densities[32:, 1].reshape(9, 32, 2).mean(axis=1)
    np.testing.assert_allclose(analysis.density(made)["error"][1], stats.sem(means))


@pytest.mark.long
def test_a_rare_outcome_is_covered_although_few_bundles_show_it(monkeypatch):
    monkeypatch.setattr(jobs, "is_bundled", lambda results: True)
    row = "`first_extinction`"
    case = next(case for case in CASES if row in case.rows)
    covered, given = coverage(case, 256, trials=100, correlated=True)[row]
    assert given == 100 and covered > 90
