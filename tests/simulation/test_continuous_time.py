"""Rates change at their very times, extinctions have theirs, and a source can be off for good."""

import contextlib
import math
import signal
from unittest.mock import patch

import numpy as np
import pytest
from scipy import stats

import mpilv
from mpilv.job import ExpandedJob
from mpilv.models.calendar import Calendar
from mpilv.models.seasons import rounding_changes
from mpilv.simulation import ensemble
from mpilv.simulation.realization import Realizations
from tests import support
from tests.ensembles import TILED, load, reactions, rules, simulate

EVENTS = {"schedule": "events"}
ENGINES = pytest.mark.parametrize("kind", [reactions, rules])
PULSE = {"before": 1, "after": 0, "at": 2.5}


@ENGINES
@pytest.mark.parametrize(
    ("season", "integrals"),
    [
        ({"before": 0, "after": 1, "at": 1.25}, [0, 0.75, 1.75]),
        ({"before": 2, "after": 0, "at": "1 / 3"}, [2 / 3] * 3),
        ({"low": 0, "high": 1, "period": 2.5}, [0, 0.75, 1.25]),
        ({"low": 0, "high": 1, "period": 1}, [0.5, 1, 1.5]),
        ({"low": 0, "high": 1, "period": 3}, [0, 0, 1]),
        ({"low": 0, "high": 2, "low_steps": 1, "high_steps": 0.25}, [0, 0.5, 1]),
        ([[0.002, 0], [0.001, 2], [0.001, 1]], [0.75, 1.5, 2.25]),
    ],
)
def test_a_decay_follows_the_integral_of_its_rate(kind, season, integrals):
    model = kind("A -> 0 @ k", rates={"k": season})
    counts = simulate([10_000], 3, model, 1, EVENTS, initial={"A": 1}).counts.values.ravel()[1:]
    chances = np.exp(-np.array(integrals))
    assert (abs(counts - 1e4 * chances) <= 4.5 * np.sqrt(1e4 * chances * (1 - chances))).all()


@ENGINES
def test_seasons_of_all_kinds_combine(kind):
    rates = {
        "a": {"low": 0, "high": 1, "period": 0.8},
        "b": {"inside": {"before": 0, "after": 1, "at": 3.5}, "outside": 0},
        "c": {"low": 0, "high": 0.3, "period": 2, "random": True},
    }
    model = kind("A -> 0 @ a", "A -> 0 @ b", "A -> 0 @ c", rates=rates)
    found = simulate([200, 200], 4, model, 1, EVENTS, initial={"A": 1})
    assert found.rate_a.values.tolist() == [0, 0, 1, 1, 0]
    chance = math.exp(-2 - found.rate_c.values[0, :4].sum()) * (1 + math.exp(-0.5)) / 2
    assert found.final_counts.item() == pytest.approx(4e4 * chance, abs=4.5 * (4e4 * chance) ** 0.5)


def calendar_of(**rates):
    job = ExpandedJob({"model": reactions(*(f"A -> 0 @ {name}" for name in rates), rates=rates)})
    return Calendar(job.point(0).model.seasons(), 1000)


def test_the_cuts_do_not_depend_on_where_a_run_paused():
    calendar = calendar_of(a=[[0.1, 0], [0.2, 1]], b={"low": 0, "high": 1, "period": 0.7})
    first = calendar.fixed_chunk(0)
    phases, ends = calendar.stretches(0, 0.0, first)
    for k in range(100):
        step, within = int((ends[: k + 1] == 1).sum()), ends[k] % 1
        for paused in (within, np.nextafter(ends[k + 1], 0)):
            later = calendar.stretches(step, paused, first[step:])
            np.testing.assert_array_equal(later[0][:50], phases[k + 1 : k + 51])
            np.testing.assert_array_equal(later[1][:50], ends[k + 1 : k + 51])


def test_a_period_that_divides_a_step_begins_with_each():
    calendar = calendar_of(a={"low": 0, "high": 1, "period": 0.1})
    assert not calendar.fixed_phases(np.r_[:1000, 10**9 : 10**9 + 1000]).any()


