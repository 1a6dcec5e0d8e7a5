"""Snapshots hold no efficacies, so these are checked where the answer is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.ensembles import SCHEDULES, simulate


def measured(schedule, efficacy, start=0.5, steps=8, **keys):
    return simulate(
        (24, 20),
        steps,
        {"kind": "traits", **keys},
        2,
        schedule,
        initial={"efficacy": start},
        record={"efficacy": efficacy},
    )


@SCHEDULES
@pytest.mark.parametrize(("start", "centre"), [(0, 0.05), (0.37, 0.35), (1, 0.95)])
def test_without_mutation_everyone_keeps_the_first_value(schedule, start, centre):
    results = measured(schedule, {"bins": 10}, start, steps=2)
    in_bin = results.efficacy_counts.sel(efficacy=centre, method="nearest")
    assert_array_equal(in_bin, results.counts)
    assert_array_equal(results.efficacy_counts.sum("efficacy"), results.counts)
    assert_allclose(results.efficacy_mean, start, atol=1e-9)
    assert_array_equal(results.efficacy_spread, 0)


@SCHEDULES
def test_mean_and_spread_are_those_of_a_fine_histogram(schedule):
    results = measured(schedule, {"bins": 20_000}, mutation=0.3)
    shares = results.efficacy_counts / results.efficacy_counts.sum("efficacy")
    mean = (shares * results.efficacy).sum("efficacy")
    spread = np.sqrt((shares * (results.efficacy - mean) ** 2).sum("efficacy"))
    assert_array_equal(results.efficacy_counts.sum("efficacy"), results.counts)
    assert_allclose(results.efficacy_mean, mean, atol=0.51 / 20_000)
    assert_allclose(results.efficacy_spread, spread, atol=0.51 / 20_000)
    assert spread[:, -1].min() > 0.1


@SCHEDULES
def test_a_summed_window_is_the_sum_of_its_times(schedule):
    window = {"from": 3, "to": 7, "bins": 8}
    each = measured(schedule, window, mutation=0.2)
    summed = measured(schedule, window | {"sum": True}, mutation=0.2)
    for name in ("efficacy_counts", "efficacy_mean", "efficacy_spread", "efficacy_samples"):
        assert_allclose(summed[name].sel(efficacy_time=3), each[name].sum("efficacy_time"))


def test_a_species_that_is_gone_has_no_mean():
    results = simulate(
        (5,), 0, {"kind": "traits"}, initial={"predator": 0}, record={"efficacy": True}
    )
    assert_array_equal(results.efficacy_mean[0, 0], [np.nan, 0.5])
    assert_array_equal(results.efficacy_counts[0, 0].sum("efficacy"), [0, 5])
