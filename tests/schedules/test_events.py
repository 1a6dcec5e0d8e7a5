"""What a run on the events schedule promises besides its law: its bits, its ends and its cost."""

import signal

import numpy as np
import pytest

import mpilv
from mpilv.base.team import Team
from mpilv.job import ExpandedJob
from mpilv.schedules.events import rate_groups
from mpilv.schedules.seasons import SeasonSequence
from mpilv.simulation.plan import Plan
from mpilv.store.checkpoints import folder_of, was_completed
from tests import support
from tests.ensembles import reactions, rules, simulate, with_files

EVENTS = {"schedule": "events"}
RATES = {"birth": {"low": 0.4, "high": 2, "period": 1.5}}
PREDATION = reactions(
    *("B -> 2 B @ birth", "A + B -> 2 A @ 0.3", "A -> 0 @ 0.5"),
    species="AB",
    rates=RATES,
    hop={"A": 1, "B": 0.2},
    capacity=8,
)
COLONY = rules(
    "0 + B -> B + B @ birth", "A + B -> A + A @ 2", "A -> 0 @ 0.3", species="AB", rates=RATES
)
MODELS = pytest.mark.parametrize("model", [PREDATION, COLONY], ids=["reactions", "rules"])
START = {"A": 0.2, "B": 0.5}


def job(model, shape, steps, **keys):
    lattice = {"shape": shape, **EVENTS}
    return {"seed": 1, "steps": steps, "lattice": lattice, "model": model, "initial": START, **keys}


def evolved(table, restarts=False):
    """The schedule at the end, and how often it paused within a step."""
    plan, steps = Plan(ExpandedJob(table).point(0), 1, [0]), table["steps"]
    schedule = plan.schedule(plan.engine, plan.key, [0], Team())
    list(schedule.begin(plan.start))
    phases = SeasonSequence(plan.calendar, schedule.keys).phases(0, steps)
    log, time, pauses = np.empty((steps, 1, plan.engine.species), np.int64), 0, 0
    while time < steps:
        time += schedule.run(time, phases[:, time:], log, [0])
        pauses += schedule.in_step
        if restarts:
            saved = {name: array.copy() for name, array in schedule.save()}
            schedule = plan.schedule(plan.engine, plan.key, [0], Team())
            schedule.restore(saved)
    return schedule, pauses


@MODELS
@pytest.mark.parametrize("side", [12, pytest.param(1000, marks=pytest.mark.long)])
def test_a_restart_at_every_pause_changes_no_bit(model, side):
    """The larger one pauses both among events and while a new season's rates are found."""
    table = job(model, [side, side], 2 if side > 12 else 9)
    (plain, _), (restarted, pauses) = evolved(table), evolved(table, restarts=True)
    assert pauses > 3 or side == 12
    for (name, ours), (_, theirs) in zip(plain.save(), restarted.save(), strict=True):
        np.testing.assert_array_equal(ours, theirs, name)


@MODELS
def test_nor_does_it_with_one_way_offsets(model):
    table = job(model, [12, 12], 9)
    table["lattice"]["neighbours"] = {"offsets": [[1, 0], [-1, 2]], "weights": [3, 1]}
    plain, restarted = (evolved(table, restarts)[0].population for restarts in (False, True))
    np.testing.assert_array_equal(plain.rows(0, 12), restarted.rows(0, 12))


@MODELS
def test_what_is_recorded_changes_no_bit(model):
    table = {"realizations": 3, "lattice": EVENTS, "initial": START}
    bare = simulate([20, 20], 30, model, **table, record={"every": 0})
    full = simulate([20, 20], 30, model, **table, record={"snapshots": 1, "correlations": 7})
    replay = simulate([20, 20], 20, model, **table, only=[2])
    np.testing.assert_array_equal(bare.final_counts, full.final_counts)
    np.testing.assert_array_equal(replay.counts[0], full.counts[2, :21])


@MODELS
def test_the_occupied_sites_are_those_of_the_rows(model):
    population = evolved(job(model, [30, 40], 5))[0].population
    rows = population.rows(0, 30)
    flat = rows.reshape(1200, *rows.shape[2:])
    sites, contents = population.occupied_sites()
    np.testing.assert_array_equal(sites, np.flatnonzero(flat.reshape(1200, -1).any(axis=1)))
    np.testing.assert_array_equal(contents, flat[sites])
    assert 0 < len(sites) < 1200