def test_whole_steps_keep_their_meaning_elsewhere():
    def point(season):
        return ExpandedJob({"model": rules("A -> 0 @ k", rates={"k": season})}).point(0)

    assert point(PULSE).stream_name() == point(PULSE | {"at": 3}).stream_name()
    with pytest.raises(mpilv.InputError, match=r"period must be a whole number.*continuous time"):
        point({"low": 0, "high": 1, "period": 2.5})


@pytest.mark.parametrize("season", [PULSE, {"low": 0, "high": 1, "period": 2.5}])
def test_auto_keeps_a_change_at_its_time(season):
    model = rules("A + 0 -> A + A @ 1", "A -> 0 @ k", rates={"k": season})
    found = simulate([16, 16], 50, model, 32, {"schedule": "auto"})
    assert 'schedule = "events"' in found.attrs["job"]


def test_auto_rounds_it_up_for_a_model_that_has_no_continuous_time():
    model = {"kind": "seasonal", "capacity": PULSE | {"after": 4}}
    job = ExpandedJob({"model": model, "lattice": {"schedule": "auto"}})
    assert job.point(0).model.seasons()["capacity"].lengths[0] == 3


@ENGINES
def test_a_lifetime_is_exponential(kind):
    found = simulate([2], 40, kind("A -> 0 @ 1"), 2000, EVENTS, initial={"single": "A"})
    times = found.exact_extinction_time
    assert times.dtype == np.float64
    np.testing.assert_array_equal(np.ceil(times), found.extinction_time)
    assert stats.kstest(times.values.ravel(), "expon").pvalue > 1e-4
    assert stats.kstest(times.values.ravel(), "expon", (0, 1.2)).pvalue < 1e-4


@ENGINES
def test_a_species_dies_with_the_last_of_itself_and_its_sources(kind):
    """A becomes B. C is never there, and would need both."""
    model = kind("A -> B @ 2", "B -> 0 @ 2", "A + B -> C + C @ 1", species="ABC")
    found = simulate([2], 2, model, 1000, EVENTS, initial={"single": "A"})
    a, b, c = found.exact_extinction_time.values.T
    np.testing.assert_array_equal(np.isnan([a, b, c]), found.censored.T)
    np.testing.assert_array_equal(a, c)
    law = stats.gamma(2, scale=0.5)
    assert stats.kstest(law.cdf(b[b > 0]) / law.cdf(2), "uniform").pvalue > 1e-4


def test_a_species_that_needs_empty_ground_dies_when_that_is_gone():
    model = rules("0 -> A @ 3", "0 -> B @ 1e-9", species="AB")
    times = simulate([2], 9, model, 500, EVENTS, initial={"single": "A"}).exact_extinction_time
    assert stats.kstest(3 * times.values[:, 1], "expon").pvalue > 1e-4


@pytest.mark.parametrize(
    ("kind", "lattice"),
    [
        (reactions, {}),
        (rules, EVENTS),
        (rules, {}),
        (rules, TILED),
        (rules, {"schedule": "bundled"}),
    ],
)
def test_a_species_dies_out_once_its_source_is_off_for_good(kind, lattice):
    model = kind("0 -> A @ inflow", "A -> 0 @ 1", rates={"inflow": PULSE | {"before": 0.02}})
    found = simulate([8, 8], 40, model, 40, lattice, initial={"A": 0}, stop="any")
    assert (found.status == 2).all()
    first_empty = (found.counts[:, 3:, 0] == 0).idxmax("time")
    np.testing.assert_array_equal(found.extinction_time[:, 0], first_empty)
    assert first_empty.min() == 3 < first_empty.max()
    if found.get("exact_extinction_time") is not None:
        assert found.exact_extinction_time.min() == 2.5
    assert ("exact_extinction_time" in found) == (kind is reactions or lattice is EVENTS)


@ENGINES
@pytest.mark.parametrize(
    "inflow",
    [
        {"before": 0, "after": 1e-9, "at": 50},
        [[2, 1e-9], [100, 0]],
        {"inside": PULSE | {"before": 1e-9}, "outside": 1e-9},
    ],
)
def test_a_source_that_may_be_on_later_or_elsewhere_keeps_it_alive(kind, inflow):
    model = kind("0 -> A @ inflow", rates={"inflow": inflow})
    assert simulate([4], 9, model, 1, EVENTS, initial={"A": 0}).censored.item()


