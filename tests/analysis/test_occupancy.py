"""The share of runs that hold a species on each site, whatever became of the runs."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import mpilv
import mpilv_analysis as analysis
from mpilv import InputError
from mpilv.estimates.counting import BiasWarning, in_words
from tests.analysis.commands import command, run
from tests.ensembles import rules

RUNS = 40
ALL = {"snapshots": {"every": 8, "realizations": "all"}}
# A lasts. B is near its threshold, and dies out in about half of the runs.
FADING = {
    "seed": 1,
    "steps": 16,
    "realizations": RUNS,
    "lattice": {"shape": [5, 8]},
    "model": rules(
        *("A + 0 -> A + A @ 0.3", "A -> 0 @ 0.1", "B + 0 -> B + B @ 0.3", "B -> 0 @ 0.2"),
        species="AB",
    ),
    "initial": {"A": 0.4, "B": 0.2},
    "record": ALL,
}


def fading(**changes):
    return mpilv.ensemble(FADING | changes)


@pytest.fixture(scope="module")
def unstopped():
    return fading()


@pytest.fixture(scope="module")
def stopped():
    return fading(stop="B")


def holds(results, state, time=16):
    return (results["snapshots"].sel(snapshot_time=time) == state).values


def test_it_is_the_mean_of_the_snapshots(unstopped):
    for time, found in (
        (16, analysis.occupancy(unstopped)),
        (8, analysis.occupancy(unstopped, time=8)),
    ):
        b = found.sel(species="B")
        assert_allclose(b["value"], holds(unstopped, 2, time).mean(axis=0), atol=1e-12)
        assert_allclose(b["error"], holds(unstopped, 2, time).std(axis=0, ddof=1) / RUNS**0.5)
        assert (b["time"], b["left_out"]) == (time, 0) and (b["high"] > b["value"]).all()


def test_runs_that_stopped_with_the_species_extinct_hold_no_site(unstopped, stopped):
    found = analysis.occupancy(stopped.sel(species=["B"]))
    assert_allclose(found["value"][0], holds(unstopped, 2).mean(axis=0), atol=1e-12)
    gone = int((stopped["end_time"] < 16).sum())
    assert gone > 10 and (found["runs"] == RUNS).all()
    assert in_words(found) == (
        f"Counted as absent: {gone} runs that had stopped with the species extinct."
    )


def test_runs_that_stopped_while_it_lived_are_stated_and_widen_the_interval(unstopped, stopped):
    with pytest.warns(BiasWarning, match="had stopped while the species lived"):
        found = analysis.occupancy(stopped).sel(species="A")
    lasted = (stopped["end_time"] == 16).values
    seen = holds(unstopped, 1)[lasted]
    assert_allclose(found["value"], seen.mean(axis=0), atol=1e-12)
    assert found["left_out"] == found["left_out_alive"] == (~lasted).sum()
    assert (found["low"] <= seen.sum(axis=0) / RUNS).all()
    assert (found["high"] >= (seen.sum(axis=0) + (~lasted).sum()) / RUNS).all()


def test_survivors_leaves_the_extinct_out(unstopped, stopped):
    alive = unstopped["extinction_time"].sel(species="B").isnull().values
    for results in (unstopped, stopped):
        found = analysis.occupancy(results, survivors="B").sel(species="B")
        assert_allclose(found["value"], holds(unstopped, 2)[alive].mean(axis=0), atol=1e-12)
        assert found["left_out_extinct"] == (~alive).sum()


def test_a_run_that_stopped_under_extinct_below_holds_no_site(unstopped):
    results = fading(stop="B", extinct_below={"B": 3}).sel(species="B")
    lasted = (results["end_time"] == 16).values
    found = analysis.occupancy(results)
    assert_allclose(found["value"][0], holds(unstopped, 2)[lasted].sum(axis=0) / RUNS, atol=1e-12)
    assert found["absent_below"] == (~lasted).sum() > 0 and "absent" not in found


def test_a_frozen_lattice_goes_on_counting():
    results = fading(model=rules("B -> A @ 5", species="AB"))
    found = analysis.occupancy(results).sel(species="A")
    assert_allclose(found["value"], 1 - holds(results, 0, 0).mean(axis=0), atol=1e-12)


def test_runs_that_are_unfinished_or_have_no_snapshots_are_left_out(unstopped):
    results = fading(record={"snapshots": {"realizations": list(range(10, 30))}})
    results["status"][25:] = 0
    found = analysis.occupancy(results).sel(species="B")
    assert_allclose(found["value"], holds(unstopped, 2)[10:25].mean(axis=0), atol=1e-12)
    assert (found["left_out_unfinished"], found["left_out_unrecorded"]) == (15, 10)


def test_selections_and_pooled_files(unstopped):
    part = analysis.occupancy(unstopped.sel(species="B", x=[1, 3], y=2, realization=slice(9)))
    assert_allclose(part["value"].squeeze(), holds(unstopped, 2)[:10, [1, 3], 2].mean(axis=0))
    other = fading(seed=2, realizations=5)
    pooled = xr.concat([unstopped, other], "realization", data_vars="all", join="outer")
    both = np.concatenate([holds(unstopped, 2), holds(other, 2)])
    assert_allclose(analysis.occupancy(pooled)["value"][1], both.mean(axis=0), atol=1e-12)


def test_pooled_files_with_other_snapshots_are_refused(unstopped):
    other = fading(seed=2, record={"snapshots": True})
    pooled = xr.concat([unstopped, other], "realization", data_vars="all", join="outer")
    with pytest.raises(InputError, match="differ in their snapshots"):
        analysis.occupancy(pooled)


def test_a_sweep_may_change_the_species_the_shape_and_the_steps():
    other = {"model.species": ["B", "C", "A"], "lattice.shape": [6, 3], "steps": 12}
    results = fading(sweep={"case": [{"name": "two"}, {"name": "three", **other}]})
    found = analysis.occupancy(results)
    assert_array_equal(found["time"], [16, 12])
    assert found["value"].sel(case="two", species="C").isnull().all()
    three = found["value"].sel(case="three")
    assert three.notnull().sum() == 3 * 6 * 3
    counts = results["final_counts"].sel(case="three").mean("realization")
    assert_allclose(three.sum(["x", "y"]), counts, rtol=1e-6)
    picture = analysis.plot_snapshot(results.sel(case="three"), Figure().add_subplot()).images[0]
    is_a = (picture.get_array() == to_rgb(analysis.species_colour("A", [*"BCA"]))).all(axis=-1)
    assert is_a.sum() == results["final_counts"].sel(case="three", species="A", realization=0) > 0


@pytest.mark.parametrize(
    ("shape", "at"), [([9], []), ([3, 4, 5], []), ([3, 4, 5], ["--at", "z=1"])]
)
@pytest.mark.parametrize("view", ["occupancy", "snapshots"])
def test_lines_and_cubes_are_drawn(tmp_path, shape, at, view):
    lattice = {"shape": shape, "blocked": {"random": 0.3}}
    out = run(tmp_path, **FADING | {"lattice": lattice, "realizations": 2})
    command("plot", out, view, *at, "-o", tmp_path / "figure.svg")
    label = f"at z = {1 if at else 2}" if len(shape) == 3 else "time"
    assert label in (tmp_path / "figure.svg").read_text()


def test_sites_that_hold_many():
    results = fading(model={"kind": "seasonal"}, initial={}, steps=8)
    expected = (results["snapshots"].sel(snapshot_time=8) > 0).mean("snapshot_realization")
    found = analysis.occupancy(results)["value"]
    assert_allclose(found, expected.transpose(*found.dims), atol=1e-12)


def test_memory_does_not_grow_with_the_runs(tmp_path):
    job = FADING | {"steps": 0, "lattice": {"shape": [256, 256]}, "realizations": 200}
    with mpilv.open(run(tmp_path, **job)) as results:
        tracemalloc.start()
        analysis.occupancy(results.sel(species="A"))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < results["snapshots"].nbytes / 3


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"record": {}}, {}, 'snapshots = { realizations = "all" }'),
        ({"record": {"snapshots": True}}, {}, 'snapshots = { realizations = "all" }'),
        ({}, {"time": 9}, "no snapshot was taken at time 9; they are at 0, 8, 16"),
    ],
)
def test_refusals(changes, options, message):
    with pytest.raises(InputError, match=message):
        analysis.occupancy(fading(**changes), **options)


@pytest.mark.long
def test_weighted_ensembles_are_refused():
    results = fading(record={}, rare={"species": "B", "walkers": 2}, realizations=2, steps=4)
    with pytest.raises(InputError, match="needs plain runs"):
        analysis.occupancy(results)
