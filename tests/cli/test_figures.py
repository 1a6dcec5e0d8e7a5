import csv
import io
import json
import os
import re
import shutil
from urllib.parse import unquote

import h5py
import numpy as np
import pytest
from matplotlib.colors import to_hex
from PIL import Image

import mpilv
from mpilv import InputError
from mpilv.cli.figures import VIEW_NAMES, VIEW_OPTIONS
from mpilv_analysis._views import catalog, style
from mpilv_analysis._views.ensembles import VIEWS
from mpilv_analysis._views.surveys import VIEWS as SURVEY_VIEWS
from tests.analysis.commands import command, run
from tests.support import finish, mpilv_command, needs, start

AWKWARD = ["=1", "<script>document.title='x'</script>", '_$a^{,"']
JOBS = {
    "seasonal": {
        "realizations": 6,
        "steps": 160,
        "lattice": {"shape": [24, 24]},
        "model": {"kind": "seasonal", "capacity": {"low": 1, "high": 10, "period": 10}},
        "sweep": {"model.predation": [0.1, 0.275]},
        "record": {"snapshots": {"every": 40, "realizations": [0, 1, 2]}},
    },
    "cyclic": {
        "realizations": 6,
        "steps": 250,
        "lattice": {"shape": [96, 96]},
        "model": {"kind": "cyclic", "escape": 0.5},
        "record": {"regions": 5, "profile": 50, "correlations": {"max_distance": 12}},
    },
    "rare": {
        "realizations": 6,
        "steps": 10,
        "lattice": {"shape": [20]},
        "model": {"kind": "rules", "species": ["A"], "rules": ["A + 0 -> A + A @ 3", "A -> 0 @ 1"]},
        "rare": {},
    },
    "dying": {
        "realizations": 30,
        "steps": 60,
        "lattice": {"shape": [20]},
        "model": {
            "kind": "rules",
            "species": ["A", "B"],
            "rates": {"death": 0.1},
            "rules": ["A + 0 -> A + A @ 0.5", "A -> 0 @ death", "B + 0 -> 0 + B @ 0.5"],
        },
        "sweep": {"model.rates.death": [0.0, 0.03, 0.1, 0.4]},
    },
    "traits": {
        "realizations": 3,
        "steps": 120,
        "lattice": {"shape": [24, 24]},
        "model": {"kind": "traits", "mutation": 0.1, "site_weight": 0.3},
        "sweep": {"model.disorder": [0, 0.1, 0.2], "model.birth": [0.4, 0.5, 0.6]},
        "record": {"efficacy": {"every": 10, "bins": 10}},
    },
    "seed": {
        "realizations": 16,
        "steps": 40,
        "lattice": {"shape": [96, 96]},
        "model": {"kind": "rules", "species": ["A"], "rules": ["A + 0 -> A + A @ 1"]},
        "initial": {"single": "A"},
        "record": {key: {"count": 12, "log": True} for key in ("counts", "spread", "bonds", "line")}
        | {"clusters": {"every": 4, "exact": True}},
    },
    "names": {
        "realizations": 2,
        "steps": 4,
        "lattice": {"shape": [4, 4, 4]},
        "model": {"kind": "rules", "species": AWKWARD, "rules": ["=1 + 0 -> 0 + =1 @ 1"]},
        "record": {"snapshots": True},
    },
}
SHOWN_BY = {
    "seasonal": "densities orbit snapshots occupancy spectrum subharmonics moments",
    "cyclic": "regions profile relaxation time-correlation correlation-spectrum "
    "spatial-correlation length peak-density landscape",
    "dying": "survival extinction-histogram extinction-time extinction-probability "
    "first-extinction threshold decay-exponent crossing",
    "rare": "extinction-risk count-distribution",
    "traits": "period late-density efficacy efficacy-moments predation-spread",
    "seed": "cluster-sizes cluster-exponent largest-cluster interface-density spreading "
    "spreading-exponents line front-speed custom",
}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("figures")

    def path(name):
        out = folder / f"{name}.h5"
        if name == "seed" and not out.exists():
            own = {"edge": lambda state: state[48].sum(), "rows": lambda state: state.sum(axis=1)}
            mpilv.run(JOBS[name] | {"seed": 1}, out, observables=own, quiet=True)
        return out if out.exists() else run(folder, out.name, **JOBS[name])

    return path


def exported(capsys, *words):
    capsys.readouterr()
    command("export", *words)
    return list(csv.DictReader(io.StringIO(capsys.readouterr().out)))


