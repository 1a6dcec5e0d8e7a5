"""Series and drawn years, against exact values."""

import numpy as np
import pytest
from scipy import stats

import mpilv
from mpilv.models.calendar import CHUNK, Calendar
from mpilv.models.seasons import parse_season
from mpilv.schedules.seasons import SeasonSequence
from tests.ensembles import SEED, load, reactions, rules, simulate
from tests.kernels.common import job_of, written
from tests.support import assert_same_bits

DEATHS = [0.05, 0.3, 0.0, 0.15]
RANDOM = {"low": 0.0, "high": 0.2, "low_steps": 2, "high_steps": 6, "random": True}


@pytest.fixture
def years(tmp_path):
    def years(values=DEATHS, **keys):
        rows = (f"{value},{row}\n" for row, value in enumerate(values))
        (tmp_path / "years.csv").write_text("death,row\n" + "".join(rows))
        return {"series": str(tmp_path / "years.csv"), "column": "death", "every": 2} | keys

    return years


def drawn(steps, runs=2000, **seasons):
    """Each value, by run and step."""
    calendar = Calendar({name: parse_season(s, float) for name, s in seasons.items()}, steps)
    keys = np.random.default_rng(SEED).integers(2**63, size=(runs, 2), dtype=np.uint64)
    phases = SeasonSequence(calendar, keys).at(np.arange(steps))
    return [calendar.levels(name)[phases] for name in seasons]


def fits(hits, chance):
    return stats.binomtest(int(hits.sum()), hits.size, chance).pvalue > 1e-5


def deviation(results, factor=1.0, synchronous=False):
    """Of the deaths in each step from those that the recorded rates give, in standard errors."""
    counts = results["counts"].values[..., 0]
    rates = factor * results["rate_r"].values[..., :-1]
    chances = np.broadcast_to(rates if synchronous else -np.expm1(-rates), counts[:, 1:].shape)
    excess = -np.diff(counts) - counts[:, :-1] * chances
    assert not excess[chances == 0].any()
    return abs(excess.sum()) / np.sqrt((counts[:, :-1] * chances * (1 - chances)).sum())


@pytest.mark.long
@pytest.mark.parametrize("draw", [False, True], ids=["in_order", "drawn"])
@pytest.mark.parametrize(
    ("schedule", "model"),
    [
        *(
            (name, rules("A -> 0 @ r"))
            for name in ("sequential", "bundled", "tiled", "bundled_tiles", "events", "synchronous")
        ),
        ("sequential", rules("A -> 0 @ r * min(1, 1 + n(A))")),
        ("bundled", rules("A -> 0 @ r * min(1, 1 + n(A))")),
        ("events", reactions("A -> 0 @ r")),
    ],
)
def test_pure_death_follows_the_recorded_years(years, schedule, model, draw):
    model = model | {"rates": {"r": years(draw=draw)}}
    shape, runs = ((256, 256), 4) if "tile" in schedule else ((64, 64), 32)
    results = simulate(shape, 8, model, runs, {"schedule": schedule}, initial={"A": 1})
    if draw:
        assert len(np.unique(results["rate_r"].values, axis=0)) > runs / 2
    else:
        np.testing.assert_array_equal(results["rate_r"], [*np.repeat(DEATHS, 2), np.nan])
    is_synchronous = schedule == "synchronous"
    assert deviation(results, 1, is_synchronous) < 4.5 < deviation(results, 1.05, is_synchronous)


@pytest.mark.long
@pytest.mark.parametrize("schedule", ["sequential", "bundled"])
def test_ten_thousand_values_beside_a_constant(years, schedule):
    """The order of the two rates changes from row to row, and with it the table of outcomes."""
    deaths = np.random.default_rng(SEED).uniform(0, 0.3, 10_000)
    rates = {"r": years(deaths, every=1, draw=True), "s": 0.1}
    model = rules("A -> 0 @ r", "B -> 0 @ s", species="AB", rates=rates)
    results = simulate((96, 96), 8, model, 32, {"schedule": schedule}, initial={"A": 0.5, "B": 0.5})
    assert deviation(results) < 4.5 < deviation(results, 1.05)
    others = results.isel(species=[1]).assign(rate_r=results["rate_r"] * 0 + 0.1)
    assert deviation(others) < 4.5 < deviation(others, 1.05)


def test_choices_come_by_their_weights_and_independently():
    (values,) = drawn(30, a={"choices": [2, 6, 9], "weights": [1, 3, 0], "every": 3})
    by_year = values[:, ::3]
    np.testing.assert_array_equal(values, by_year.repeat(3, axis=1))
    assert fits(by_year == 6, 0.75) and not fits(by_year == 6, 0.72) and not (by_year == 9).any()
    assert fits((by_year[:, ::2] == 6) & (by_year[:, 1::2] == 6), 0.75**2)


