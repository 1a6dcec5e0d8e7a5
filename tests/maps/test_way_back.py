"""Exports and figures lie on the map that came in. Places are compared by their coordinates."""

import warnings

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from PIL import ExifTags, Image

import mpilv
import mpilv_analysis as analysis
from mpilv import InputError
from mpilv.maps.formats import open_map
from tests.analysis.commands import command, run
from tests.ensembles import rules

# No turn or mirror maps it onto itself. 1 is where A stays, and 2 is blocked.
COVER = np.zeros((6, 10), int)
COVER[0, :4] = COVER[:3, 0] = 1
COVER[4:, 7:9] = 2
NORTH_UP = (30, 0, 5e5, 0, -30, 54e5)
PLACES = {
    "north up": (NORTH_UP, "EPSG:32633"),
    "south up": ((30, 0, 5e5, 0, 30, 54e5), "EPSG:32633"),
    "east first": ((-30, 0, 5e5, 0, -30, 54e5), "EPSG:32633"),
    "rotated and oblong": ((26, 25, 5e5, 15, -43, 54e5), "EPSG:32633"),
    "degrees": ((0.01, 0, 15, 0, -0.01, 60), "EPSG:4326"),
    "without a code": (NORTH_UP, "+proj=utm +zone=33 +ellps=GRS80 +units=m"),
}
EXPORT = ("occupancy", "--at", "species=A", "-o")


def results_on(path, **changes):
    job = {
        "steps": 2,
        "realizations": 2,
        "lattice": {"shape": [6, 10], "blocked": {"file": str(path), "values": 2}},
        "model": rules("B -> 0 @ 1", species="AB"),
        "initial": {"file": {"file": str(path), "values": 1}},
        "record": {"snapshots": {"realizations": "all"}},
    }
    return run(path.parent, **job | changes)


def assert_lies_on(exported, original):
    import rasterio

    with rasterio.open(original) as cover, rasterio.open(exported) as found:
        centres = np.transpose(cover.xy(*np.indices(cover.shape).reshape(2, -1)))
        values = np.ma.concatenate(list(found.sample(centres, masked=True))).filled(2)
        assert_array_equal(values, cover.read(1).ravel())
        assert found.crs == cover.crs
        own = np.transpose(found.xy(*np.indices(found.shape).reshape(2, -1)))
        assert_allclose(np.sort(own, axis=0), np.sort(centres, axis=0), rtol=1e-12)


def assert_exports_lie_on(out, original):
    command("export", out, *EXPORT, out.with_name("occupancy.tif"))
    command("export", out, "snapshots", "-o", out.with_name("snapshot.tif"))
    for name in ("occupancy.tif", "snapshot.tif"):
        assert_lies_on(out.with_name(name), original)


@pytest.mark.parametrize("place", PLACES)
def test_exports_lie_on_a_geotiff(save, place):
    path = save(COVER, place=PLACES[place][0], crs=PLACES[place][1])
    assert_exports_lie_on(results_on(path), path)


def test_exports_lie_on_a_raster_whose_rows_are_columns(save):
    path = save(COVER.T, place=(0, 30, 5e5, -30, 0, 54e5))
    assert_exports_lie_on(results_on(path), path)


def test_exports_lie_on_an_ascii_grid(save):
    path = save(COVER, name="m.asc", to="AAIGrid")
    assert_exports_lie_on(results_on(path), path.with_name("first.tif"))


@pytest.mark.parametrize("north", [-30, 30])
def test_exports_lie_on_an_image_with_a_world_file(save, tmp_path, capsys, north):
    Image.fromarray(COVER.astype(np.uint8)).save(path := tmp_path / "m.png")
    path.with_suffix(".pgw").write_text(f"30\n2\n3\n{north}\n515\n885\n")
    assert_exports_lie_on(results_on(path), path)
    assert "It has no projection" in capsys.readouterr().err


def test_a_world_file_does_not_place_an_image_that_its_orientation_turns(tmp_path):
    (exif := Image.Exif())[ExifTags.Base.Orientation] = 3
    Image.fromarray(COVER.astype(np.uint8)).save(path := tmp_path / "m.png", exif=exif)
    path.with_suffix(".pgw").write_text("30\n0\n0\n-30\n515\n885\n")
    assert open_map(path).georeference is None


def test_the_place_outlasts_the_map_through_extending_and_rerunning(save, tmp_path):
    out = results_on(path := save(COVER, place=PLACES["south up"][0]))
    path = path.rename(tmp_path / "moved.tif")
    mpilv.run(mpilv.Job.load(out, set={"realizations": 3, "steps": 3}), out, quiet=True)
    assert_exports_lie_on(mpilv.run(out, tmp_path / "again.h5", quiet=True), path)


@pytest.mark.parametrize("agree", [True, False])
def test_a_scenario_without_a_map_lies_on_those_of_the_others(save, tmp_path, agree):
    import rasterio

    second = NORTH_UP if agree else (9, 0, 0, 0, -9, 0)
    paths = save(COVER, place=NORTH_UP), save(COVER, name="b.tif", place=second)
    cases = [{"name": p.name, "lattice.blocked": {"file": str(p), "values": 2}} for p in paths]
    plain = {"lattice": {"shape": [6, 10]}, "initial": {"A": 1}}
    out = results_on(paths[0], **plain, sweep={"case": [{"name": "today"}, *cases]})
    command("export", out, "--at", "case=today", *EXPORT, tmp_path / "out.tif")
    with warnings.catch_warnings(action="ignore"), rasterio.open(tmp_path / "out.tif") as found:
        assert (found.transform[:6] == NORTH_UP) == agree


