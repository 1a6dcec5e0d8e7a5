"""What a raster says beside its cells: where they lie, how they are packed, and which count."""

import sys

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from mpilv import InputError
from mpilv.job import ExpandedJob
from mpilv.maps.keys import fetch_classes, fetch_reals, open_map
from tests.maps.common import MASK, NORTH_UP, assert_read, game, mask_from

Y, X = 885 - 30.0 * np.arange(24), 515 + 30.0 * np.arange(40)


@pytest.fixture(params=["rasterio", "Pillow"])
def read_by(request, monkeypatch):
    """To be called once the files are written."""
    hidden = request.param == "Pillow"
    return lambda: hidden and monkeypatch.setitem(sys.modules, "rasterio", None)


def packed(scale, offset=0):
    def then(raster):
        raster.scales, raster.offsets = [scale], [offset]

    return then


def test_scale_and_offset_give_the_numbers_that_a_gis_shows(save, read_by):
    stored = np.where(MASK, 3, 7)
    stored[0, 0] = -1
    path = save(stored, "int16", nodata=-1, then=packed(float(np.float32(0.1)), 0.4))
    read_by()
    expected = np.where(stored < 0, np.nan, np.where(MASK, 0.7, 1.1))
    assert_array_equal(fetch_reals(path).rows(0, 24), expected)
    assert_read(path, stored == 3, values=0.7)


def test_a_job_that_names_the_stored_numbers_still_runs(save):
    path = save(np.where(MASK, 3, 7), then=packed(0.1))
    found = mask_from(path, values=3)
    assert_array_equal(found.array, MASK)
    assert "[0.3] are taken" in found.warnings
    assert_array_equal(fetch_classes(path, [[7], [3]]).rows(0, 24), MASK)


def test_a_grass_grid_is_multiplied(tmp_path):
    (path := tmp_path / "m.asc").write_text(
        "north: 2\nrows: 2\ncols: 2\nmultiplier: .1\n3 *\n-9999 1\n"
    )
    assert_array_equal(fetch_reals(path).rows(0, 2), [[0.3, np.nan], [-999.9, 0.1]])


def test_a_mask_beside_a_geotiff_is_applied(save, read_by):
    import rasterio

    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False):
        path = save(MASK | True, then=lambda raster: raster.write_mask(MASK))
    read_by()
    assert_read(path)
    path.with_name("m.tif.msk").write_bytes(b"II*\0")
    assert "is read without m.tif.msk" in mask_from(path).warnings


@pytest.mark.parametrize(("name", "driver"), [("m.img", "HFA"), ("m.png", "PNG")])
def test_a_mask_beside_another_format_is_applied(name, driver, save):
    path = save(MASK | True, name=name, to=driver)
    save(MASK * 255, name=f"{name}.msk")
    assert_read(path)


def layer(y=("y", Y), x=("x", X)):
    return xr.DataArray(MASK.astype(np.int16), [y, x], name="cover")


LATITUDES = ("j", Y * 1e-4, {"units": "degrees_north"})
NETCDF = {
    "north first": layer(),
    "south first": layer()[::-1],
    "east first": layer()[:, ::-1],
    "x first": layer().T,
    "x first, and backwards": layer().T[::-1, ::-1],
    "known by units": layer(LATITUDES, ("i", X * 1e-4, {"units": "degrees_east"})).T,
    "across the meridian": layer(("lat", Y * 1e-4), ("lon", (X * 1e-4 - 0.1) % 360)),
    "one time": layer()[::-1].expand_dims(time=[0]),
    "no coordinates": layer().drop_vars(["x", "y"]),
    "no coordinates, x first": layer(("x", Y), ("y", X)).drop_vars(["x", "y"]),
    "rows and columns": layer(("row", np.arange(24)), ("column", np.arange(40))),
    "only y": layer().drop_vars("x")[::-1],
    "curvilinear": xr.DataArray(
        MASK[::-1].astype(np.int16),
        {
            "lat": (("j", "i"), np.add.outer(Y[::-1], 0 * X) * 1e-4),
            "lon": (("j", "i"), np.add.outer(0 * Y, X) * 1e-4),
        },
        ("j", "i"),
        "cover",
    ),
}


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
@pytest.mark.parametrize("form", NETCDF)
def test_netcdf_has_north_on_top_or_stays_as_stored(form, engine, save, tmp_path):
    NETCDF[form].to_netcdf(path := tmp_path / "m.nc", engine=engine)
    assert_read(path)


@pytest.mark.parametrize(
    ("stored", "message"),
    [
        (layer().expand_dims("time", axis=-1), r"the axes \(y, x, time\); transpose it"),
        (layer().roll(y=3, roll_coords=True), "y out of order"),
    ],
)
def test_netcdf_that_is_no_plain_grid_is_refused(stored, message, save, tmp_path):
    stored.to_netcdf(path := tmp_path / "m.nc", engine="h5netcdf")
    with pytest.raises(InputError, match=message):
        mask_from(path)


