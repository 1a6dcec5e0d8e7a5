"""Extinction, stop rules, censoring, the site limit, and lattices on which nothing can happen."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.ensembles import SCHEDULES, rules, simulate, snapshots_of_all

FINISHED, STOPPED, SITE_LIMIT = 1, 2, 3
SHAPE, RUNS = (4, 4), 60
# Each with a time by which some runs have lost a species, and some species are left.
DYING = {
    "seasonal": ({"kind": "seasonal", "capacity": 2, "death": 0.3, "predation": 0.3}, 20),
    "exclusion": ({"kind": "exclusion"}, 12),
    "cyclic": ({"kind": "cyclic"}, 5),
    "rules": (rules("A + 0 -> A + A @ 1.2", "A -> 0 @ 1"), 4),
}


def first_time(condition):
    return condition.idxmax("time").where(condition.any("time"))


@SCHEDULES
@pytest.mark.parametrize("name", DYING)
def test_extinction_time_is_the_first_step_without_the_species(name, schedule):
    results = simulate(SHAPE, DYING[name][1], DYING[name][0], RUNS, schedule)
    expected = first_time(results.counts == 0)
    assert expected.isnull().any() and expected.notnull().any()
    assert_array_equal(results.extinction_time, expected)
    assert_array_equal(results.censored, expected.isnull())
    assert np.all(results.status == FINISHED) and np.all(results.end_time == DYING[name][1])
    assert not results.counts.isnull().any()


@SCHEDULES
@pytest.mark.parametrize("stop", ["any", "all_but_one", "2"])
def test_a_stop_rule_cuts_the_same_run_short(stop, schedule):
    steps = 14
    record = {"regions": True, "snapshots": snapshots_of_all(RUNS, every=1)}
    full = simulate(SHAPE, steps, {"kind": "cyclic"}, RUNS, schedule, record=record)
    cut = simulate(SHAPE, steps, {"kind": "cyclic"}, RUNS, schedule, record=record, stop=stop)
    gone = full.counts == 0
    over = {"any": gone.any("species"), "all_but_one": gone.sum("species") >= 2}
    over["2"] = gone.sel(species="2", drop=True)
    when = first_time(over[stop])
    end = when.fillna(steps)
    assert np.any(end < steps)
    assert_array_equal(cut.end_time, end)
    assert_array_equal(cut.status, np.where(when.isnull(), FINISHED, STOPPED))
    assert_array_equal(cut.final_counts, full.counts.sel(time=end))
    assert_array_equal(cut.extinction_time, full.extinction_time.where(full.extinction_time <= end))
    assert_array_equal(cut.censored, cut.extinction_time.isnull())
    for name in ("counts", "region_counts", "region_samples", "snapshots"):
        expected = full[name].values.copy()
        expected[np.arange(steps + 1) > end.values[:, None]] = np.nan
        assert_array_equal(cut[name], expected, err_msg=name)


def test_a_summed_window_counts_only_the_samples_before_a_stop():
    record = {"regions": {"from": 4, "sum": True}}
    results = simulate(SHAPE, 30, {"kind": "cyclic"}, RUNS, stop="any", record=record)
    assert results.end_time.min() < 4 < results.end_time.max()
    assert_array_equal(
        results.region_samples[:, 0], (results.end_time - 3).where(results.end_time >= 4)
    )
    whole = (
        results.region_counts[:, 0].sel(region=["habitat", "outside"]).sum("region", min_count=1)
    )
    assert_array_equal(whole, results.counts[:, 4:].sum("time", min_count=1))


def test_a_species_that_can_come_back_is_not_extinct():
    model = rules("A -> B @ 0.1", "B -> 0 @ 1", species="AB")
    results = simulate((3,), 400, model, 40, initial={"A": 1})
    nothing_left = first_time(results.counts.sum("species") == 0)
    assert np.all(results.counts.sel(time=0, species="B") == 0)
    assert_array_equal(results.extinction_time.sel(species="B"), nothing_left)
    assert_array_equal(results.extinction_time[:, 0], first_time(results.counts[..., 0] == 0))


def test_a_species_that_needs_empty_sites_is_extinct_once_none_can_appear():
    model = rules("0 -> A @ 0.2", "A -> B @ 0.5", species="AB")
    results = simulate((3,), 300, model, 40, initial={"A": 0})
    assert_array_equal(results.extinction_time[:, 0], first_time(results.counts[..., 1] == 3))
    assert np.all(results.censored == [0, 1])


def test_a_rule_that_is_out_of_season_can_still_bring_a_species_back():
    model = rules("0 -> A @ rain", "A -> 0 @ 1", rates={"rain": [[30, 0], [1, 1]]})
    results = simulate((50,), 31, model, initial={"A": 0}, stop="any")
    assert results.counts[0, :31].max() == 0 < results.counts[0, 31]
    assert results.censored.item() == 1 and results.status.item() == FINISHED


def test_a_species_that_is_missing_from_the_start_is_extinct_at_time_0():
    results = simulate(SHAPE, 9, {"kind": "seasonal"}, initial={"predator": 0}, stop="predator")
    assert_array_equal(results.extinction_time, [[0, np.nan]])
    assert results.end_time.item() == 0 and results.counts[0, 1:].isnull().all()


@SCHEDULES
def test_traits_end_with_either_species_and_the_survivor_is_censored(schedule):
    results = simulate(SHAPE, 10_000, {"kind": "traits"}, 20, schedule)
    assert np.all(results.status == STOPPED)
    assert_array_equal(results.end_time, first_time((results.counts == 0).any("species")))
    assert_array_equal(results.censored, results.final_counts > 0)
    assert_array_equal(results.counts.notnull().sum("time")[:, 0], results.end_time + 1)


@SCHEDULES
def test_the_first_step_that_leaves_a_site_past_its_limit_is_the_last(schedule):
    model = {"kind": "traits", "death": 0, "site_limit": 40}
    record = {"snapshots": snapshots_of_all(10, every=1)}
    initial = {"efficacy": 0}
    results = simulate(SHAPE, 40, model, 10, schedule, initial=initial, record=record)
    fullest = results.snapshots.sum("species").max(["x", "y"]).rename(snapshot_time="time")
    assert np.all(results.status == SITE_LIMIT) and np.all(results.censored == 1)
    assert_array_equal(results.end_time, first_time(fullest > 40))


def test_no_counter_wraps_at_the_largest_capacity():
    model = {"kind": "seasonal", "capacity": 65_535, "birth": 1}
    results = simulate((2,), 30, model, initial={"predator": 0, "prey": 1})
    assert results.counts[0, :12, 1].values.tolist() == [2 * 2**step for step in range(12)]
    assert results.final_counts.values.tolist() == [[0, 2 * 65_535]]


WALLS = np.tile([1, 2, 3, 2], (8, 2))
# model, initial, the counts that remain
FROZEN = {
    "empty": ({"kind": "seasonal", "birth": 0}, {"prey": 0}, [0, 0]),
    "prey at capacity": ({"kind": "seasonal"}, {"predator": 0}, [0, 640]),
    "prey on every site": ({"kind": "exclusion"}, {"predator": 0}, [0, 64]),
    "one species": ({"kind": "cyclic"}, {"single": 3}, [0, 0, 64]),
    "neutral species": (
        {"kind": "cyclic", "species": 4},
        np.where(WALLS == 2, 3, 1),
        [32, 0, 32, 0],
    ),
    "enemies kept apart": (rules("A + C -> A + A @ 1", species="ABC"), WALLS, [16, 32, 16]),
    "a last individual": (rules("A + A -> A + 0 @ 1", "A + 0 -> A + 0 @ 1"), {"single": "A"}, [1]),
}


@SCHEDULES
@pytest.mark.parametrize("name", FROZEN)
def test_a_billion_steps_on_a_frozen_lattice(name, schedule):
    """Running them pick by pick would take longer than any test may."""
    model, initial, remaining = FROZEN[name]
    record = {"every": 0, "snapshots": True}
    results = simulate((8, 8), 10**9, model, 1, schedule, initial=initial, record=record)
    assert "counts" not in results
    assert results.end_time.item() == results.snapshot_time.item() == 10**9
    assert results.final_counts.values.tolist() == [remaining]
    assert_array_equal(results.censored, [np.array(remaining) > 0])


def test_a_frozen_lattice_still_has_its_time_series():
    model, initial, remaining = FROZEN["one species"]
    results = simulate((8, 8), 10**9 + 1, model, initial=initial, record={"every": 10**8})
    assert results.time.values.tolist() == [*range(0, 10**9 + 1, 10**8), 10**9 + 1]
    assert np.all(results.counts[0, 1:] == remaining)


def test_a_lattice_that_only_looks_frozen_goes_on():
    state = np.zeros((4, 4), int)
    state[0, 0], state[3, 0] = 1, 2  # neighbours across the periodic border only
    model = rules("B + A -> B + B @ 0.01", species="AB")
    results = simulate((4, 4), 20_000, model, 5, initial=state, stop="any", record={"every": 0})
    assert np.all(results.final_counts == [0, 2])
