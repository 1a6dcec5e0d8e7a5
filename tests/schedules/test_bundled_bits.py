"""A bundled realization is the same whatever else is run, recorded or interrupted."""

import os

import h5py
import numpy as np
import pytest

import mpilv
from mpilv.schedules.bundled import storage as bundle_storage
from tests.cluster.jobs import drive, events
from tests.ensembles import load, rules, simulate, snapshots_of_all
from tests.support import assert_same_bits, mpilv_command, write_job

RANDOM = {"low_steps": 3, "high_steps": 4, "random": True}
RECORD = {
    "correlations": {"every": 4, "sum": True, "max_distance": 3},
    "two_time": {"every": 3, "references": [0, 9]},
    "snapshots": {"every": 5, "realizations": [1, 7, 35]},
}
MODELS = {
    "rules": rules(
        "A + 0 -> A + A @ birth",
        "A -> 0 @ death",
        rates={
            "birth": {"low": 0.3, "high": 2, **RANDOM},
            "death": {"choices": [0.6, 0.8], "every": 3},
        },
    ),
    "formulas": rules(
        "A + 0 -> A + A @ birth * other(1 + q(A)) / 1.5",
        "A -> 0 @ 0.4 + 0.5 * q(0)",
        rates={"birth": {"low": 0.3, "high": 2, **RANDOM}},
    ),
    "seasonal": {
        "kind": "seasonal",
        "death": 0.15,
        "excess": "cull",
        "predation": 0.3,
        "capacity": {"low": 2, "high": 20, **RANDOM},
    },
}


def job_of(name, **changes):
    lattice = {"shape": [8, 6], "schedule": "bundled"}
    job = {"seed": 4, "realizations": 40, "steps": 30, "lattice": lattice, "model": MODELS[name]}
    return job | {"stop": "any", "record": RECORD} | changes


def results_of(job, path):
    return load(mpilv.run(job, path, quiet=True)).drop_vars("checksum")


@pytest.fixture(params=MODELS)
def name(request):
    return request.param


def test_other_realizations_do_not_matter(name, tmp_path):
    everyone = results_of(job_of(name, realizations=70), tmp_path / "all.h5")
    assert 5 < (everyone.status == 2).sum() < 65
    for k, changes in enumerate([{"realizations": 36}, {"only": [1, 7, 8, 35]}]):
        some = results_of(job_of(name, **changes), tmp_path / f"{k}.h5")
        assert some.equals(everyone.sel(realization=some.realization))


def test_stops_and_records_do_not_matter(name, tmp_path):
    stopped = results_of(job_of(name), tmp_path / "stopped.h5")
    whole = results_of(job_of(name, stop="never", record={}), tmp_path / "whole.h5")
    lived = whole.time <= stopped.end_time
    assert stopped.counts.equals(whole.counts.where(lived))
    first_loss = whole.extinction_time.min("species").fillna(30)
    assert np.array_equal(stopped.end_time, first_loss)
    assert np.array_equal(stopped.final_counts, whole.counts.sel(time=first_loss))
    empty = (whole.counts == 0).any("time")
    assert whole.extinction_time.equals((whole.counts == 0).idxmax("time").where(empty))
    sampled = stopped.overlap_counts.rename(overlap_time="time")
    assert np.array_equal(sampled, stopped.counts.sel(time=sampled.time), equal_nan=True)


def test_extending_a_file_and_mending_a_lane(name, tmp_path, capsys):
    straight, grown = tmp_path / "straight.h5", tmp_path / "grown.h5"
    mpilv.run(job_of(name, realizations=70), straight, quiet=True)
    mpilv.run(job_of(name), grown, quiet=True)
    mpilv.run(job_of(name, realizations=70), grown)
    assert "running 30 realizations" in capsys.readouterr().err
    assert_same_bits(grown, straight)
    with h5py.File(grown, "r+") as file:
        file["counts"][7, 1, 0] += 1
    mpilv.run(job_of(name, realizations=70), grown, quiet=True)
    assert_same_bits(grown, straight)


def test_large_lattices_are_copied_a_few_lanes_at_a_time(name, tmp_path, monkeypatch):
    at_once = results_of(job_of(name), tmp_path / "at_once.h5")
    monkeypatch.setattr(bundle_storage, "_PLACED_WHOLE", 0)
    monkeypatch.setattr(bundle_storage, "_VIEWED_WHOLE", 0)
    assert results_of(job_of(name), tmp_path / "few.h5").equals(at_once)


