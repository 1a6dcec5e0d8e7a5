"""The stored capacities and rates are the ones that the kernel used."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from tests.ensembles import SCHEDULES, rules, simulate

FALSE_ALARM = 1e-8
RANDOM = {"random": True, "low_steps": 3, "high_steps": 7.5}


@pytest.mark.parametrize(
    ("capacity", "cycle"),
    [
        (4, [4]),
        ({"low": 1, "high": 9, "period": 5}, [1, 1, 1, 9, 9]),
        ({"low": 2, "high": 3, "low_steps": 1, "high_steps": 2}, [2, 3, 3]),
        ([[2, 7], [1, 300], [4, 5]], [7, 7, 300, 5, 5, 5, 5]),
    ],
)
def test_stored_cycles(capacity, cycle):
    results = simulate((2,), 5000, {"kind": "seasonal", "capacity": capacity}, record={"every": 3})
    assert_array_equal(results.capacity, np.resize(cycle, 5001)[results.time])


@SCHEDULES
@pytest.mark.parametrize("lengths", [{"period": 7}, RANDOM])
def test_prey_follow_the_stored_capacity(lengths, schedule):
    # The sequential run goes past 4096 steps, the length of a stretch of seasons drawn at once.
    steps = 150 if schedule else 4500
    model = {"kind": "seasonal", "birth": 1, "excess": "cull"}
    model["capacity"] = {"low": 1, "high": 50, **lengths}
    initial = np.tile([0, 1], (6, 6, 1))
    results = simulate((6, 6), steps, model, 2, schedule, initial=initial)
    low = np.broadcast_to(results.capacity == 1, (2, steps + 1))
    assert_array_equal(results.counts[:, 1:, 1] == 36, low[:, :-1])


@SCHEDULES
def test_rules_follow_their_stored_rates(schedule):
    rates = {"rise": {"low": 30, "high": 0, **RANDOM}, "fall": {"low": 0, "high": 30, **RANDOM}}
    rates["other"] = {"inside": [[2, 0.1], [1, 0.2]], "outside": {"low": 0, "high": 1, "period": 2}}
    model = rules("0 -> A @ rise", "A -> 0 @ fall", "A -> A @ other", rates=rates)
    results = simulate((4, 4), 40, model, 2, schedule)
    assert_array_equal(results.rate_rise + results.rate_fall, 30)  # same lengths, same switches
    assert_array_equal(results.counts[:, 1:, 0], 16 * (results.rate_rise[:, :-1] > 0))
    assert_array_equal(results.rate_other, np.resize([0.1, 0.1, 0.2], 41))
    assert_array_equal(results["rate_other.outside"], np.resize([0, 1], 41))


def test_random_seasons_start_low_and_end_with_a_fixed_chance_per_step():
    model = {"kind": "seasonal", "capacity": {"low": 1, "high": 2, **RANDOM}}
    high = simulate((2,), 20_000, model, 20).capacity.values == 2
    assert not high[:, 0].any()
    assert len(np.unique(high, axis=0)) == 20
    before, now, after = high[:, :-2], high[:, 1:-1], high[:, 2:]
    for stage, mean in enumerate([3, 7.5]):
        for just_begun in (False, True):
            ends = after[(now == stage) & ((before != now) == just_begun)] != stage
            assert stats.binomtest(int(ends.sum()), len(ends), 1 / mean).pvalue > FALSE_ALARM


def test_random_seasons_of_different_lengths_are_independent():
    season = {"low": 0, "high": 1, "random": True}
    rates = {"a": season | {"period": 4}, "b": season | {"period": 6}}
    results = simulate((2,), 40_000, rules("A -> 0 @ a", "A -> 0 @ b", rates=rates))
    # 40 steps apart, the samples are independent to 10⁻¹⁹.
    a, b = (results[name].values[0, ::40] for name in ("rate_a", "rate_b"))
    assert stats.binomtest(int((a == b).sum()), len(a)).pvalue > FALSE_ALARM


def test_random_capacities_end_with_the_run():
    model = {"kind": "seasonal", "death": 0.5, "capacity": {"low": 1, "high": 2, **RANDOM}}
    results = simulate((3,), 500, model, 10, stop="any")
    assert_array_equal(results.capacity.isnull(), results.counts[..., 0].isnull())
    assert results.capacity.isnull().any()


def test_a_sweep_over_fixed_and_random_capacities():
    swept = [3, {"low": 1, "high": 2, "period": 2}, {"low": 1, "high": 2, **RANDOM}]
    results = simulate((4,), 60, {"kind": "seasonal"}, 2, sweep={"model.capacity": swept})
    assert_array_equal(results.capacity[0], 3)
    assert np.all(results.capacity[1] == np.resize([1, 2], 61))
    alone = simulate((4,), 60, {"kind": "seasonal", "capacity": swept[2]}, 2)
    assert_array_equal(results.capacity[2], alone.capacity)