@MODELS
def test_one_seed_touches_no_other_part_of_a_huge_lattice(model):
    """To sweep its 900 million sites would take many seconds and gigabytes."""
    process = support.psutil.Process()
    evolved(job(model, [4, 4], 1))
    before = process.memory_info().rss
    schedule, _ = evolved(job(model, [30_000, 30_000], 8, initial={"single": "B"}))
    assert len(schedule.population.occupied_sites()[0]) > 1
    assert process.memory_info().rss - before < 2**25


@pytest.mark.parametrize("kind", [reactions, rules])
def test_sparse_starts_are_placed_whole(kind, tmp_path):
    patches = [{"size": [3, 2], "at": at, "A": 1} for at in ([0, 0], [1, 4], [9, 1])]
    model = kind("A -> 0 @ 0")
    table = {"lattice": EVENTS, "record": {"snapshots": [0]}}
    first = simulate([14, 6], 0, model, initial={"patch": patches, "single": "A"}, **table)
    start = first.snapshots.values[0, 0].astype(int)
    assert start.sum() == first.final_counts.item() == 19
    schedule, _ = evolved(with_files(job(model, [14, 6], 1, initial={"file": start}), tmp_path))
    np.testing.assert_array_equal(schedule.population.rows(0, 14), start)


def test_the_lists_stay_within_their_pool():
    """The whole lattice passes through one group after another."""
    table = job(reactions("0 -> A @ 30", "2 A -> A @ 1e-3"), [40, 40], 10, initial={"A": 0})
    tally = evolved(table)[0].population.groups.tally
    assert tally["members"].sum() == 1600
    assert tally["blocks_made"] < 12


def test_each_rate_is_in_the_tightest_group_that_bounds_it():
    for rate in (1e-9, 0.7, 1.0, 1.0000001, 1.5, 3.1, 1e36):
        group = rate_groups.group_of(rate)
        assert rate_groups.bound_of(group - 1) < rate <= rate_groups.bound_of(group)
    assert rate_groups.group_of(5e-324) == rate_groups.SLOWEST
    assert rate_groups.group_of(1e36) < rate_groups.GROUP_COUNT


@pytest.mark.parametrize(
    ("text", "limit"),
    [("A -> 2 A @ 3", None), ("3 A -> 4 A @ 1e6", 10**5), ("2 A -> 1000000 A @ 1e6", 10**9)],
)
def test_an_explosion_ends_with_its_status(text, limit):
    results = simulate([4, 4], 50, reactions(text, hop=1, site_limit=limit), 2, initial={"A": 5})
    assert (results.status == 3).all()
    assert (results.end_time < 5).all()
    assert (results.final_counts > (limit or 1000)).all()


def test_records_of_huge_counts_are_exact_or_refused():
    model = reactions("0 -> 1000000 A @ 500", site_limit=10**9)
    table = {"initial": {"A": 0}, "record": {"regions": [1], "snapshots": [1]}}
    results = simulate([16, 16], 1, model, **table)
    assert results.snapshots.astype(float).sum() == results.final_counts > 10**11
    densities = (results.region_counts / results.region_sites).values
    np.testing.assert_allclose(densities, 5e8, rtol=0.1)
    for record in ({"correlations": [1]}, {"two_time": {"references": [1], "at": [1]}}):
        with pytest.raises(mpilv.InputError, match=f"record.{next(iter(record))} cannot sum"):
            simulate([16, 16], 1, model, **table | {"record": record})


def test_snapshots_keep_their_species_where_a_sweep_changes_them():
    table = {"initial": {"B": 3}, "record": {"snapshots": [0]}}
    sweep = {"model.species": [["A", "B"], ["B", "C"]]}
    results = simulate([4], 0, reactions("B -> 0 @ 1", species="AB"), sweep=sweep, **table)
    totals = results.snapshots.sum("x", skipna=False).squeeze()
    np.testing.assert_array_equal(totals, [[0, 12, np.nan], [np.nan, 12, 0]])


