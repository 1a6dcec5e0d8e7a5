"""Weighted ensembles against exact values and plain runs, and what they say when they are poor."""

import numpy as np
import pytest

import mpilv
import mpilv_analysis as analysis
from tests.ensembles import reactions, with_files
from tests.physics import master_equation
from tests.rare import exact
from tests.rare.exact import contact, hunt

pytestmark = pytest.mark.long
EVENTS = {"schedule": "events"}


def lifetime(job):
    results = job if hasattr(job, "attrs") else mpilv.ensemble(job)
    return analysis.extinction_time(results).sel(quantity="extrapolated_mean")


def assert_close(found, expected, within):
    """`within` bounds the error, so that the test can tell a wrong value."""
    value, error = found.value.values / expected, found.error.values / expected
    assert np.all(abs(value - 1) <= 4.5 * error) and np.all(error <= within), (value, error)


@pytest.fixture(scope="module")
def sixty():
    return mpilv.ensemble(contact([60], realizations=60))


def test_the_lifetime_of_a_contact_process(sixty):
    assert exact.contact_lifetime(60, 2) == pytest.approx(1.1894e5, 1e-4)
    assert_close(lifetime(sixty), 1.1894e5, 0.03)
    with pytest.raises(AssertionError):
        assert_close(lifetime(sixty), exact.contact_lifetime(60, 2.02), 0.03)


def test_a_lifetime_far_beyond_waiting():
    assert_close(lifetime(contact([200], steps=50, realizations=12)), 3.5232e16, 0.15)


def test_the_weights_add_up_to_one():
    results = mpilv.ensemble(hunt([30], 60, realizations=2, stop="any", rare={"species": "A"}))
    gone = (results.extinct_weight + results.competing_weight).cumsum("time")
    assert (results.competing_weight.sum("time") > 0.1).all()
    np.testing.assert_allclose(gone + results.surviving_weight, 1, 1e-12)


@pytest.mark.parametrize(
    "rare", [{"bin_width": 1, "walkers": 200}, {"bin_width": 0.05, "walkers": 4}]
)
def test_the_bins_do_not_matter(rare):
    found = lifetime(contact([60], rare=rare | {"resamplings": 6}))
    assert_close(found, 1.1894e5, 0.1)


def test_the_quasi_stationary_state(sixty):
    chances, density = exact.quasi_stationary(exact.contact_generator(60, 2)), np.arange(1, 61) / 60
    assert_close(analysis.late_density(sixty), chances @ density, 0.01)
    assert_close(analysis.density(sixty).sel(time=60), chances @ density, 0.02)
    ratio = analysis.moments(sixty, of="2 * A").sel(quantity="ratio")
    assert_close(ratio, chances @ density**2 / (chances @ density) ** 2, 0.002)
    by_count = analysis.count_distribution(sixty).sel(species="A", count=[1, 10, 30])
    assert_close(by_count, chances[[0, 9, 29]], 0.05)


def test_a_distribution_in_classes_adds_up_and_needs_them_all():
    rare = {"walkers": 2, "resamplings": 1}
    job = contact([1000], steps=3, realizations=2, rare=rare)
    results = mpilv.ensemble(job)
    found = analysis.count_distribution(results)
    assert found.width.sel(count=[255, 256, 512]).values.tolist() == [1, 2, 4]
    assert (found.value * found.width).sum() == pytest.approx(1)
    with pytest.raises(mpilv.InputError, match="needs all counts"):
        analysis.count_distribution(results.sel(count=slice(0, 400)))


def test_the_risk_that_all_die_at_once(tmp_path):
    start = {"file": np.ones((12, 1), np.uint8)}
    rare = {"walkers": 400, "resamplings": 4}
    job = exact.job_of([12], reactions("A -> 0 @ 0.1"), start, 5, rare=rare)
    results = mpilv.ensemble(with_files(job, tmp_path))
    assert_close(analysis.extinction_probability(results), (1 - np.exp(-0.5)) ** 12, 0.15)


@pytest.mark.parametrize("species", ["A", None])
def test_two_species(species):
    job = hunt([60], rare={"species": species} if species else {})
    assert_close(lifetime(job), exact.hunt_lifetime(60, species), 0.04)


def test_periodic_seasons_and_a_threshold():
    birth = {"low": 1.2, "high": 4, "period": 6}
    cycle = [exact.contact_step(60, b, 4) for b in [1.2] * 3 + [4] * 3]
    job = contact([60], birth, 40, lattice=EVENTS, extinct_below=4, realizations=12)
    assert_close(lifetime(job), exact.lifetime_by_steps(cycle, -1), 0.08)


def test_each_walker_has_its_own_random_seasons():
    birth = {"low": 1.5, "high": 4, "low_steps": 2, "high_steps": 8, "random": True}
    low, high = (exact.contact_step(40, b) for b in (1.5, 4))
    step = np.block([[low / 2, low / 2], [high / 8, high * 7 / 8]])
    job = contact([40], birth, 60, lattice=EVENTS, realizations=12)
    assert_close(lifetime(job), exact.lifetime_by_steps([step], 39), 0.08)


