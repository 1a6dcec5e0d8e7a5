"""The estimators on what the engine records, against brute force on its snapshots."""

import itertools
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

import mpilv
import mpilv_analysis as analysis
from mpilv import InputError
from tests.analysis.commands import run

RUNS, SHAPE, TIMES = 4, (24, 16), [4, 6, 8]
MODELS = {"cyclic": {"kind": "cyclic", "escape": 0.4}, "seasonal": {"kind": "seasonal"}}


def recorded(folder, kind, **summed):
    record = {
        "snapshots": {"at": TIMES, "realizations": list(range(RUNS))},
        "two_time": {"at": TIMES, "references": [4, 6]},
        "correlations": {
            "at": TIMES,
            "max_distance": 4,
            "directions": ["x", "y", "radial"],
            **summed,
        },
    }
    if kind == "cyclic":
        record["correlations"]["regions"] = ["lattice", "habitat"]
        record |= {"regions": {"at": TIMES, **summed}, "profile": {"at": TIMES, **summed}}
    job = {"realizations": RUNS, "steps": 8, "lattice": {"shape": SHAPE}, "model": MODELS[kind]}
    return mpilv.open(run(folder, **job, record=record))


@pytest.fixture(scope="module")
def cyclic(tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("cyclic"), "cyclic")


@pytest.fixture(scope="module")
def seasonal(tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("seasonal"), "seasonal")


def occupations(results):
    """With the axes (run, time, x, y, species)."""
    values = results["snapshots"].values.astype(float)
    return values if values.ndim == 5 else (values[..., None] == [1, 2, 3]) * 1.0


def habitats():
    x, y = np.indices(SHAPE)
    return (4 * x // SHAPE[0] + 4 * y // SHAPE[1]) % 2 == 0


def offsets(direction, distance):
    if direction != "radial":
        return [(distance, 0) if direction == "x" else (0, distance)]
    return [r for r in itertools.product(range(-5, 6), repeat=2) if round(np.hypot(*r)) == distance]


@pytest.mark.parametrize("direction", ["x", "y", "radial"])
@pytest.mark.parametrize(
    ("kind", "region"), [("cyclic", "lattice"), ("cyclic", "habitat"), ("seasonal", "lattice")]
)
def test_spatial_correlations_agree_with_brute_force(request, kind, region, direction):
    results = request.getfixturevalue(kind)
    lattices = occupations(results)
    inside = habitats() if region == "habitat" else np.ones(SHAPE, bool)
    found = analysis.spatial_correlation(results, region=region, direction=direction)
    here = lattices[:, :, inside]
    here = here - here.mean(axis=(0, 2), keepdims=True)
    for distance in range(5):
        there = [
            np.roll(lattices, np.negative(r), (2, 3))[:, :, inside]
            for r in offsets(direction, distance)
        ]
        expected = (here[..., None] * np.mean(there, axis=0)[..., None, :]).mean(axis=(0, 1, 2))
        np.testing.assert_allclose(found["value"].sel(distance=distance), expected, atol=1e-12)


@pytest.mark.parametrize("kind", MODELS)
def test_correlations_at_fixed_sites_agree_with_brute_force(request, kind):
    results = request.getfixturevalue(kind)
    lattices = occupations(results)
    lattices -= lattices.mean(axis=(0, 2, 3), keepdims=True)
    expected = (lattices[:, 1:, ..., None] * lattices[:, [1], ..., None, :]).mean(axis=(0, 2, 3))
    found = analysis.time_correlation(results, fixed_sites=True, reference=6)
    assert list(found["lag"]) == [0, 2]
    np.testing.assert_allclose(found["value"], expected, atol=1e-12)
    with pytest.raises(InputError, match="recorded times: 4, 6"):
        analysis.time_correlation(results, fixed_sites=True, reference=5)


def test_regions_agree_with_brute_force(cyclic):
    inside = occupations(cyclic)[:, :, habitats()].mean(axis=(0, 2))
    found = analysis.density(cyclic, region="habitat", empty=True)
    np.testing.assert_allclose(found["value"], np.c_[inside, 1 - inside.sum(axis=1)])


def test_a_window_summed_in_flight_gives_the_same_averages(cyclic, tmp_path):
    summed = recorded(tmp_path, "cyclic", sum=True)
    for estimate in (analysis.profile, lambda r: analysis.late_density(r, region="outside")):
        xr.testing.assert_allclose(estimate(summed), estimate(cyclic))
    profile = analysis.profile(cyclic, empty=True)
    np.testing.assert_allclose(profile["value"].sum("species"), 1)
    sums = cyclic["profile_counts"].mean(["realization", "profile_time"]) / cyclic["profile_sites"]
    np.testing.assert_allclose(profile["value"][:, :3], sums)


def test_plain_xarray_gives_the_same(cyclic):
    with xr.open_dataset(cyclic.encoding["source"], engine="h5netcdf") as plain:
        for estimator in (analysis.density, analysis.spatial_correlation):
            np.testing.assert_array_equal(estimator(plain)["value"], estimator(cyclic)["value"])


def test_a_snapshot_has_each_species_colour_and_outlines_the_habitats(cyclic):
    ax = Figure().add_subplot()
    assert analysis.plot_snapshot(cyclic, ax, time=6, realization=2) is ax
    states = cyclic["snapshots"].sel(snapshot_realization=2, snapshot_time=6).values
    picture = ax.images[0].get_array()
    curves = analysis.plot(analysis.density(cyclic), Figure().add_subplot()).lines
    for state, curve in enumerate(curves, 1):
        assert (picture[states == state] == to_rgb(curve.get_color())).all()
    assert (picture[states == 0] == 1).all()
    across = {segment[0, 1] for segment in ax.collections[0].get_segments()}
    assert across == {6, 12, 18}


def test_extinctions_of_stopped_runs(tmp_path):
    # Each of 4 sites is picked at random, and a pick kills with chance 0.1.
    model = {"kind": "rules", "species": ["A"], "rules": ["A -> 0 @ 0.1"]}
    job = {"realizations": 2000, "steps": 25, "lattice": {"shape": [4]}, "model": model}
    results = mpilv.open(run(tmp_path, **job, initial={"A": 1}, stop="any"))
    chances, alive = np.array([0, 0, 0, 0, 1.0]), []
    for _ in range(25):
        alive.append(1 - chances[0])
        for _ in range(4):
            flow = chances * 0.1 * np.arange(5) / 4
            chances = chances - flow + np.roll(flow, -1)
    found = analysis.extinction_time(results).sel(quantity="restricted_mean")
    assert abs(found["value"] - sum(alive)) < 4 * found["error"] < 0.8
    naive = results["extinction_time"].mean()
    assert abs(naive - sum(alive)) > 8 * found["error"]


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, mpilv_analysis, mpilv.cli.figures; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"numpy", "xarray", "matplotlib", "mpi4py"} & set(loaded.stdout.split())
