"""The estimators of exact cluster sizes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize_scalar

import mpilv_analysis as analysis
from mpilv import InputError
from mpilv_analysis._estimators.clusters import cluster_tails
from mpilv_analysis._estimators.zipf import Zipf
from tests.analysis import synthetic
from tests.ensembles import rules, simulate

EXACT = {"clusters": {"exact": True}}


def with_sizes(sizes, copies=1):
    """`sizes` has a row for each run."""
    dims = ("realization", "cluster_time", "species", "cluster_entry")
    sizes = np.asarray(sizes, float)[:, None, None]
    variables = {
        "cluster_exact_sizes": (dims, sizes),
        "cluster_exact_counts": (dims, np.full_like(sizes, copies)),
        "cluster_count": (dims[:3], np.ones(sizes.shape[:3])),
    }
    made = synthetic.results(len(sizes), 0, species=["prey"], **variables)
    return made.assign_coords(cluster_time=[0])


@pytest.mark.parametrize(("least", "most"), [(1, 30), (7, 4103), (50, 10**6)])
@pytest.mark.parametrize("exponent", [0.5, 1, 2.05, 4])
def test_the_law_has_the_mean_of_its_plain_sum(least, most, exponent):
    sizes = np.arange(least, most + 1.0)
    mean_log = np.average(np.log(sizes), weights=sizes**-exponent)
    assert Zipf(least, most).exponent(mean_log) == pytest.approx(exponent, abs=1e-6)


def test_the_exponent_is_the_likeliest_and_its_error_is_fishers():
    sizes = stats.zipf(2.2).rvs((64, 5000), random_state=1)
    found = analysis.cluster_exponent(with_sizes(sizes), min_size=3, max_size=500).squeeze()
    kept, possible = sizes[(sizes >= 3) & (sizes <= 500)], np.arange(3, 501.0)
    likeliest = minimize_scalar(lambda t: t * np.log(kept).mean() + np.log((possible**-t).sum()))
    assert found.value == pytest.approx(likeliest.x, abs=1e-6)
    assert abs(found.value - 2.2) < 4 * found.error < abs(found.value - 2.25)
    assert found.error == pytest.approx((len(kept) * np.log(kept).var()) ** -0.5, rel=0.35)
    # Clusters that come in equal groups say no more than one of each.
    grouped = analysis.cluster_exponent(with_sizes(sizes, 9), min_size=3, max_size=500)
    assert_allclose(grouped.error, found.error, 1e-6)


def test_there_is_no_exponent_without_clusters_of_several_sizes():
    for sizes in ([[1, 2]] * 3, [[10, 10]] * 3, [[1, 2], [1, 2], [10, 40]]):
        found = analysis.cluster_exponent(with_sizes(sizes))
        assert found.value.isnull() and "too few clusters have 10 to" in found.problem.item()
    with pytest.raises(InputError, match="must be above min_size"):
        analysis.cluster_exponent(with_sizes([[1]]), max_size=10)
    with pytest.raises(InputError, match=r"add the key 'clusters\.exact'"):
        analysis.cluster_exponent(synthetic.results(1, 0))


def test_exact_sizes_add_up_to_the_bins_of_the_runs_that_count():
    model = rules("A + 0 -> A + A @ 2.5", "A -> 0 @ 1")
    keys = {"initial": {"A": 0.6}, "stop": "any", "sweep": {"lattice.shape": [[20], [40]]}}
    results = simulate((2,), 10, model, 60, record=EXACT, **keys)
    assert (results.end_time < 10).any()
    exact = analysis.cluster_sizes(results, survivors=True)
    binned = analysis.cluster_sizes(results.drop_vars("cluster_exact_sizes"), survivors=True)
    for size in (1, 2, 4, 8):
        within = exact.value.sel(size=slice(size, 2 * size - 1))
        assert_allclose(within.sum("size") / size, binned.value.sel(size=size))
    tails = cluster_tails(results, None, None, True).value.sel(size=2)
    assert_allclose(tails, exact.value.sel(size=slice(2, None)).sum("size"))
    assert_allclose(exact.error.sel(size=1), binned.error.sel(size=1))
    assert (exact.runs.sel(size=1) == binned.runs.sel(size=1)).all()
