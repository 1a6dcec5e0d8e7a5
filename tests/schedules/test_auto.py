"""`schedule = "auto"` decides from the job alone, and a results file keeps what it decided."""

import importlib.util
import time
import tomllib
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

import mpilv
from mpilv.job import ExpandedJob
from mpilv.runner import choosing
from mpilv.runner.dry_run import forecast
from mpilv.runner.options import RunOptions
from mpilv.schedules import specs
from tests.ensembles import rules
from tests.support import assert_same_bits, contents, mpilv_command, write_job

GAME = {"seed": 1, "steps": 1000, "realizations": 64, "model": {"kind": "cyclic"}}
SEED = {"initial": {"single": "A"}}
ALLEE = rules("0 -> A @ q(A)^2", "A -> 0 @ 0.12")
NEARLY_EMPTY = {
    "model": {"kind": "exclusion", "birth": 0},
    "initial": {"predator": 0, "prey": 1e-3},
}
CULLED = rules("A + 0 -> A + A @ 0.5", "A -> 0 @ death") | {
    "rates": {"death": {"low": 0.1, "high": 0.7, "period": 2}}
}


def contact(birth):
    return rules(f"A + 0 -> A + A @ {birth}", "A -> 0 @ 1")


def job(side=128, schedule="auto", **changes):
    return GAME | {"lattice": {"shape": [side, side], "schedule": schedule}} | changes


def chosen(table):
    return choosing.Choice(ExpandedJob(table)).job.point(0).lattice.schedule


def stored_schedule(path):
    with mpilv.open(path) as results:
        return tomllib.loads(results.attrs["job"])["lattice"]["schedule"]


@pytest.mark.parametrize(
    "table, schedule",
    [
        (job(), "bundled"),
        (job(realizations=2), "sequential"),
        (job(model=CULLED, realizations=32), "sequential"),
        (job(model={"kind": "traits"}), "sequential"),
        (job(model=ALLEE, realizations=8), "bundled"),
        (job(model=ALLEE, realizations=1), "sequential"),
        (job(512, model=contact(1.6), stop="any", **SEED), "events"),
        (job(64, model=contact(4), **SEED), "bundled"),
        (job(256, model=contact(1.2), initial={"A": 1}, steps=10**4), {"bundled", "events"}),
        (
            job(
                model=rules("A -> B @ 0.01", "B -> A @ 500", species="AB"),
                initial={"A": 1},
                steps=100,
            ),
            "events",
        ),
        (job(512, **NEARLY_EMPTY), "sequential"),
        (job(2**15, model=contact(1.6), steps=100, **SEED), "events"),
    ],
)
def test_it_takes_the_schedule_that_is_far_ahead(table, schedule):
    assert chosen(table) in (schedule if isinstance(schedule, set) else {schedule})


def test_a_large_lattice_gets_a_schedule_that_can_be_split():
    assert chosen(job(2049, realizations=1)) == "bundled_tiles"
    assert chosen(job(2049, realizations=1, model={"kind": "traits"})) == "tiled"


def test_no_clock_seed_record_or_selection_sways_it(monkeypatch):
    table = ExpandedJob(job(32, model=contact(1.5), stop="any", steps=10**6, realizations=999))
    exact = [spec for spec in specs() if spec.law == "exact"]

    def costs(changes):
        changed = table.set(changes)
        return choosing._costs(changed, exact, changed.realization_count, 0.06)

    usual = costs({})
    for clock in ("time", "monotonic", "perf_counter", "process_time"):
        monkeypatch.setattr(time, clock, lambda: 0.0)
    assert costs({"seed": 2, "only": [5], "record.snapshots": 1000}) == usual


def test_the_results_keep_the_choice_and_its_bits(tmp_path):
    few = job(32, realizations=1, steps=200)
    out = mpilv.run(few, tmp_path / "out.h5", quiet=True)
    assert stored_schedule(out) == "sequential"
    assert chosen(few | {"realizations": 64}) == "bundled"
    mpilv.run(few | {"realizations": 64}, out, quiet=True)
    named = job(32, "sequential", steps=200)
    assert_same_bits(out, mpilv.run(named, tmp_path / "named.h5", quiet=True))


def test_a_replay_from_the_job_and_simulate_make_the_same_choice(tmp_path):
    table = job(32, steps=200)
    out = mpilv.run(table, tmp_path / "out.h5", quiet=True)
    one = mpilv.run(table | {"only": [40]}, tmp_path / "one.h5", quiet=True)
    assert stored_schedule(one) == "bundled"
    counts = contents(out)["counts"][40]
    assert np.array_equal(contents(one)["counts"][0], counts)
    [(_, state)] = mpilv.simulate(table, 40, [200])
    assert np.bincount(state.ravel())[1:].tolist() == counts[-1].tolist()


@pytest.mark.mpi
@pytest.mark.long
def test_two_ranks_make_the_choice_of_one(tmp_path):
    table = job(24, model=contact(1.5), stop="any", steps=10**6, record={"every": 0})
    result = mpilv_command("run", write_job(tmp_path / "job.toml", table), ranks=2, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert f'the schedule is "{stored_schedule(tmp_path / "job.h5")}"' in result.stderr
    assert_same_bits(tmp_path / "job.h5", mpilv.run(table, tmp_path / "one.h5", quiet=True))


def test_a_job_that_nothing_serves_is_refused_with_the_reason():
    table = job(10**5)
    table["lattice"]["jumps"] = 0.1
    with pytest.raises(mpilv.InputError, match=r"lattice.shape .* lattice.jumps"):
        mpilv.Job(table)


@pytest.mark.parametrize(
    "table, ranks, faster",
    [
        (job(schedule="sequential"), 1, "bundled"),
        (job(512, "bundled", **NEARLY_EMPTY), 1, "sequential"),
        (job(512, "sequential", model=contact(1.6), **SEED), 1, "events"),
        (job(schedule="events", realizations=1), 1, "sequential"),
        (job(realizations=32, model=contact(3)), 32, "sequential"),
        (job(schedule="bundled"), 2, None),
        (job(schedule="sequential"), 64, None),
        (job(schedule="sequential", realizations=4), 1, None),
    ],
)
def test_a_much_faster_schedule_is_named(table, ranks, faster):
    hint = choosing.Choice(ExpandedJob(table)).hint(ranks)
    assert f'"{faster}"' in hint if faster else hint is None


def test_the_hint_of_an_auto_job_needs_no_second_pilot():
    choice = choosing.Choice(ExpandedJob(job(realizations=32, model=contact(3))))
    with patch("mpilv.simulation.costs.observed", side_effect=AssertionError):
        assert '"sequential"' in choice.hint(32)


def test_real_and_dry_runs_both_say_so(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("mpilv.runner.trial.TRIAL_SECONDS", 0.1)
    table = job(64, "sequential", steps=400)
    assert '"bundled"' in dict(forecast(RunOptions(table, tmp_path / "out.h5"), 1))["hint"]
    mpilv.run(table, tmp_path / "out.h5")
    assert capsys.readouterr().err.count('lattice.schedule = "bundled"') == 1


def test_lint_finds_a_schedule_that_is_named_out_of_place():
    script = Path(__file__).parents[2] / ".ci" / "schedule_names.py"
    found = importlib.util.spec_from_file_location("schedule_names", script)
    found.loader.exec_module(lint := importlib.util.module_from_spec(found))
    for source in ('x = "tiled"', "lattice.tiled", "from mpilv.schedules import tiled"):
        assert list(lint.strays(Path("mpilv/job/point.py"), source))
        assert not list(lint.strays(Path("mpilv/schedules/tiled/spec.py"), source))
