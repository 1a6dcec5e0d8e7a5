"""A newcomer installs the package by the manual, and takes a GeoTIFF to a figure by it."""

import shutil

import numpy as np
import pytest
import rasterio
from PIL import Image

from tests.manual.desk import PATIENCE_SECONDS, follow
from tests.manual.pages import INSTALLING, LAND_COVER

pytestmark = [pytest.mark.long, pytest.mark.timeout(2 * PATIENCE_SECONDS)]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The folder with the page's two environments, and without the source."""
    follow(INSTALLING, folder := tmp_path_factory.mktemp("install"))
    shutil.rmtree(folder / "mpilv")
    return folder


@pytest.mark.parametrize(("environment", "origin"), [("mpilv-env", '"git"'), ("wheel-env", ".whl")])
def test_a_geotiff_becomes_a_map_of_risk(installed, tmp_path, monkeypatch, environment, origin):
    (record,) = (installed / environment).glob("lib/*/site-packages/mpilv-*/direct_url.json")
    assert origin in record.read_text("utf-8")

    monkeypatch.setenv("MPILV_CACHE_DIR", str(installed / "kernels"))  # Empty for the first.
    follow(LAND_COVER, tmp_path, programs=installed / environment / "bin")

    with (
        rasterio.open(tmp_path / "cover.tif") as given,
        rasterio.open(tmp_path / "hedges.tif") as made,
    ):
        assert (made.crs, made.bounds) == (given.crs, given.bounds)
        assert (made.read(1, masked=True).mask == np.isin(given.read(1), [11, 255])).all()
    assert LAND_COVER.figures
    for figure in LAND_COVER.figures:
        with Image.open(tmp_path / figure.name) as drawn:
            assert len(set(drawn.convert("L").tobytes())) > 20