def test_each_scenario_lies_on_its_own_map(save, tmp_path):
    """Their cells are the same, so the results hold one copy."""
    far = save(COVER, name="far.tif", place=(10, 0, 6e5, 0, -10, 1e6))
    there = {"name": "far", "lattice.blocked.file": str(far), "initial.file.file": str(far)}
    out = results_on(near := save(COVER), sweep={"case": [{"name": "near"}, there]})
    with pytest.raises(InputError, match=r"each case \(near, far\); choose one, as with --at"):
        command("export", out, *EXPORT, tmp_path / "out.tif")
    for name, path in {"near": near, "far": far}.items():
        command("export", out, *EXPORT, tmp_path / "out.tif", "--at", f"case={name}")
        assert_lies_on(tmp_path / "out.tif", path)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["occupancy"], "one for each species"),
        (["snapshots"], "one for each time"),
        (["snapshots", "--at", "time=2", "--at", "x=1"], "holds the whole map"),
        (["densities"], "holds the occupancy or snapshots"),
    ],
)
def test_what_is_not_one_map_is_refused(save, tmp_path, words, message):
    out = results_on(save(COVER), record={"snapshots": {"every": 1, "realizations": "all"}})
    with pytest.raises(InputError, match=message):
        command("export", out, *words, "-o", tmp_path / "out.tif")
    assert not (tmp_path / "out.tif").exists()


@pytest.mark.parametrize("model", [rules("B -> 0 @ 1", species="AB"), {"kind": "seasonal"}])
@pytest.mark.parametrize("is_placed", [True, False])
def test_a_snapshot_serves_as_a_map_again(save, tmp_path, capsys, model, is_placed):
    np.save(plain := tmp_path / "m.npy", COVER)
    out = results_on(save(COVER) if is_placed else plain, model=model, initial={})
    command("export", out, "snapshots", "-o", start := tmp_path / "start.tif")
    assert ("It has no georeference" in capsys.readouterr().err) != is_placed
    lattice = {"shape": [6, 10], "blocked": {"file": str(start), "values": [], "band": 1}}
    job = {"steps": 0, "model": model, "lattice": lattice, "initial": {"file": str(start)}}
    again = mpilv.ensemble(job | {"record": {"snapshots": True}})
    with mpilv.open(out) as results:
        assert_array_equal(again["snapshots"][0, 0], results["snapshots"][0, -1])


def test_sites_blocked_at_random_show_in_a_snapshot_but_not_in_occupancy(save, tmp_path):
    import rasterio

    blocked = {"file": str(path := save(COVER)), "values": 2, "random": 0.75}
    out = results_on(path, lattice={"shape": [6, 10], "blocked": blocked}, realizations=8)
    command("export", out, *EXPORT, tmp_path / "occupancy.tif")
    command("export", out, "snapshots", "-o", tmp_path / "snapshot.tif")
    with mpilv.open(out) as results:
        is_blocked = results["snapshots"][:, 0].isnull().values
        picture = analysis.plot_snapshot(results, Figure().add_subplot()).images[0].get_array()
    assert_array_equal(picture.max(axis=-1) < 0.3, is_blocked[0])
    with rasterio.open(tmp_path / "snapshot.tif") as snapshot:
        assert_array_equal(snapshot.read(1, masked=True).mask, is_blocked[0])
    with rasterio.open(tmp_path / "occupancy.tif") as occupancy:
        expected = np.where(COVER == 1, 1 - is_blocked.mean(axis=0), COVER)
        assert_allclose(occupancy.read(1, masked=True).filled(2), expected, atol=1e-7)


@pytest.mark.parametrize("place", ["south up", "rotated and oblong", "degrees"])
def test_a_figure_shows_each_site_at_its_coordinates(save, place):
    import rasterio

    path = save(COVER, place=PLACES[place][0], crs=PLACES[place][1])
    canvas = FigureCanvasAgg(figure := Figure())
    with mpilv.open(results_on(path)) as results:
        ax = analysis.plot_snapshot(results, figure.add_subplot())
    canvas.draw()
    with rasterio.open(path) as cover:
        centres = np.transpose(cover.xy(*np.indices(cover.shape).reshape(2, -1)))
    across, up = ax.transData.transform(centres).astype(int).T
    seen = np.asarray(canvas.buffer_rgba())[::-1][up, across, :3] / 255
    is_a = np.isclose(seen, to_rgb(analysis.species_colour("A", ["A", "B"])), atol=0.01).all(axis=1)
    assert_array_equal(is_a, COVER.ravel() == 1)
    assert not ax.xaxis_inverted() and not ax.yaxis_inverted()


@pytest.mark.parametrize(
    ("place", "crs", "label", "text", "units"),
    [
        (NORTH_UP, "EPSG:32633", "easting (m)", "50 m", 50),
        ((0.01, 0, 15, 0, -0.01, 60.03), "EPSG:4326", "longitude (°)", "1 km", 1 / 55.8),
        ((300, 0, 0, 0, -300, 84e5), "EPSG:3857", "easting (m)", "200 m", 399),  # at 60° north
        ((300, 0, 1e6, 0, -300, 2e5), "EPSG:2263", "easting (US ft)", "200 m", 656),
        (NORTH_UP, None, "easting (map units)", "50 map units", 50),
    ],
)
def test_the_scale_bar_is_true_on_the_ground(save, place, crs, label, text, units):
    with mpilv.open(results_on(save(COVER, place=place, crs=crs))) as results:
        ax = analysis.plot_snapshot(results, Figure().add_subplot())
    [bar] = ax.artists
    assert (ax.get_xlabel(), bar.txt_label.get_text()) == (label, text)
    assert_allclose(bar.size_bar.get_children()[0].get_width(), units, rtol=0.005)
