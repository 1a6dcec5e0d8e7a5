"""GeoTIFF and other rasters, as GDAL writes them."""

import select
import socket
import sys

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mpilv import InputError
from mpilv.maps.keys import open_map
from tests.maps.common import COVER, MASK, assert_read, mask_from, start_from

SOUTH_UP = (30, 0, 500, 0, 30, 180)
TILED = {"tiled": True, "blockxsize": 16, "blockysize": 16}


def palette(raster):
    raster.write_colormap(1, {0: (255, 255, 255), 1: (0, 90, 0)})


def outside(value):
    return np.where(MASK, 1, value)


SIMPLE = {
    "bytes": {"values": MASK},
    "tiled": {"values": MASK, "compress": "lzw", "predictor": 2, **TILED},
    "no-data": {"values": outside(255), "nodata": 255, "compress": "deflate"},
    "negative no-data": {"values": outside(-9999), "dtype": "int16", "nodata": -9999},
    "real": {"values": outside(-3.4e38), "dtype": "float32", "nodata": -3.4e38},
    "NaN": {"values": outside(np.nan), "dtype": "float32", "compress": "lzw", "predictor": 3},
    "palette": {"values": MASK, "then": palette},
    "BigTIFF": {"values": MASK, "bigtiff": "yes", "name": "M.TIFF"},
}
OTHERS = {
    "doubles": {"values": MASK, "dtype": "float64", "compress": "zstd"},
    "signed bytes": {"values": outside(-128), "dtype": "int8", "nodata": -128},
    "unsigned": {"values": outside(2**32 - 1), "dtype": "uint32", "nodata": 2**32 - 1},
    "one bit": {"values": MASK, "nbits": 1},
    "big-endian": {"values": MASK, "dtype": "float32", "endianness": "big", "compress": "lzw"},
    "south-up": {"values": MASK[::-1], "place": SOUTH_UP, **TILED},
    "east first": {"values": MASK[:, ::-1], "place": (-30, 0, 500, 0, -30, 900)},
    "columns first": {"values": MASK.T, "place": (0, 30, 500, -30, 0, 900), **TILED},
    "a quarter turn": {"values": np.rot90(MASK), "place": (0, -30, 500, -30, 0, 900)},
    "colours": {"values": np.stack([MASK * 255] * 3), "photometric": "rgb"},
    "alpha": {"values": np.stack([MASK | True, MASK * 255]), "alpha": "yes"},
    "inner mask": {"values": MASK | True, "then": lambda raster: raster.write_mask(MASK)},
} | {
    driver + ".grd" * (suffix == "grd"): {
        "values": outside(255),
        "nodata": 255,
        "name": f"m.{suffix}",
        "to": driver,
    }
    for driver, suffix in [
        ("HFA", "img"),
        ("ENVI", "dat"),
        ("EHdr", "bil"),
        ("RRASTER", "grd"),
        ("RST", "rst"),
        ("SAGA", "sdat"),
        ("PCRaster", "map"),
        ("netCDF", "nc"),
        ("netCDF", "grd"),
    ]
}


@pytest.mark.parametrize("form", SIMPLE | OTHERS)
def test_a_raster_gives_the_mask(form, save):
    assert_read(save(**(SIMPLE | OTHERS)[form]))


@pytest.mark.parametrize("form", SIMPLE | OTHERS)
def test_without_rasterio_it_is_read_alike_or_the_extra_is_named(form, save, monkeypatch):
    path = save(**(SIMPLE | OTHERS)[form])
    monkeypatch.setitem(sys.modules, "rasterio", None)
    if form in SIMPLE:
        assert_read(path)
    else:
        with pytest.raises(InputError, match=r"pip install 'mpilv\[maps\]'"):
            mask_from(path)


def test_a_geopackage_and_netcdf_4(save, tmp_path):
    import rasterio.shutil

    assert_read(save(outside(-1), "float32", "m.gpkg", nodata=-1, to="GPKG"))
    rasterio.shutil.copy(save(MASK), tmp_path / "m.nc", driver="netCDF", format="NC4")
    assert_read(tmp_path / "m.nc")


@pytest.mark.parametrize(("driver", "name"), [("GRIB", "m.grb2"), ("XYZ", "m.xyz")])
def test_formats_without_a_no_data_value(driver, name, save):
    assert_read(save(COVER, name=name, to=driver), values=[41, 42])


