"""GeoTIFF and other GIS rasters, through rasterio. Only a window of rows is ever in memory."""

import contextlib
import importlib.util
import mmap
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpilv.base.rows import blocks, rows_per_block
from mpilv.maps.map import (
    NO_MASK,
    Block,
    Map,
    MapError,
    Packing,
    Shading,
    check_memory,
    colour_codes,
    mask_file,
    row_ranges,
)
from mpilv.maps.netcdf import stored_transform
from mpilv.store.files import ReadOnlyFile, reading
from mpilv.store.georeference import Georeference

# GDAL's drivers by suffix. Each holds its own pixels: none is a list of other files or addresses,
# as a VRT is.
DRIVERS = {
    ".img": ["HFA", "ENVI"],
    ".bil": ["EHdr", "ENVI"],
    ".bip": ["EHdr", "ENVI"],
    ".bsq": ["EHdr", "ENVI"],
    ".flt": ["EHdr"],
    ".envi": ["ENVI"],
    ".grd": ["RRASTER", "GSAG", "GSBG", "GS7BG", "netCDF"],
    ".xyz": ["XYZ"],
    ".hgt": ["SRTMHGT"],
    ".rst": ["RST"],
    ".sdat": ["SAGA"],
    ".map": ["PCRaster"],
    ".gpkg": ["GPKG"],
    ".adf": ["AIG"],
    ".nc": ["netCDF"],
    ".nc4": ["netCDF"],
    ".cdf": ["netCDF"],
    **{suffix: ["GRIB"] for suffix in (".grb", ".grb2", ".grib", ".grib2")},
}
_CACHE_BYTES = 2**26
_STEEP = 5  # Rows that run this much more north than east are columns.


def has_rasterio() -> bool:
    return importlib.util.find_spec("rasterio") is not None


@contextlib.contextmanager
def _opened(path: Path, drivers: list[str], **options: Any) -> Iterator[Any]:
    import rasterio

    try:
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES, **options),
            rasterio.io.DatasetReader(path, driver=drivers) as raster,
        ):
            yield raster
    except rasterio.errors.RasterioError as error:
        raise MapError(f"is no readable raster: {error.__cause__ or error}") from None