def test_help_and_tests_know_every_view_and_option():
    names = sorted(view.name for view in VIEWS)
    in_test_finite_size = "size-crossing power-law exponential-law"
    assert sorted(" ".join([*SHOWN_BY.values(), in_test_finite_size]).split()) == names
    listed = " ".join(names for topic, names in VIEW_NAMES.items() if topic != "surveys")
    assert sorted(listed.split()) == names
    assert set(VIEW_NAMES["surveys"].split()) == {view.name for view in SURVEY_VIEWS}
    options = {name for view in (*VIEWS, *SURVEY_VIEWS) for name in view.options}
    assert options | {"fps"} == set(VIEW_OPTIONS)


@pytest.mark.parametrize(
    ("job", "view"), [(job, view) for job, views in SHOWN_BY.items() for view in views.split()]
)
def test_every_view_gives_numbers_and_a_labelled_figure(made, capsys, job, view):
    rows = exported(capsys, made(job), view)
    numbers = (row.get("value", row.get("count", row.get("x"))) for row in rows)
    assert any(np.isfinite(float(number or "nan")) for number in numbers)
    with mpilv.open(made(job)) as results:
        shown = catalog.Shown.of(catalog.find(results, view), results, {})
        with shown.figure() as figure:
            panels = [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]
            assert all(ax.has_data() and ax.get_xlabel() and ax.get_ylabel() for ax in panels)


def test_exported_densities_are_the_mean_and_its_standard_error(made, capsys):
    rows = exported(capsys, made("seasonal"), "densities", "--at", "predation=0.275")
    with h5py.File(made("seasonal"), locking=False) as file:
        densities = file["counts"][1] / 24**2
    columns = {name: [row[name] for row in rows] for name in rows[0]}
    assert columns["species"][:2] == ["predator", "prey"]
    assert set(columns["model.predation"]) == {"0.275"}
    assert columns["capacity"][:20:2] == ["1"] * 5 + ["10"] * 5
    np.testing.assert_allclose(np.array(columns["value"], float), densities.mean(axis=0).ravel())
    errors = densities.std(axis=0, ddof=1).ravel() / np.sqrt(6)
    np.testing.assert_allclose(np.array(columns["error"], float), errors, atol=1e-12)


def test_a_repeated_key_keeps_each_of_its_labels(made, capsys):
    at = ["death=0.4", "model.rates.death=0", "time=3", "time=1", "species=B"]
    rows = exported(capsys, made("dying"), "densities", "-o", "-", *(f"--at={one}" for one in at))
    kept = [(row["model.rates.death"], row["time"], row["species"]) for row in rows]
    assert kept == [(death, time, "B") for death in ("0", "0.4") for time in "13"]


def test_panels_share_a_legend_that_they_would_repeat(made):
    with mpilv.open(made("traits")) as results:
        view = catalog.find(results, "late-density")
        with catalog.Shown.of(view, results, {"along": "birth"}).figure() as figure:
            assert [(ax.get_xlabel(), ax.get_legend()) for ax in figure.axes] == [
                ("birth", None)
            ] * 3
            assert [text.get_text() for text in figure.legends[0].texts] == ["predator", "prey"]


def test_the_density_figure_has_bands_the_capacity_and_the_mean_field(made):
    with mpilv.open(made("seasonal")) as results:
        shown = catalog.Shown.of(VIEWS[0], results, {"mean_field": True}, ["predation=0.1"])
        with shown.figure() as figure:
            (ax,) = figure.axes
    predator, prey, shade = ax.collections
    colours = [to_hex(band.get_facecolor()[0]).upper() for band in (predator, prey)]
    assert colours == [style.species_colour("predator"), style.species_colour("prey")]
    inside = shade.get_paths()[0].contains_point
    assert inside((2, 1.05)) and not inside((7, 1.05)) and not inside((2, 0.9))
    dashed = [line for line in ax.lines if line.get_linestyle() == "--" and len(line.get_xdata())]
    assert [line.get_ydata()[0] for line in dashed] == [0.5, 0.5]


@pytest.mark.parametrize(("ending", "mark"), [("png", b"PNG"), ("pdf", b"%PDF"), ("SVG", b"<svg")])
def test_figure_formats(made, tmp_path, ending, mark):
    command("plot", made("names"), "densities", "-o", tmp_path / f"figure.{ending}")
    assert [mark in path.read_bytes()[:500] for path in tmp_path.iterdir()] == [True]