def test_each_walker_draws_its_own_years():
    birth = {"choices": [1.5, 4], "weights": [1, 3], "every": 2}
    low, high = (exact.contact_step(40, b) for b in (1.5, 4))
    job = contact([40], birth, 60, lattice=EVENTS, realizations=12)
    year = low @ low / 4 + high @ high * 3 / 4
    found, steps = lifetime(job), 2 * exact.lifetime_by_steps([year], -1)
    assert_close(found, steps, 0.08)
    with pytest.raises(AssertionError):  # as if a year lasted one step
        assert_close(found, exact.lifetime_by_steps([low / 4 + high * 3 / 4], -1), 0.08)


@pytest.mark.parametrize(
    "birth",
    [
        {"choices": [0, 8], "every": 1},
        {"low": 0, "high": 8, "period": 20, "random": True, "start": "random"},
    ],
)
def test_an_ensemble_does_not_hang_on_one_first_year(birth):
    risks = [1 - exact.contact_step(4, b)[-1].sum() for b in (0, 8)]
    job = contact([4], birth, 1, lattice=EVENTS, realizations=200, rare={"walkers": 64})
    each = mpilv.ensemble(job)["extinct_weight"].sel(time=1).values
    assert abs(each.mean() - np.mean(risks)) < 3 * each.std() / 200**0.5
    assert each.std() < np.ptp(risks) / 5  # It is half that difference if they share the year.


SMALL = {
    "seasonal": (
        master_equation.Seasonal,
        {
            "birth": 0.6,
            "death": 0.1,
            "predation": 0.4,
            "capacity": [[2, 2], [1, 1]],
            "excess": "cull",
        },
        [[1, 1], [1, 0], [1, 1]],
    ),
    "exclusion": (
        master_equation.Exclusion,
        {"birth": 0.9, "death": 0.1, "predation": 0.7, "hop": 0.8},
        [[1, 2, 0], [1, 1, 2]],
    ),
    "traits": (
        master_equation.Traits,
        {"birth": 0.1, "death": 0.1, "hop": 0.7, "efficacy": 0.35},
        [[1, 0], [1, 1], [0, 0]],
    ),
}


@pytest.mark.parametrize("kind", SMALL)
def test_the_risk_on_a_small_lattice(kind, tmp_path):
    chain, keys, start = SMALL[kind]
    start, model, steps = np.array(start, np.uint8), dict(keys), 2 if kind == "traits" else 4
    shape = start.shape if kind == "exclusion" else start.shape[:-1]
    state = tuple(start.ravel().tolist() if kind == "exclusion" else map(tuple, start.tolist()))
    initial = {"file": start} | ({"efficacy": model.pop("efficacy")} if kind == "traits" else {})
    chain = chain(shape, "nearest", **keys)
    expected = [
        sum(chance for state, chance in chances.items() if not chain.counts(state)[0])
        for chances in chain.history(state, steps)[1:]
    ]
    model |= {"kind": kind} | ({"mutation": 0} if kind == "traits" else {})
    rare = {"species": "predator", "walkers": 4000, "resamplings": 3}
    job = exact.job_of(list(shape), model, initial, steps, {"neighbours": "nearest"}, rare=rare)
    results = mpilv.ensemble(with_files(job, tmp_path))
    assert_close(analysis.extinction_risk(results).sel(time=steps), expected[-1], 0.04)


def test_with_disorder_it_agrees_with_plain_runs():
    """Lifetimes differ between landscapes, and their mean is not the inverse of the mean rate."""
    job = contact([4, 4], {"mean": 3, "disorder": 2}, 80, realizations=60)
    plain = {key: value for key, value in job.items() if key != "rare"}
    plain |= {"steps": 10**6, "realizations": 1000, "stop": "any", "record": {"every": 0}}
    found, waited = lifetime(job), lifetime(plain)
    assert not found.problem.item() and not waited.problem.item()
    assert abs(found.value - waited.value) < 4 * np.hypot(found.error, waited.error)
    assert found.error < 0.15 * found.value


@pytest.mark.parametrize("seed", range(3))
def test_coarse_bins_that_drain_are_caught(seed):
    rare = {"resamplings": 1, "walkers": 4, "bin_width": 0.5}
    found = lifetime(contact([12, 12], 2.4, 400, rare=rare, seed=seed))
    assert np.isnan(found.value)
    assert "a few ensembles carry most of the weight; raise rare.walkers" in found.problem.item()


@pytest.mark.parametrize(
    ("job", "problem"),
    [
        (contact([60], steps=10), "has not settled; raise steps"),
        (contact([60], steps=0), "no weight has arrived"),
        (contact([60], steps=20, realizations=1), "raise realizations"),
        (contact([20], {"low": 1.5, "high": 3, "period": 30}, 40), "raise steps to 120"),
    ],
)
def test_a_poor_lifetime_says_what_to_raise(job, problem):
    found = lifetime(job)
    assert np.isnan(found.value)
    assert problem in found.problem.item()


def test_what_needs_plain_runs_is_refused(sixty):
    for estimator in (analysis.spectrum, analysis.first_extinction, analysis.peak_density):
        with pytest.raises(mpilv.InputError, match="this needs plain runs"):
            estimator(sixty)


def test_the_report_shows_them(sixty, tmp_path):
    analysis.save_report(sixty, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    for view in (
        "extinction-time",
        "extinction-risk",
        "count-distribution",
        "moments",
        "densities",
    ):
        assert f"{view.replace('-', ' ')}</h2>" in page