def _alone(path: Path) -> contextlib.AbstractContextManager[Any]:
    """A GeoTIFF without the files beside it, which GDAL would open with any driver for a mask."""
    return _opened(path, ["GTiff"], GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR", GDAL_PAM_ENABLED="NO")


def _points_elsewhere(path: Path) -> bool:
    """netCDF-4 and Erdas Imagine files can name other files, which GDAL would then open."""

    def external(file: h5py.Group) -> bool:
        for name in file:
            if isinstance(link := file.get(name, getlink=True), h5py.ExternalLink):
                return True
            item = file[name] if isinstance(link, h5py.HardLink) else None
            if isinstance(item, h5py.Group) and external(item):
                return True
            if isinstance(item, h5py.Dataset) and (item.is_virtual or item.external):
                return True
        return False

    if h5py.is_hdf5(path):
        with reading(path), ReadOnlyFile(path) as file:
            return external(file)
    with path.open("rb") as stream:
        if stream.read(4) != b"EHFA":
            return False
        with mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content:
            return content.find(b"ExternalRasterDMS") >= 0


def open_raster(path: Path, drivers: list[str], band: int | None, species: int = 0) -> Map:
    """North is turned to the top, and west to the left. `band` counts from 1.

    As many bands as `species` are their numbers, even if the file calls them colours.
    """
    if not has_rasterio():
        raise MapError("needs rasterio to be read: pip install 'mpilv[maps]'")
    if _points_elsewhere(path):
        raise MapError("keeps its cells in another file; export it as a GeoTIFF")
    with _opened(path, drivers) as raster:
        if not raster.count or "complex" in raster.dtypes[0]:
            names = ", ".join(name.rpartition(":")[2] for name in raster.subdatasets[:10])
            several = f", but several ({names})" * bool(names)
            raise MapError(f"holds no single raster of real numbers{several}; export one alone")
        if band and band > raster.count:
            raise MapError(f"has no band {band}, only {raster.count}")
        roles = [role.name for role in raster.colorinterp]
        has_mask = raster.driver == "GTiff" and "alpha" not in roles[1:]
        roles = [] if raster.count == species else roles
        is_picture = not band and roles[:3] == ["red", "green", "blue"]
        is_picture &= raster.dtypes[0] == "uint8"
        alpha = roles.index("alpha", 1) + 1 if "alpha" in roles[1:] else None
        bands = [band] if band else [k for k in raster.indexes if k != alpha]
        no_data, driver, tile = raster.nodatavals, raster.driver, raster.block_shapes[0]
        packings = list(map(Packing, raster.scales, raster.offsets))
        labels = tuple(raster.descriptions[k - 1] or "" for k in bands)
        place, options = _stored_place(path, raster)
        stored_shape = raster.shape
    opened = (
        partial(_alone, path) if driver == "GTiff" else partial(_opened, path, drivers, **options)
    )
    mask, doubt = _mask_beside(path, stored_shape)
    if place and place.transform == (1, 0, -0.5, 0, 1, -0.5):
        doubt = "has y = 0, 1, 2, … taken as going north, so its last row is on top"
    place, swapped, row_step, column_step = _north_up(place, *stored_shape)
    height, width = stored_shape[:: -1 if swapped else 1]
    layers = 1 if is_picture else len(bands)
    shape = (height, width, layers) if layers > 1 else (height, width)
    # Whole tiles at a time, or each would be decompressed many times.
    window_rows = -(-rows_per_block(shape) // tile[swapped]) * tile[swapped]

    def read(first: int, end: int) -> Block:
        check_memory((end - first) * width * len(bands) * 16)
        window = ((first, end), (0, width))[:: -1 if swapped else 1]
        with opened() as raster:
            parts = [Block.of(raster.read(k, window=window), no_data[k - 1]) for k in bands]
            missing = np.stack([part.no_data for part in parts], -1)
            if alpha:
                missing |= raster.read(alpha, window=window)[..., None] == 0
            elif has_mask and raster.mask_flag_enums[0][0].name == "per_dataset":
                missing |= raster.read_masks(1, window=window)[..., None] == 0
        if mask:
            with _alone(mask) as raster:  # It has one band for all, or one for each.
                planes = [raster.read(min(k, raster.count), window=window) for k in bands]
            missing |= np.stack(planes, -1) == 0
        if is_picture:
            return Block(colour_codes(*(part.values for part in parts[:3])), missing.min(axis=-1))
        planes = [
            packings[k - 1].unpacked(part.values) for k, part in zip(bands, parts, strict=True)
        ]
        return (
            Block(np.stack(planes, -1), missing)
            if layers > 1
            else Block(planes[0], missing[..., 0])
        )

    def turned_blocks() -> Iterator[Block]:
        for first, end in list(blocks(0, height, window_rows))[::row_step]:
            arrays = (array.swapaxes(0, int(swapped)) for array in read(first, end))
            values, missing = (array[::row_step, ::column_step] for array in arrays)
            for low, high in row_ranges(values.shape):
                yield Block(values[low:high], missing[low:high])

    return Map(
        shape,
        turned_blocks,
        layers,
        Shading(colours=True) if is_picture else None,
        is_greyscale=(driver, roles) == ("GTiff", ["gray"]),
        georeference=place,
        packing=packings[bands[0] - 1],
        labels=labels,
        doubt=doubt,
    )


def _stored_place(path: Path, raster: Any) -> tuple[Georeference | None, dict[str, str]]:
    """Where the cells lie as GDAL gives them, if it is opened with the options that follow."""
    transform, crs, options = tuple(raster.transform)[:6], raster.crs, {}
    in_degrees = bool(crs and crs.is_geographic)
    variable = raster.driver == "netCDF" and raster.tags(1).get("NETCDF_VARNAME")
    if variable and (found := stored_transform(path, variable, raster.shape)):
        transform, options = found[0], {"GDAL_NETCDF_BOTTOMUP": "NO"}
        in_degrees = found[1] or in_degrees
    if transform == (1, 0, 0, 0, 1, 0):  # It stands for none, though its rows go up.
        return None, options
    text = crs.to_string() if crs else ""
    if text and crs.from_string(text) != crs:  # The code of a projection that is only similar.
        text = crs.to_wkt()
    return Georeference(transform, text, in_degrees), options


def _north_up(
    place: Georeference | None, height: int, width: int
) -> tuple[Georeference | None, bool, int, int]:
    """The place once turned; whether the axes are swapped; then the steps of rows and columns."""
    if not place:
        return None, False, 1, 1
    a, b, c, d, e, f = place.transform
    if swapped := abs(b) > _STEEP * abs(a) and abs(d) > _STEEP * abs(e):
        a, b, d, e, height, width = b, a, e, d, width, height
    row_step, column_step = -1 if e > 0 else 1, -1 if a < 0 else 1
    if row_step < 0:
        b, c, e, f = -b, c + b * height, -e, f + e * height
    if column_step < 0:
        a, c, d, f = -a, c + a * width, -d, f + d * width
    return place._replace(transform=(a, b, c, d, e, f)), swapped, row_step, column_step


def _mask_beside(path: Path, shape: tuple[int, int]) -> tuple[Path | None, str | None]:
    """The file, or else why it is not used."""
    if not (mask := mask_file(path)):
        return None, None
    with contextlib.suppress(MapError), _alone(mask) as raster:
        if raster.shape == shape:
            return mask, None
    return None, NO_MASK.format(mask.name)