@pytest.mark.parametrize(("at", "z"), [([], 2), (["z=0"], 0)])
def test_a_three_dimensional_snapshot_shows_one_plane(made, at, z):
    with mpilv.open(made("names")) as results:
        empty = results["snapshots"].values[0, 0, :, :, z] == 0
        shown = catalog.Shown.of(catalog.find(results, "snapshots"), results, {}, at)
        with shown.figure() as figure:
            white = (figure.axes[0].images[0].get_array() == 1).all(axis=-1)
    np.testing.assert_array_equal(white, empty)


@pytest.mark.parametrize(
    ("times", "frames"), [(["--stop", 80], 3), (["--at=time=0", "--at=time=120"], 2)]
)
def test_a_gif_has_a_frame_for_each_snapshot(made, tmp_path, times, frames):
    out = tmp_path / "movie.gif"
    command("plot", made("seasonal"), "snapshots", "--at", "predation=0.1", *times, "-o", out)
    with Image.open(out) as movie:
        assert movie.n_frames == frames


def test_an_mp4_has_a_frame_for_each_snapshot(made, tmp_path):
    try:
        import imageio_ffmpeg
    except ImportError:
        needs(False, "needs pip install '.[movies]'")
    out = tmp_path / "movie.mp4"
    command("plot", made("seasonal"), "snapshots", "--at", "predation=0.1", "--fps", 5, "-o", out)
    assert imageio_ffmpeg.count_frames_and_secs(out) == (5, pytest.approx(1, abs=0.25))


def test_names_stay_text_in_csv(made, capsys):
    rows = exported(capsys, made("names"), "late-density")
    assert [row["species"] for row in rows] == ["'=1", *AWKWARD[1:]]