def test_a_year_is_one_year(years):
    deaths, rows, listed, shorter, slower = drawn(
        8,
        a=years(draw=True),
        b=years(draw=True, column="row"),
        c={"choices": [0, 1, 2, 3], "every": 2},
        d={"choices": [0, 1], "every": 2},
        e=years(draw=True, column="row", every=4),
    )
    np.testing.assert_array_equal(deaths, np.take(DEATHS, rows.astype(int)))
    np.testing.assert_array_equal(listed, rows)
    assert fits((rows == 1)[:, ::2], 1 / 4) and fits((rows == slower)[:, ::4], 1 / 4)
    assert fits((rows // 2 == shorter)[:, ::2], 1 / 2)


def test_years_depend_neither_on_other_seasons_nor_on_chunks():
    choices = {"choices": list(range(100)), "every": 7}
    (alone,) = drawn(CHUNK + 20, 5, a=choices)
    beside, *_ = drawn(CHUNK + 20, 5, a=choices, b=RANDOM, c={"choices": [0, 1], "every": 1})
    np.testing.assert_array_equal(alone, beside)
    assert not np.diff(alone)[:, np.arange(1, CHUNK + 20) % 7 > 0].any()


def test_a_random_start_is_stationary():
    start, beside = drawn(5, 20_000, a=RANDOM | {"start": "random"}, b=RANDOM)
    assert all(fits(step > 0, 0.75) and not fits(step > 0, 0.72) for step in start.T)
    np.testing.assert_array_equal(start, beside)
    assert not drawn(1, a=RANDOM)[0].any()


@pytest.mark.long
def test_rows_may_end_within_steps_in_continuous_time(years):
    model = reactions("A -> 0 @ r", rates={"r": years(every=0.125, repeat=True)})
    counts = simulate((64, 64), 3, model, 32, initial={"A": 1})["counts"].values[..., 0].sum(axis=0)
    assert abs(np.log(counts[0] / counts[-1]) / 3 / np.mean(DEATHS) - 1) < 0.025


@pytest.mark.long
@pytest.mark.parametrize("schedule", ["sequential", "bundled"])
def test_a_drawn_capacity_culls(years, schedule):
    model = {"kind": "seasonal", "birth": 0, "death": 0, "predation": 0, "excess": "cull"}
    model["capacity"] = years([5, 4, 3, 2, 5, 5], draw=True)
    start = np.full((4, 4, 2), [0, 5])
    results = simulate((4, 4), 9, model, 8, {"schedule": schedule}, initial=start)
    capacity = results["capacity"].values[:, :-1]
    dropped = np.diff(capacity, prepend=0) < 0
    least = np.minimum.accumulate(np.where(dropped, capacity, 5), axis=1)
    np.testing.assert_array_equal(results["counts"].values[:, 1:, 1], 16 * least)


@pytest.mark.long
def test_a_kernel_starts_in_its_own_first_year(years, tmp_path):
    code = """
        def start(lattice, site, random, values):
            lattice.state[site] = site < values.row + values.high

        def pick(lattice, site, random, values):
            pass
    """
    values = {"row": years(draw=True, column="row"), "high": RANDOM | {"low": 0, "high": 4}}
    values["high"]["start"] = "random"
    job = job_of(model={"values": values}, realizations=40)
    first = mpilv.ensemble(job, kernel=written(tmp_path / "k.py", code)).isel(time=0)
    np.testing.assert_array_equal(first["counts"][:, 0], first["value_row"] + first["value_high"])
    assert len(np.unique(first["counts"][:, 0])) > 5


@pytest.mark.long
def test_a_file_extends_without_its_table_and_notices_another(years, tmp_path):
    model = rules("A -> 0 @ r", rates={"r": years(draw=True)})
    job = {"seed": 1, "realizations": 3, "steps": 5, "model": model, "lattice": {"shape": [8, 8]}}
    whole = mpilv.run(job | {"steps": 9}, tmp_path / "whole.h5", quiet=True)
    part = mpilv.run(job, tmp_path / "part.h5", quiet=True)
    years([0.1, *DEATHS[1:]])
    with pytest.raises(mpilv.InputError, match=r"model\.rates\.r"):
        mpilv.run(job, part, quiet=True)
    (tmp_path / "years.csv").unlink()
    assert_same_bits(mpilv.run(mpilv.Job.load(part).set({"steps": 9}), part, quiet=True), whole)
    assert set(load(part)["rate_r"].values.flat) <= set(DEATHS)
