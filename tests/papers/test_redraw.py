"""redraw.py on real results, in a copy of what it reads and writes."""

import shutil
import sys

import pytest
from common.records import Record
from common.study import ROOT, Unfinished, finished
from martin import PAPER

import mpilv
from tests.support import finish, start

ROWS = "analysis/papers/rows/martin-2017/lattice-densities.toml"
STORED = Record.load(ROOT / ROWS)


@pytest.fixture
def copy(tmp_path):
    for folder in ("analysis/papers", "jobs", "docs/gallery"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    return tmp_path


def run(folder, **changes):
    folder.mkdir(parents=True, exist_ok=True)
    job = mpilv.Job.load(PAPER.job_file("densities"), set=changes)
    mpilv.run(job, folder / "densities.h5")


def redraw(copy, *options):
    return finish(start([sys.executable, copy / "analysis/papers/redraw.py", *options]), 200)


def refresh(copy, *options):
    done = redraw(copy, copy / "results", "--only", "densities", "invasion", *options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def is_unchanged(copy, path):
    return (copy / path).read_bytes() == (ROOT / path).read_bytes()


@pytest.mark.long
def test_the_stored_rows_come_back_from_new_results(copy):
    (copy / ROWS).unlink()
    run(copy / "results/martin-2017", realizations=STORED.sizes["densities"].runs)
    said = refresh(copy)
    assert "lattice-densities: refreshed" in said
    assert "invasion: left, since there is no" in said
    assert is_unchanged(copy, "docs/papers.md")


@pytest.mark.long
@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"realizations": 12}, "12 runs, where the stored rows had"),
        ({"lattice.shape": [80, 80]}, "6,400 sites, where"),
        ({"steps": 400}, "400 steps, where"),
        ({"model.hop": 0.9}, "[model] of"),
    ],
)
def test_only_force_replaces_rows_by_lesser_ones(copy, changes, reason):
    run(copy / "results/martin-2017", **changes)
    assert reason in refresh(copy)
    assert is_unchanged(copy, ROWS)
    assert is_unchanged(copy, "docs/papers.md")
    redraw(copy, copy / "results", "--only", "densities", "--force")
    assert not is_unchanged(copy, ROWS)


@pytest.mark.long
def test_a_folder_without_results_is_refused(copy):
    done = redraw(copy, copy / "results")
    assert done.returncode == 2
    assert "there are no results to draw from" in done.stderr


def test_an_unfinished_job_counts_the_first_runs_that_all_points_have(tmp_path):
    run(tmp_path, steps=10)
    path = tmp_path / "densities.h5"
    results = mpilv.open(path).load()
    results["status"][1, 3] = 0
    kept, size = finished(results, path)
    assert kept.sizes["realization"] == size.runs == 3
    results["status"][0, 1] = 0
    with pytest.raises(Unfinished, match="only 1 finished"):
        finished(results, path)


def test_points_keep_all_the_runs_that_until_gave_them(tmp_path):
    until = {"quantity": "late_density", "species": "prey", "error": 0.01}
    run(tmp_path, steps=40, realizations=8, until=until, **{"lattice.shape": [30, 30]})
    path = tmp_path / "densities.h5"
    results = mpilv.open(path)
    runs = (results["status"] > 0).sum("realization").values
    kept, size = finished(results, path)
    assert size.runs == runs.min() < runs.max() == kept.sizes["realization"]