def test_an_unfinished_file_shows_what_is_done_and_says_how_much(made, tmp_path, capsys):
    path = shutil.copy(made("seasonal"), tmp_path / "partial.h5")
    with h5py.File(path, "r+") as file:
        file["checksum"][0, 4:] = file["checksum"][1] = 0
    command("plot", path, "densities")
    assert "Only 4 of 12 tasks are finished" in capsys.readouterr().err
    assert (tmp_path / "partial-densities.png").exists()
    rows = exported(capsys, path, "densities")
    assert {(row["model.predation"], row["runs"]) for row in rows} == {("0.1", "4")}
    with pytest.raises(InputError, match="no task is finished yet among those chosen"):
        command("plot", path, "snapshots", "--at", "predation=0.275")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["densitys"], "did you mean 'densities'"),
        (["correlations"], "did you mean 'time-correlation' or .* 'spatial-correlation'"),
        (["densities", "--species", "prey"], "try --at species=prey"),
        (["late-density", "--along", "predator"], "did you mean 'predation'"),
        (["densities", "--at", "time=7.3"], "the nearest are 7 and 8"),
        (["densities", "--at", "predation=0.1,0.275"], "repeat it"),
        (["efficacy"], "only the traits model"),
        (["snapshots", "--fps", "5"], "is for a movie"),
        (["densities", "--bins", "3"], "does not take --bins"),
        (["densities", "--at", "predation"], "KEY=VALUE"),
        (["densities", "--at", "predation=0.3"], "it has 0.1, 0.275"),
        (["densities", "--at", "specie=prey"], "did you mean 'species'"),
        (["densities", "-o", "figure.gif"], r"end it in \.png, \.pdf, \.svg$"),
        (["densities", "-o", "missing/figure.png"], "folder missing does not exist"),
        (["profile"], r"'profile' to \[record\]"),
        (["survival"], "no species died out"),
        (["snapshots", "-o", "movie.gif"], "choose one point of model.predation"),
        (["snapshots", "--realization", "3"], "realization 3 has no snapshots"),
    ],
)
def test_bad_requests_name_the_cause_and_write_nothing(made, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        command("plot", made("seasonal"), "-o", "figure.png", *words)
    assert not list(tmp_path.iterdir())


def test_results_and_jobs_are_never_overwritten(made, tmp_path):
    results = shutil.copy(made("names"), tmp_path / "results")
    for words in (["export", results, "densities"], ["report", results]):
        with pytest.raises(InputError, match="holds results"):
            command(*words, "--output", results)
        with pytest.raises(InputError, match="end it in"):
            command(*words, "--output", tmp_path / "job.toml")


def test_unusable_files_give_one_line(made, tmp_path):
    whole = made("names").read_bytes()
    (tmp_path / "text.h5").write_text("steps = 3")
    (tmp_path / "cut.h5").write_bytes(whole[: len(whole) // 2])
    (tmp_path / "newer.h5").write_bytes(whole)
    h5py.File(tmp_path / "foreign.h5", "w").close()
    with h5py.File(tmp_path / "newer.h5", "r+") as file:
        file.attrs["format_version"] = 99
    reasons = {
        "missing": "does not exist",
        "text": "not HDF5",
        "foreign": "not an mpilv",
        "cut": "cut off",
        "newer": "upgrade mpilv",
    }
    for name, reason in reasons.items():
        with pytest.raises(InputError, match=rf"\A[^\n]*{reason}[^\n]*\Z"):
            command("plot", tmp_path / f"{name}.h5", "densities")
    done = mpilv_command("plot", tmp_path / "cut.h5", "densities", timeout=60)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)


# The report forbids scripts, so a frame around it does the looking.
INSPECTOR = """<iframe src="report.html" width="400" onload="
  const page = this.contentDocument;
  document.body.textContent = encodeURIComponent(JSON.stringify({
    title: page.title,
    text: page.body.textContent,
    widths: [...page.images].map(image => image.naturalWidth),
    scripts: page.scripts.length,
    outside: [...page.querySelectorAll('[src], [href]')]
      .map(node => node.getAttribute('src') || node.getAttribute('href'))
      .filter(link => !link.startsWith('data:') && !page.getElementById(link.slice(1))),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  }))"></iframe>"""


@pytest.mark.browser
def test_the_report_works_offline_in_a_browser(made, tmp_path):
    browser = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    needs(browser, "needs Chromium")
    path = shutil.copy(made("names"), tmp_path / "<b>my run.h5")
    command("report", path, "-o", tmp_path / "report.html")
    (tmp_path / "inspector.html").write_text(INSPECTOR)
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--allow-file-access-from-files",
        "--dump-dom",
    ]
    flags += ["--no-sandbox"] * (os.geteuid() == 0) + [f"--user-data-dir={tmp_path / 'profile'}"]
    shown = finish(start([browser, *flags, (tmp_path / "inspector.html").as_uri()]), 60)
    page = json.loads(unquote(re.search("<body>(.*)</body>", shown.stdout)[1]))
    assert page["title"] == "<b>my run.h5 · mpilv"
    assert len(page["widths"]) >= 4 and min(page["widths"]) > 300
    assert (page["scripts"], page["outside"], page["overflow"]) == (0, [], 0)
    expected = [
        *AWKWARD,
        "mpilv run '<b>my run.h5' -o again.h5",
        'kind = "rules"',
        "'profile' to [record]",
    ]
    assert [text for text in expected if text not in page["text"]] == []


def drawn(path, view, *at):
    with mpilv.open(path) as results:
        shown = catalog.Shown.of(catalog.find(results, view), results, {}, at)
        with shown.figure() as figure:
            return figure


def test_means_are_drawn_apart_only_where_they_differ(made):
    def curves(*at):
        return drawn(made("dying"), "extinction-time", *at).axes[0].get_legend_handles_labels()[1]

    assert "restricted mean" in curves()
    ticks = drawn(made("dying"), "extinction-time", "death=0.4").axes[0].get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["mean", "median"]


def test_a_wide_legend_stands_beside_its_panel_and_a_lone_species_is_no_title(tmp_path):
    name = "a_rate_with_a_very_long_name"
    model = {"kind": "rules", "species": ["A"], "rates": {name: 1}, "rules": [f"A -> 0 @ {name}"]}
    sweep = {f"model.rates.{name}": [0.01, 0.02]}
    path = run(tmp_path, "out.h5", realizations=3, steps=20, model=model, sweep=sweep)
    figure = drawn(path, "decay-exponent")
    assert [(ax.get_title(), ax.get_legend()) for ax in figure.axes] == [("", None)]
    assert len(figure.legends[0].texts) == 2


def test_snapshots_say_why_some_are_missing(tmp_path):
    job = JOBS["dying"] | {"lattice": {"shape": [6, 6]}, "realizations": 1, "stop": "any"}
    path = run(tmp_path, "out.h5", **job, record={"snapshots": [0, 60]})
    for at in ([], ["time=60"]):
        note = " ".join(drawn(path, "snapshots", *at).get_supxlabel().split())
        assert "a run had stopped" in note
        assert "--at" not in note


def test_labels_leave_out_the_tables_that_tell_nothing():
    labels = {"model.rates.birth": 1, "parameters.L": 8, "initial.A": 0.5}
    assert style.title(labels) == "birth = 1, L = 8, initial.A = 0.5"
    assert style.axis_label("parameters.period") == "period"
    assert style.axis_label("period") == "period (steps)"
