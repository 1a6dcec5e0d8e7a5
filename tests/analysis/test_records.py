"""The estimators of clusters, spreading, interfaces and fronts; and unevenly spaced counts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mpilv_analysis as analysis
from benchmarks.record_coverage import DELTA, ROWS, SEED_ROWS, THETA, Z, coverage, seeded
from mpilv import InputError
from tests.analysis import synthetic
from tests.ensembles import rules, simulate

GROWTH = rules("A + 0 -> A + A @ 2", species="AB")
TIMES = np.arange(0, 101, 10)


@pytest.mark.long
@pytest.mark.parametrize(("rows", "runs"), [(ROWS, 8), (SEED_ROWS, 400)], ids=["real", "seeds"])
def test_intervals_hold_exact_answers(rows, runs):
    for name, (held, given) in coverage(rows, runs, trials=40).items():
        assert given == 40 and held >= stats.binom.ppf(0.001, given, 0.94), name


def test_exponents_count_the_dead_as_zero():
    found = analysis.spreading_exponents(seeded(np.random.default_rng(0), 40_000))
    assert np.all(abs(found.value - [DELTA, THETA, Z]) < 4 * found.error)
    assert np.all(found.error < 0.015)


def test_spreading_is_the_same_whether_or_not_runs_stop():
    model, keys = rules("A + 0 -> A + A @ 3", "A -> 0 @ 1"), {"initial": {"single": "A"}}
    going, stopped = (
        analysis.spreading(simulate((64,), 12, model, 40, record={"spread": 3}, stop=stop, **keys))
        for stop in ("never", "any")
    )
    assert going.equals(stopped)
    assert 0 < going.value.sel(quantity="survival", time=12) < 1


@pytest.mark.parametrize("estimator", [analysis.spreading, analysis.decay_exponent])
def test_individuals_count_although_they_are_fewer_than_extinct_below(estimator):
    model, keys = rules("A + 0 -> A + A @ 3", "A -> 0 @ 1"), {"initial": {"A": 0.1}}
    plain, low = (
        estimator(simulate((64,), 12, model, 20, record={"spread": 3}, extinct_below=n, **keys))
        for n in (1, 6)
    )
    assert_allclose(low.value, plain.value)


@pytest.mark.parametrize(
    ("side", "runs", "times", "problem"),
    [
        (64, 5, 2, "fewer than 10 runs survive"),
        (16, 12, 2, "borders then slow it"),
        (64, 12, [5, 10], "has 2 samples, and 3 are needed"),
        (64, 12, {"from": 1, "sum": True}, "has 1 samples"),
    ],
)
def test_exponents_say_why_there_is_no_number(side, runs, times, problem):
    results = simulate((side,), 10, GROWTH, runs, initial={"single": "A"}, record={"spread": times})
    found = analysis.spreading_exponents(results)
    assert found.value.isnull().all() and problem in found.problem.values[0]


def moving(shape_at, borders="periodic"):
    counts = np.array([100.0 * shape_at(np.arange(400), time) for time in TIMES])[None, ..., None]
    job = {"lattice": {"shape": [400], "borders": borders}}
    dims = ("realization", "line_time", "line_position", "species")
    made = synthetic.results(1, 100, species=["prey"], job=job, line_counts=(dims, counts))
    return made.assign_coords(line_time=TIMES, line_position=np.arange(400))


def ring(x, centre):
    return abs((x - centre + 200) % 400 - 200)


@pytest.mark.parametrize(
    ("shape_at", "borders", "speed"),
    [
        (lambda x, t: np.clip(10 + 1.5 * t - x, 0, 5), "wall", 1.5),
        (lambda x, t: np.clip(x - 390 + 5 * t, 0, 5), "wall", 5),
        (lambda x, t: np.clip(10 + 0.7 * t - ring(x, 5), 0, 5), "periodic", 0.7),
        (lambda x, t: np.clip(10 + 3 * t - ring(x, 300), 0, 5), "periodic", 3),
        (lambda x, t: np.clip(6 - abs(ring(x, 200) - 1.2 * t), 0, 5), "periodic", 1.2),
        (lambda x, t: np.clip(150 - t - ring(x, 200), 0, 5), "periodic", -1),
    ],
    ids=["from a wall", "into a wall", "across the border", "meeting", "pulses", "retreat"],
)
def test_the_speed_of_any_front(shape_at, borders, speed):
    assert_allclose(analysis.front_speed(moving(shape_at, borders)).value, speed, rtol=1e-3)


@pytest.mark.parametrize(
    ("shape_at", "options", "problem"),
    [
        (lambda x, t: x >= 0, {}, "it has no front"),
        (lambda x, t: x < 0, {}, "in no run does the species live"),
        (lambda x, t: x < 10 + 5 * t, {"stop": 100}, "out of room after time 70"),
        (lambda x, t: x < 10 + 5 * t, {"start": 70}, "not 2 samples from time 70 to 70"),
    ],
)
def test_a_speed_says_why_there_is_no_number(shape_at, options, problem):
    found = analysis.front_speed(moving(shape_at, "wall"), **options)
    assert found.value.isnull().all() and problem in found.problem.item()


def test_clusters_and_interfaces_of_a_known_lattice():
    start = np.array([1, 1, 1, 0, 2, 1, 0, 0, 1, 1, 0, 0])
    record = {"clusters": True, "bonds": True}
    results = simulate((12,), 0, GROWTH, initial=start, record=record)
    assert_allclose(analysis.cluster_sizes(results).value.T * 12, [[1, 1, 0, 0], [1, 0, 0, 0]])
    assert_allclose(analysis.largest_cluster(results).value * 12, [3, 1])
    for names, bonds in [((None, None), 7), (("B", None), 2), (("A", "empty"), 5)]:
        found = analysis.interface_density(results, species=names[0], other_species=names[1])
        assert_allclose(found.value * 12, [bonds])
    with pytest.raises(InputError, match="needs all states"):
        analysis.interface_density(results.isel(state=[0, 1], other_state=[0, 1]))
    with pytest.raises(InputError, match="add the key 'line'"):
        analysis.front_speed(results)


def test_uneven_counts_are_weighted_by_time_or_refused():
    times = np.unique(np.geomspace(1, 1000, 40).round())
    results = synthetic.from_densities(np.ones((2, 1, 1)) * times[:, None], times=times)
    assert_allclose(analysis.late_density(results, start=1).value, 500.5)
    assert_allclose(analysis.decay_exponent(results).value, -1)
    for estimator, options in [
        (analysis.late_density, {"periods": 2, "period": 100}),
        (analysis.spectrum, {}),
        (analysis.leading_period, {}),
        (analysis.subharmonics, {"period": 100}),
        (analysis.damped_oscillation, {}),
    ]:
        with pytest.raises(InputError, match="not evenly spaced"):
            estimator(results, start=1, **options)