@pytest.mark.parametrize(
    "model",
    [{"kind": "cyclic", "species": 17}, {"kind": "seasonal", "capacity": 30}],
    ids=["one plane", "three planes"],
)
def test_areas_are_counted_in_all_lanes_at_once(model):
    shape, lattice = (19, 23), {"schedule": "bundled", "borders": "wall"}
    masks = dict(zip("abc", np.random.default_rng(0).random((3, *shape)) < 0.4, strict=True))
    record = {"regions": 2, "masks": masks, "snapshots": snapshots_of_all(35, every=2)}
    results = simulate(shape, 4, model | {"habitats": "none"}, 35, lattice, record=record)
    states = results.snapshots.values
    numbers = states if model["kind"] == "seasonal" else states[..., None] == np.arange(1, 18)
    for name, mask in masks.items():
        expected = numbers[:, :, mask].sum(axis=2)
        assert np.array_equal(results.region_counts.sel(region=name), expected)


@pytest.mark.parametrize("shape", [(300_001,), (70, 60, 65), (5, 3)])
def test_a_start_comes_back_as_it_was_given(shape):
    start = np.random.default_rng(0).integers(0, 4, shape)
    record = {"snapshots": snapshots_of_all(3, at=[0])}
    results = simulate(
        shape, 0, {"kind": "cyclic"}, 3, {"schedule": "bundled"}, initial=start, record=record
    )
    assert (results.snapshots.values == start).all()
    assert (results.counts.values == np.bincount(start.ravel())[1:]).all()


@pytest.mark.parametrize("most", [7, 200])
def test_a_start_of_counts_comes_back_between_walls(most):
    start = np.random.default_rng(0).integers(0, [8, most], (5, 4, 2))
    lattice = {"schedule": "bundled", "borders": "wall"}
    record = {"snapshots": snapshots_of_all(3, at=[0])}
    results = simulate((5, 4), 0, {"kind": "seasonal"}, 3, lattice, initial=start, record=record)
    assert (results.snapshots.values == start).all()


def test_jammed_lanes_end_a_run_of_any_length():
    model, lattice = rules("0 + 0 -> A + A @ 1"), {"schedule": "bundled"}
    results = simulate((8, 8), 10**12, model, 32, lattice, initial={"A": 0}, record={"every": 0})
    assert (results.end_time == 10**12).all() and 50 < results.final_counts.mean() < 62


@pytest.mark.mpi
def test_ranks_and_interruptions_in_mid_step(tmp_path):
    # One step of this lattice outlasts a call of the kernel.
    slow = rules("A + 0 -> A + A @ 9000", "A -> 0 @ 3000")
    jobs = {name: job_of(name) for name in MODELS}
    jobs["in step"] = job_of("rules", model=slow, steps=3, record={"snapshots": [1, 3]})
    slow = rules("0 -> A @ 9000 * q(A)", "A -> 0 @ 3000")
    jobs["in step, with formulas"] = jobs["in step"] | {"model": slow}
    runs = [{"job": job, "out": tmp_path / f"{k}.h5"} for k, job in enumerate(jobs.values())]
    stops = [{"within": "step"} if "in step" in name else {"at": 0.4} for name in jobs]
    drive([run | {"stop": stop} for run, stop in zip(runs, stops, strict=True)])
    resumed = drive(runs, ranks=2)
    assert set(events(resumed, "restored")) == {str(run["out"]) for run in runs}, resumed.stderr
    for run in runs:
        whole = mpilv.run(run["job"], tmp_path / "whole.h5", overwrite=True, quiet=True)
        assert_same_bits(run["out"], whole)


@pytest.mark.long
def test_a_processor_without_vector_instructions(name, tmp_path):
    job = write_job(tmp_path / "job.toml", job_of(name))
    result = mpilv_command("run", job, cwd=tmp_path, env=os.environ | {"NUMBA_CPU_NAME": "generic"})
    assert result.returncode == 0, result.stderr
    assert_same_bits(tmp_path / "job.h5", mpilv.run(job, tmp_path / "native.h5", quiet=True))


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"model": {"kind": "traits"}}, "model.kind"),
        ({"model": {"kind": "seasonal", "capacity": 256}}, "model.capacity"),
        (
            {"model": rules("A -> 0 @ d", rates={"d": {"mean": 1, "disorder": 0.1}})},
            "model.rates.d",
        ),
        ({"initial": {"prey": 200}}, "initial"),
        ({"lattice": {"shape": [12000, 12000], "schedule": "bundled"}}, "lattice.shape"),
    ],
)
def test_what_bundles_cannot_serve_is_refused_by_key(changes, key):
    with pytest.raises(mpilv.InputError, match=f'^{key} .*"(sequential|tiled)"'):
        mpilv.Job(job_of("seasonal", **changes))
