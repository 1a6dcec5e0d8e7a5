"""Every paper's script at its tiny setting, and the job files behind them."""

import re
import sys
import tomllib

import numpy as np
import pytest
from common.command import SCRIPTS, all_papers
from common.records import Record
from common.study import ROOT, SETTINGS, Study
from PIL import Image

from tests.support import assert_same_bits, finish, launcher, start

PAPERS = dict(zip(SCRIPTS, all_papers(), strict=True))
FIGURES = {
    "swailem_tauber": range(2, 21),
    "martin": range(1, 4),
    "dobramysl_tauber": range(1, 5),
    "mir_stidham_pleimling": range(1, 10),
    "forced": range(1, 5),
    "lifetimes": range(1, 2),
}

# What even tiny runs must find: a row's key, and the range of our value.
EXPECTED = {
    "swailem_tauber": {
        "repeat-shorter": (4, 4),
        "repeat-longer": (np.inf, np.inf),
        "repeat-longer: other-start": (2, 2),
        "capacity-longest": (3.19, 3.21),
        "mean-prey": (1.002455, 1.002465),
        "leading-period": (98, 102),
        "predator-gap": (10, 26),
        "doubled-amplitude": (0.3, 1),
    },
    "martin": {"drift": (0, 1e-6), "fast-predator": (0.22, 0.25), "regained-prey": (0.05, 0.25)},
    "dobramysl_tauber": {
        "mean-predator": (0.76, 0.79),
        "mean-prey": (0.2, 0.225),
        "mean-predator: literal": (0.75, 0.8),
        "mixed-prey": (0.39, 0.43),
        "gain-sites": (12, 40),
    },
    "mir_stidham_pleimling": {"peak-share": (70, 80), "three-sure-lead": (0.1, 0.6)},
    "forced": {"tip": (0.45, 0.55), "chaos": (0.2, 0.25)},
    "lifetimes": {"seasons-change": (-2, 0)},
}


def script(name, out, *options):
    path = ROOT / "analysis" / "papers" / f"{name}.py"
    return finish(start([sys.executable, path, "--setting", "tiny", "--out", out, *options]), 280)


def job_names(paper):
    return {path.stem for path in (ROOT / "jobs" / paper.name).glob("*.toml")}


@pytest.mark.long
@pytest.mark.parametrize("name", PAPERS)
def test_a_script_draws_every_figure_and_finds_the_physics(name, tmp_path):
    paper, done = PAPERS[name], script(name, tmp_path)
    assert done.returncode == 0, done.stderr
    assert {path.stem for path in tmp_path.glob("*.h5")} == job_names(paper)

    figures = {path.stem for path in tmp_path.glob("*.png")}
    assert figures <= set(paper.claims().figures)
    numbers = {int(number) for figure in figures for number in re.findall(r"\d+", figure)}
    assert numbers == set(FIGURES[name])

    rows = Record.load(tmp_path / "rows.toml").rows
    assert set(rows) >= {*paper.claims().by_key, *paper.stored().rows}
    assert "not run yet" not in (tmp_path / "claims.md").read_text(encoding="utf-8")
    for key, (low, high) in EXPECTED[name].items():
        assert low <= rows[key].value <= high, key


@pytest.mark.long
@pytest.mark.mpi
def test_ranks_change_nothing_and_figures_can_be_redrawn(tmp_path):
    launcher(2)
    one, two = tmp_path / "one", tmp_path / "two"
    assert script("martin", one).returncode == 0
    assert script("martin", two, "--ranks", 2).returncode == 0
    assert_same_bits(one / "densities.h5", two / "densities.h5")
    (two / "fig02.png").unlink()
    assert script("martin", two, "--draw-only").returncode == 0
    np.testing.assert_array_equal(Image.open(one / "fig02.png"), Image.open(two / "fig02.png"))


@pytest.mark.long
def test_drawing_without_results_and_publishing_tiny_runs_are_refused(tmp_path):
    for option, named in (("--draw-only", "densities.h5"), ("--docs", "--setting gallery")):
        done = script("martin", tmp_path, option)
        assert done.returncode == 2
        assert named in done.stderr
        assert "Traceback" not in done.stderr


@pytest.mark.parametrize("name", PAPERS)
def test_every_setting_gives_valid_jobs_and_the_gallery_has_the_stored_runs(name, tmp_path):
    paper = PAPERS[name]
    path = ROOT / "analysis" / "papers" / "settings" / f"{paper.name}.toml"
    for changes in tomllib.loads(path.read_text("utf-8")).values():
        assert set(changes) <= {"all", *job_names(paper)}
    stored = {job: {"realizations": size.runs} for job, size in paper.stored().sizes.items()}
    for job in job_names(paper):
        for setting in SETTINGS:
            Study(paper, setting, tmp_path).job(job)
        expected = {} if "until" in paper.job_table(job) else stored.get(job, {})
        assert Study(paper, "gallery", tmp_path).changes(job) == expected