@pytest.mark.parametrize("kind", [reactions, rules])
def test_each_class_has_its_rate_and_blocked_sites_stay_empty(kind):
    cover = np.arange(60).reshape(6, 10) % 4
    habitats = {"file": cover, "classes": {"wood": 1, "field": 2, "town": 3}}
    rates = {"feed": {"wood": 9, "field": 0, "town": {"before": 0, "after": 9, "at": 3}}}
    model = kind("0 -> A @ feed", rates=rates, habitats=habitats)
    table = {"initial": {"A": 0}, "record": {"snapshots": [3, 6]}}
    results = simulate([6, 10], 6, model, 1, EVENTS | {"blocked": cover == 0}, **table)
    held = results.snapshots.values.reshape(2, 6, 10) > 0
    np.testing.assert_array_equal(held, [cover == 1, cover % 2 == 1])
    assert results.final_counts == results.snapshots[0, 1].clip(0).sum()


def test_a_capacity_takes_the_place_of_the_default_limit():
    results = simulate([2], 20, reactions("A -> 2 A @ 3", capacity=1500), initial={"A": 5})
    assert (results.status.item(), results.final_counts.item()) == (1, 3000)


def test_a_species_is_lost_once_nothing_can_bring_it_back():
    model = reactions("A -> A + B @ 0.2", "B -> 0 @ 2", "A -> 0 @ 0.3", species="AB")
    results = simulate([2], 500, model, 30, initial={"A": 1}, stop="B")
    assert (results.status == 2).all()
    assert (results.final_counts == 0).all()
    np.testing.assert_array_equal(results.extinction_time.sel(species="B"), results.end_time)


@pytest.mark.parametrize(
    "model", [reactions("A -> 2 A @ 1", capacity=2), rules("A + 0 -> A + A @ 1"), reactions()]
)
def test_a_frozen_lattice_costs_no_time(model):
    results = simulate([9], 10**15, model, 1, EVENTS, initial={"A": 0.5}, record={"every": 0})
    assert results.end_time.item() == 10**15


@pytest.mark.long
@MODELS
def test_ranks_and_extending_change_no_bit(model, tmp_path):
    table = job(model, [16, 16], 20, realizations=6, record={"snapshots": 10})
    whole = mpilv.run(table, tmp_path / "whole.h5", quiet=True)
    path, out = support.write_job(tmp_path / "job.toml", table), tmp_path / "parts.h5"
    mpilv.run(table | {"realizations": 2}, out, quiet=True)
    done = support.mpilv_command("run", path, "-o", out, ranks=2, timeout=120)
    assert done.returncode == 0, done.stderr
    support.assert_same_bits(whole, out)


@pytest.mark.long
@MODELS
def test_a_kill_changes_no_bit(model, tmp_path):
    table, out = job(model, [200, 200], 150, record={"snapshots": 50}), tmp_path / "out.h5"
    whole = mpilv.run(table, tmp_path / "whole.h5", quiet=True)
    path = support.write_job(tmp_path / "job.toml", table)
    command = [*support.MPILV, "run", path, "-o", out, "--checkpoint-every", "0.1s"]
    with support.running(command) as run:
        support.wait_for(lambda: any(map(was_completed, folder_of(out).glob("*"))), run)
    assert not support.tasks_done(out)
    done = support.mpilv_command("run", path, "-o", out)
    assert "anew" not in done.stderr
    support.assert_same_bits(whole, out)


@pytest.mark.long
def test_a_step_without_end_hears_a_signal(tmp_path):
    model = reactions("A -> 2 A @ 1e6", "2 A -> A @ 1e5", hop=1)
    table, out = job(model, [64, 64], 1, initial={"A": 5}), tmp_path / "out.h5"
    path = support.write_job(tmp_path / "job.toml", table)
    with support.running(
        [*support.MPILV, "run", path, "-o", out, "--checkpoint-every", "0.2s"]
    ) as run:
        support.wait_for(lambda: any(folder_of(out).glob("*/*")), run)
        run.send_signal(signal.SIGTERM)
        assert "stopped" in support.finish(run, timeout=30).stderr