@ENGINES
def test_a_lattice_that_is_frozen_after_the_last_change_costs_no_time(kind):
    model = kind("0 -> A @ inflow", "A -> 0 @ 1", rates={"inflow": PULSE})
    found = simulate([4], 10**15, model, 1, EVENTS, initial={"A": 0}, record={"every": 0})
    assert found.end_time.item() == 10**15 and found.extinction_time.item() < 40


def test_a_file_without_exact_times_goes_on_as_it_was_begun(tmp_path, capsys):
    model = reactions("0 -> A @ inflow", "A -> 0 @ 1", rates={"inflow": PULSE})
    job = {"seed": 1, "steps": 9, "realizations": 6, "lattice": {"shape": [3]}, "model": model}
    with (
        patch.dict(ensemble.CONTINUOUS_OUTCOMES, clear=True),
        patch("mpilv.job.swept_points.rounding_changes", lambda _: rounding_changes(True)),
    ):
        whole = mpilv.run(job, tmp_path / "whole.h5", quiet=True)
        parts = mpilv.run(job | {"realizations": 2}, tmp_path / "parts.h5", quiet=True)
    mpilv.run(job, parts, quiet=True)
    said = capsys.readouterr().err
    assert "rounds a season's `at` up" in said and "again" not in said
    support.assert_same_bits(whole, parts)
    old, new = load(parts), load(mpilv.run(parts, tmp_path / "new.h5", quiet=True))
    assert (old.format_version, new.format_version) == (1, 2) and not new.counts.equals(old.counts)


@contextlib.contextmanager
def as_release_with_endless_sources():
    with (
        patch("mpilv.store.layout.__version__", "0.2.0"),
        patch.object(Calendar, "phases_from", lambda self, _: np.arange(self.phase_count)),
    ):
        yield


def source_job(realizations, **changes):
    rates = {"k": {"before": 0.05, "after": 0, "at": 3}}
    model = rules("B -> A @ k", "A -> 0 @ 0.7", "B -> 0 @ 0.3", species="AB", rates=rates)
    job = {"seed": 1, "steps": 9, "lattice": {"shape": [9]}, "initial": {"B": 1}, "model": model}
    return job | {"realizations": realizations} | changes


@pytest.mark.parametrize("stop", ["never", "A"])
@pytest.mark.parametrize("runs", [20, 30])
def test_extinctions_that_an_earlier_release_missed_are_found(tmp_path, capsys, runs, stop):
    with as_release_with_endless_sources():
        out = mpilv.run(source_job(20, stop=stop), tmp_path / "old.h5", quiet=True)
    wrong = load(out).extinction_time
    mpilv.run(source_job(runs, stop=stop), out, quiet=True)
    assert "whose source is off for good" in capsys.readouterr().err
    assert not load(out).extinction_time[:20].equals(wrong)
    support.assert_same_bits(out, mpilv.run(source_job(runs, stop=stop), tmp_path / "new.h5"))
    mpilv.run(out, out)
    assert "nothing to run" in capsys.readouterr().err


def test_its_checkpoint_from_after_the_change_is_dropped(tmp_path, capsys, monkeypatch):
    job, advance = source_job(1, record={"snapshots": 1}), Realizations.advance

    def advance_and_signal(task):
        status = advance(task)
        if task.time == 8:
            signal.raise_signal(signal.SIGUSR1)
        return status

    monkeypatch.setattr("mpilv.parallel.worker._LISTEN_SECONDS", 0)
    with (
        as_release_with_endless_sources(),
        patch.object(Realizations, "advance", advance_and_signal),
        pytest.raises(mpilv.Stopped, match="saved at step 8"),
    ):
        mpilv.run(job, tmp_path / "old.h5")
    out = mpilv.run(job, tmp_path / "old.h5")
    assert "may have missed an extinction" in capsys.readouterr().err
    assert load(out).extinction_time[0, 0] < 8
    support.assert_same_bits(out, mpilv.run(job, tmp_path / "new.h5"))


def test_its_runs_stand_if_the_change_takes_no_source_away(tmp_path, capsys):
    job = source_job(20)
    job["model"]["rates"]["k"]["after"] = 1e-3
    with as_release_with_endless_sources():
        out = mpilv.run(job, tmp_path / "old.h5", quiet=True)
    mpilv.run(job, out)
    assert "nothing to run" in capsys.readouterr().err