def test_classes_must_be_chosen_and_no_data_is_never_inside(save):
    path = save(COVER, nodata=81)
    with pytest.raises(InputError, match=r"has 3 values \(11, 41, 42\), .* values = \[42\]"):
        mask_from(path)
    assert_read(path, values=[41, 42, 81])
    assert "selects nothing" in mask_from(path, values=7).warnings
    assert_read(save(np.where(MASK, 0.1, 0.7), "float32"), values=0.1)


def test_a_georeferenced_drawing_is_cut_as_in_the_first_release(save):
    smoothed = np.where(MASK, 255 - np.arange(40), np.arange(40))
    for values in (smoothed, np.where(MASK, 200, 60)):
        found = mask_from(save(values))
        assert_array_equal(found.array, MASK)
        assert "above 127" in found.warnings
    for values in (smoothed, MASK * 255):
        assert_array_equal(start_from(save(values, "int16")).array, MASK)


def test_bands_are_chosen_for_a_mask_and_are_the_species_of_a_start(save):
    path = save(np.stack([COVER, MASK]), "int16", nodata=81)
    with pytest.raises(InputError, match=r"has 2 bands; .* band = 1"):
        mask_from(path)
    with pytest.raises(InputError, match="has no band 3"):
        mask_from(path, band=3)
    assert_read(path, band=2)
    start = start_from(path, model={"kind": "seasonal"}).array
    assert_array_equal(start, np.stack([COVER % 81, MASK], -1))


def test_raw_values_come_in_blocks_from_the_north(save):
    rates = np.random.default_rng(2).random((1100, 1000), np.float32)
    rates[rates < 0.1] = -1
    path = save(rates[::-1], "float32", place=SOUTH_UP, nodata=-1, tiled=True)
    values, no_data = zip(*open_map(path).blocks(), strict=True)
    assert len(values) > 1
    assert_array_equal(np.concatenate(values), rates)
    assert_array_equal(np.concatenate(no_data), rates < 0)


def test_a_raster_that_is_cut_off_is_refused(save):
    path = save(MASK)
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(InputError, match="is no readable raster"):
        mask_from(path)


def vrt(source):
    band = f"<SimpleSource><SourceFilename>{source}</SourceFilename></SimpleSource>"
    return (
        '<VRTDataset rasterXSize="40" rasterYSize="24">'
        '<Metadata><MDI key="INTERNAL_MASK_FLAGS_1">2</MDI></Metadata>'
        f'<VRTRasterBand dataType="Byte" band="1">{band}</VRTRasterBand></VRTDataset>'
    )


@pytest.mark.parametrize("name", ["v.vrt", "v.tif", "v.img", "v.gpkg"])
def test_a_list_of_other_files_is_not_followed(name, save, tmp_path):
    (tmp_path / name).write_text(vrt(save(MASK)))
    with pytest.raises(InputError, match=r"is XML|is no readable raster"):
        mask_from(tmp_path / name)


def test_cells_in_another_file_are_not_fetched(save, tmp_path):
    import rasterio.shutil

    rasterio.shutil.copy(save(MASK), tmp_path / "m.img", driver="HFA", use_spill="yes")
    with h5py.File(tmp_path / "m.nc", "w") as file:
        file["layer"] = h5py.ExternalLink("other.h5", "/layer")
    for name in ("m.img", "m.nc"):
        with pytest.raises(InputError, match="keeps its cells in another file"):
            mask_from(tmp_path / name)


@pytest.mark.parametrize("form", ["bytes", "HFA", "EHdr", "netCDF"])
def test_files_beside_a_raster_lead_to_no_address(form, save, monkeypatch):
    path = save(**(SIMPLE | OTHERS)[form])
    monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "1")
    monkeypatch.setenv("no_proxy", "*")
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"http://127.0.0.1:{server.getsockname()[1]}"
        path.with_name(f"{path.name}.msk").write_text(vrt(f"/vsicurl/{address}/m.tif"))
        service = f"<GDAL_WMTS><GetCapabilitiesUrl>{address}</GetCapabilitiesUrl></GDAL_WMTS>"
        path.with_name(f"{path.name}.ovr").write_text(service)
        assert_read(path)
        assert not select.select([server], [], [], 0)[0]