def test_coordinates_that_may_only_count_rows_are_told(save, tmp_path):
    counted = layer(("y", np.arange(24)), ("x", np.arange(40)))
    counted.to_netcdf(path := tmp_path / "m.nc", engine="h5netcdf")
    assert "its last row is on top" in mask_from(path).warnings


def test_netcdf_is_unpacked_and_its_variables_are_named(save, tmp_path):
    rates = layer().where(MASK) * 0.25 + 1
    packing = {"dtype": "i2", "scale_factor": np.float32(0.01), "add_offset": 1, "_FillValue": -1}
    rates.to_netcdf(path := tmp_path / "m.nc", engine="h5netcdf", encoding={"cover": packing})
    assert_array_equal(fetch_reals(path).rows(0, 24), rates)
    xr.Dataset({"oak": rates, "elm": rates}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(InputError, match=r"but several \(oak, elm\)"):
        mask_from(path)


def test_every_format_gives_one_georeference(save, tmp_path, read_by):
    def as_points(raster):
        raster.update_tags(AREA_OR_POINT="Point")

    rows = "1 " * MASK.size
    esri = "ncols 40\nnrows 24\nxllcenter 515\nyllcenter 195\ncellsize 30\n"
    (tmp_path / "esri.asc").write_text(esri + rows)
    grass = "north: 900\nsouth: 180\neast: 1700\nwest: 500\nrows: 24\ncols: 40\n"
    (tmp_path / "grass.asc").write_text(grass + rows)
    Image.fromarray(MASK).save(tmp_path / "m.png")
    (tmp_path / "m.pgw").write_text("30\n0\n0\n-30\n515\n885\n")
    layer().T[::-1, ::-1].to_netcdf(tmp_path / "m.nc", engine="h5netcdf")
    save(MASK[::-1], name="south.tif", place=(30, 0, 500, 0, 30, 180))
    save(MASK, name="points.tif", then=as_points)
    save(MASK, name="m.xyz", to="XYZ")
    plain = save(MASK)
    needs_rasterio = ["m.nc", "south.tif", "m.xyz"] * (read_by() is False)
    assert open_map(plain).georeference == (NORTH_UP, "EPSG:32633", False)
    for name in ["esri.asc", "grass.asc", "m.png", "points.tif", *needs_rasterio]:
        assert_allclose(open_map(tmp_path / name).georeference.transform, NORTH_UP, err_msg=name)


def said(table):
    return "\n".join(ExpandedJob(table).inputs.warnings())


@pytest.mark.parametrize(
    ("other", "difference"),
    [
        ({"place": (30, 0, 515, 0, -30, 900)}, "place, by 0.5 cells"),
        ({"place": (31, 0, 500, 0, -31, 900)}, "cell size (30 × 30 and 31 × 31)"),
        ({"crs": "EPSG:32634"}, "projection (EPSG:32633 and EPSG:32634)"),
    ],
)
def test_maps_that_do_not_lie_on_one_another_are_told(other, difference, save, read_by):
    one, two = save(MASK, name="one.tif"), save(MASK, name="two.tif", **other)
    read_by()
    assert f"{one} and {two} differ in {difference}" in said(game(one, initial={"file": two}))
    assert not said(game(one, sweep={"model.habitats": [str(one), str(two)]}))


def test_one_place_in_other_spellings_is_no_difference(save):
    grid = save(MASK, name="m.asc", place=(30, 0, 500.4, 0, -30, 900), to="AAIGrid")
    assert open_map(grid).georeference.crs.startswith("PROJCS")
    assert not said(game(grid, initial={"file": save(MASK)}))
    assert "projection" in said(game(grid, initial={"file": save(MASK, crs="EPSG:3035")}))


@pytest.mark.parametrize(
    ("options", "doubt"),
    [
        ({"place": (30, 0, 0, 0, -90, 0)}, "cells 0.333 times as wide as high, but"),
        ({"place": (0.1, 0, 9, 0, -0.1, 61.2), "crs": "EPSG:4326"}, "0.5 times as wide as high on"),
        ({"place": (0.2, 0, 9, 0, -0.1, 61.2), "crs": "EPSG:4326"}, ""),
        ({"place": (30.02, 0, 0, 0, -29.98, 0)}, ""),
        ({"place": (26, 15, 0, 15, -26, 0)}, "has its top 30° off north"),
    ],
)
def test_cells_that_are_no_upright_squares_are_told(options, doubt, save):
    found = mask_from(save(MASK, **options))
    assert_array_equal(found.array, MASK)
    assert doubt in found.warnings and bool(doubt) == bool(found.warnings)
