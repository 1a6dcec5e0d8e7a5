"""Figures of long series, many species, large sweeps and names in other scripts."""

import io
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import mpilv
import mpilv_analysis as analysis
from mpilv import InputError
from mpilv_analysis._views import catalog, fonts, legends, report
from mpilv_analysis._views.files import write_csv
from tests.analysis.commands import command, run


def decay(*species, **more):
    rules = [f"{name} -> 0 @ k" for name in species]
    model = {"kind": "rules", "species": list(species), "rates": {"k": 0.1}, "rules": rules}
    return {"realizations": 2, "steps": 16, "lattice": {"shape": [8, 8]}, "model": model} | more


def estimate(values):
    coords = {"species": ["A", "B"][: len(values)], "time": np.arange(values.shape[1])}
    columns = {"value": values, "error": np.full(values.shape, 0.1)}
    return xr.Dataset({name: (list(coords), array) for name, array in columns.items()}, coords)


def test_a_long_curve_keeps_its_peaks_and_its_first_samples():
    values = np.random.default_rng(1).random((1, 10**6))
    values[0, [123_457, 765_433]] = 5, -4
    ax = analysis.plot(estimate(values), Figure().add_subplot())
    x, y = ax.lines[0].get_data()
    assert len(x) < 30_000 and len(ax.collections[0].get_paths()[0]) < 60_000
    assert (y == values[0, x]).all()
    assert {*range(100), 123_457, 765_433, 10**6 - 1} <= set(x)


def test_a_long_orbit_covers_all_that_it_visits():
    turns = np.linspace(0, 3000, 10**6)
    ax = analysis.plot_orbit(
        estimate(turns * np.array([np.cos(turns), np.sin(turns)])), Figure().add_subplot()
    )
    points = np.concatenate([line.get_xydata() for line in ax.lines])
    assert len(points) < 200_000
    assert np.histogram(np.hypot(*points.T), 100, (0, 3000))[0].all()


@pytest.mark.parametrize("view", ["densities", "snapshots", "spectrum"])
def test_the_legend_of_sixty_species_is_whole(tmp_path, view):
    job = decay(*(f"s{number}" for number in range(60)), record={"snapshots": True})
    with mpilv.open(run(tmp_path, **job)) as results:
        shown = catalog.Shown.of(catalog.find(results, view), results, {})
        with shown.figure() as figure:
            FigureCanvasAgg(figure).draw()
            (box,) = figure.legends
            frame = box.get_window_extent()
    assert len(box.texts) == 60
    assert all(figure.bbox.contains(*corner) for corner in frame.corners())
    assert not frame.overlaps(figure.axes[0].bbox) and figure.axes[0].bbox.width > 250


@pytest.mark.parametrize(("heights", "moved"), [([0, 1] * 20, True), (range(40), False)])
def test_a_legend_leaves_a_panel_that_has_no_free_corner(heights, moved):
    figure = Figure()
    figure.add_subplot().plot(heights, drawstyle="steps-post", label="histogram")
    legends.legend(figure.axes[0])
    legends.tidy(figure)
    assert (len(figure.legends), figure.axes[0].get_legend() is None) == (moved, moved)


def test_tables_have_no_negative_zero():
    text = io.StringIO()
    write_csv(xr.Dataset({"value": ("x", [-0.0, -0.5])}, {"x": [-0.0, 1.0]}), text)
    assert text.getvalue() == "x,value\n0,0\n1,-0.5\n"
    assert report._cell(-0.0) == "0"


def test_a_name_gets_a_font_that_has_it_or_else_one_line(tmp_path, monkeypatch, capsys):
    stix = Path(matplotlib.get_data_path(), "fonts/ttf/STIXGeneral.ttf")  # It has の, and no 兔.
    monkeypatch.setattr(fonts.font_manager, "findSystemFonts", lambda: [str(stix)])
    fonts._families_with.cache_clear()
    path = run(tmp_path, **decay("の", "兔"))
    capsys.readouterr()
    with warnings.catch_warnings(action="error"):
        command("plot", path, "densities")
        command("plot", path, "densities", "-o", tmp_path / "out.svg")
    (line,) = capsys.readouterr().err.splitlines()
    assert "no installed font has 兔," in line
    assert "STIXGeneral" in (tmp_path / "out.svg").read_text("utf-8")


def test_a_report_shows_the_chosen_views_and_samples_only_curves(tmp_path, monkeypatch, capsys):
    path = run(tmp_path, **decay("A", sweep={"model.rates.k": [0.1, 0.2, 0.3, 0.4, 0.5]}))
    monkeypatch.setattr(report, "MOST_DRAWN_POINTS", 3)
    drawn, section = {}, report._section

    def noting(shown, sample):
        drawn[shown.view.name] = shown.table["model.rates.k"].values.tolist(), sample
        return section(shown, sample)

    monkeypatch.setattr(report, "_section", noting)
    command("report", path, "--views", "density,late-density", "snapshots")
    assert drawn == {
        "densities": ([0.1, 0.3, 0.5], "3 of the 5 sweep points"),
        "late-density": ([0.1, 0.2, 0.3, 0.4, 0.5], ""),
    }
    assert capsys.readouterr().err.endswith("the results do not give 1 more\n")
    for name, message in (("snapshots", "not recorded"), ("orbt", "did you mean 'orbit'")):
        with pytest.raises(InputError, match=message):
            command("report", path, "--views", name)


def test_a_view_over_time_refuses_along(tmp_path):
    with pytest.raises(InputError, match="survival does not take --along"):
        command("plot", run(tmp_path, **decay("A")), "survival", "--along", "k")


def test_the_titles_of_a_flat_lattice_are_whole(tmp_path):
    lattice = {"shape": [80, 160], "borders": "wall", "blocked": {"random": 0.1}}
    job = decay("A", lattice=lattice, record={"snapshots": [6, 14]})
    with mpilv.open(run(tmp_path, **job)) as results:
        shown = catalog.Shown.of(catalog.find(results, "snapshots"), results, {})
        with shown.figure() as figure:
            figure.set_dpi(200)
            FigureCanvasAgg(figure).draw()
            assert max(ax.title.get_window_extent().y1 for ax in figure.axes) <= figure.bbox.y1
