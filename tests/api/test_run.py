"""`mpilv.run` in one process: seeds, resuming, and what it refuses."""

import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest

import mpilv
from mpilv import InputError
from mpilv.job import ExpandedJob
from mpilv.runner.deadline import parse_duration
from mpilv.runner.workloads import choose_team_size, workload_of
from tests.cluster.jobs import TINY
from tests.support import assert_same_bits, contents, launcher, write_job

UNSEEDED = {key: value for key, value in TINY.items() if key != "seed"}


def run(job, out, **options):
    return mpilv.run(job, out, quiet=True, **options)


def seed_of(path):
    with h5py.File(path) as file:
        return int(file.attrs["seed"])


def test_a_drawn_seed_is_stored_and_serves_again(tmp_path):
    first, second = run(UNSEEDED, tmp_path / "first"), run(UNSEEDED, tmp_path / "second")
    seed = seed_of(first)
    assert seed != seed_of(second)
    assert_same_bits(first, run(UNSEEDED | {"seed": seed}, tmp_path / "given"))
    assert_same_bits(first, run(first, tmp_path / "replayed"))
    assert seed_of(run(UNSEEDED | {"realizations": 7}, first)) == seed


def test_every_part_of_a_128_bit_seed_counts(tmp_path):
    seeds = [2**128 - 1 - flipped for flipped in (0, 1, 2**63, 2**64, 2**127)]
    outs = [run(TINY | {"seed": seed}, tmp_path / str(seed)) for seed in seeds]
    assert [seed_of(out) for out in outs] == seeds
    assert len({contents(out)["counts"].tobytes() for out in outs}) == len(seeds)
    assert_same_bits(outs[0], run(outs[0], tmp_path / "replayed"))


def test_a_finished_file_is_left_as_it_is(tmp_path, capsys):
    before = (out := run(TINY, tmp_path / "out.h5")).read_bytes()
    mpilv.run(TINY, out)
    assert "nothing to run" in capsys.readouterr().err
    assert out.read_bytes() == before


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 4}, r"seed \(3 in the file; 4 here\)"),
        ({"realizations": 5}, r"realizations \(6 in the file; 5 here\).*tasks and more"),
        ({"steps": 30, "model": {"kind": "cyclic", "escape": 0.1}}, r"steps \(20 .*model.escape"),
        ({"record": {"every": 2}}, "record.every"),
        ({"sweep": {"model.escape": [0.1, 0.2]}}, "model.escape"),
    ],
)
def test_another_job_is_refused_unless_it_may_overwrite(tmp_path, change, named):
    before = (out := run(TINY, tmp_path / "out.h5")).read_bytes()
    with pytest.raises(InputError, match=f"holds another job.*{named}.*--overwrite"):
        run(TINY | change, out)
    assert out.read_bytes() == before
    assert_same_bits(run(TINY | change, out, overwrite=True), run(TINY | change, tmp_path / "new"))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"lattice": {"shape": [10**7, 10**7]}}, r"of memory.*lattice\.shape"),
        ({"steps": 10**13}, r"record\.every.*memory"),
        ({"realizations": 10**12}, "realizations is too large"),
        ({"realizations": 10**7, "steps": 10**6}, "on its disk.*lower realizations"),
    ],
)
def test_a_job_too_large_is_refused(tmp_path, change, cause):
    with pytest.raises(InputError, match=cause):
        run(TINY | change, tmp_path / "out.h5")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("out", "options", "cause"),
    [
        ("missing/out.h5", {}, "missing does not exist"),
        (".", {}, "is a folder"),
        ("job.toml", {"overwrite": True}, "name for a job file"),
        ("out.h5", {"ranks": 0}, "ranks must be a whole number above 0"),
        ("out.h5", {"time_limit": "2h"}, "time_limit must be a number of seconds"),
        ("out.h5", {"checkpoint_every": None}, "checkpoint_every must be"),
        ("out.h5", {"ranks_per_lattice": 2}, 'only 1: .*"tiled"'),
    ],
)
def test_bad_arguments_are_refused(tmp_path, out, options, cause):
    with pytest.raises(InputError, match=cause):
        run(TINY, tmp_path / out, **options)
    assert not list(tmp_path.iterdir())


def test_a_swept_rate_that_no_rule_uses_is_pointed_out(tmp_path, capsys):
    model = {"kind": "rules", "species": ["A"], "rates": {"death": 1}, "rules": ["A -> 0 @ death"]}
    run(TINY | {"model": model, "sweep": {"model.rates.daeth": [1, 2]}}, tmp_path / "out.h5")
    (warning,) = capsys.readouterr().err.splitlines()
    assert "model.rates.daeth has no effect" in warning and "did you mean 'death'" in warning


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    assert run(TINY, "~/out.h5") == tmp_path / "out.h5"
    with mpilv.open("~/out.h5") as results:
        assert results.attrs["job"] == mpilv.Job.load("~/out.h5").toml()


def test_a_tilde_that_names_no_user_is_part_of_the_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("~lake.npy", np.eye(4))
    job = TINY | {"lattice": {"shape": [4, 4], "blocked": "~lake.npy"}}
    with mpilv.open(run(write_job(Path("~old.toml"), job), "~old.h5")) as results:
        assert results.sites == 12


def test_an_output_that_the_system_cannot_look_up_is_refused(tmp_path):
    (loop := tmp_path / "loop.h5").symlink_to(loop)
    for out in (tmp_path / ("x" * 300), loop):
        with pytest.raises(InputError, match="cannot write to"):
            run(TINY, out)


@pytest.mark.mpi
def test_a_job_for_local_ranks_is_refused_as_for_one(tmp_path):
    launcher(2)
    with pytest.raises(InputError, match="steps cannot hold"):
        run(TINY | {"steps": lambda: 1}, tmp_path / "out.h5", ranks=2)


def test_memory_does_not_grow_with_the_realizations(tmp_path):
    job = TINY | {"steps": 10_000, "lattice": {"shape": [4, 4]}}
    run(job, tmp_path / "few.h5")
    tracemalloc.start()
    try:
        out = run(job | {"realizations": 500}, tmp_path / "many.h5")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 60e6 < out.stat().st_size
    out.unlink()


def test_teams_are_formed_only_where_they_save_time_or_memory(monkeypatch):
    workload = workload_of(ExpandedJob(TINY | {"lattice": {"shape": [40_000, 40_000]}}))

    def team(tasks, free):
        monkeypatch.setattr("mpilv.runner.workloads.available_memory", lambda ranks: free)
        return choose_team_size(workload, tasks, ranks=64, ranks_on_node=8, asked=None)

    assert [team(tasks, 10**12) for tasks in (640, 64, 16, 1)] == [1, 1, 4, 64]
    assert team(640, 8 * workload.memory(4) + 10**6) == 4


def test_times_as_people_and_slurm_write_them():
    texts = ["90s", "1.5m", "2 h", "1d", "9:58", "1:30:00", "2-03:00:01"]
    expected = [90, 90, 7200, 86400, 598, 5400, 183601]
    np.testing.assert_array_equal([parse_duration(text) for text in texts], expected)
    for text in ("90", "UNLIMITED", "-1h", ""):
        with pytest.raises(ValueError, match="not a time"):
            parse_duration(text)
