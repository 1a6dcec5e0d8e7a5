"""Occupancy or a snapshot as a GeoTIFF, which lies on the job's map."""

import shlex
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from mpilv.base.errors import InputError
from mpilv.base.rows import blocks, rows_per_block
from mpilv.base.wording import first_few
from mpilv.estimates.counting import in_words
from mpilv.estimates.datasets import labels, sweep_axes
from mpilv.estimates.jobs import job_axes, placed_maps
from mpilv.estimates.points import points_of
from mpilv.estimates.runs import Point
from mpilv.store.inputs import misfit
from mpilv_analysis._views.catalog import Shown
from mpilv_analysis._views.files import written
from mpilv_analysis._views.frames import Frames
from mpilv_analysis._views.layouts import require_numbers
from mpilv_analysis._views.snapshots import within
from mpilv_analysis._views.view import View

ENDINGS = (".tif", ".tiff")
_NO_DATA = -1
_MOST_LISTED = 6


class _Layers(NamedTuple):
    """`values` is over x and y, and over `species` if each has a band. `convert` keeps NaN."""

    values: xr.DataArray
    dtype: str
    bands: list[str]
    tags: Mapping[str, object]
    convert: Callable[[np.ndarray], np.ndarray] = np.asarray


def check_view(view: View) -> None:
    if view.name not in _LAYERS or view.kind != "ensemble":
        raise InputError("a GeoTIFF holds the occupancy or snapshots of lattice runs; write a .csv")


def write_geotiff(shown: Shown, path: Path) -> list[str]:
    """Return sentences on what it holds, and on where it may not lie."""
    try:
        import rasterio
    except ImportError:
        raise InputError("a GeoTIFF needs rasterio: pip install 'mpilv[maps]'") from None
    _require_one(shown.table, *sweep_axes(shown.results))
    point = next(points_of(shown.results))
    if len(shape := point.job_point.lattice.shape) < 2:
        raise InputError("a GeoTIFF needs a lattice of two dimensions; write a .csv")
    rows, columns = shape[:2]
    if any(shown.table.sizes[axis] < shown.results.sizes[axis] for axis in "xy"):
        raise InputError("a GeoTIFF holds the whole map; --at chooses sites only for a .csv")
    _require_one(shown.table, "z")
    layers = _LAYERS[shown.view.name](shown)
    fixed = [axis for axis in (*job_axes(shown.results), "z") if axis in shown.table.coords]
    tags = {axis: shown.table[axis].item() for axis in fixed} | {**layers.tags}
    about = ", ".join(f"{key} = {value}" for key, value in tags.items())

    profile = {"height": rows, "width": columns, "count": len(layers.bands), "dtype": layers.dtype}
    profile |= {"nodata": _NO_DATA, "compress": "deflate", "bigtiff": "if_safer"}
    # It is made in memory, since GDAL may only log that a disk is full.
    with rasterio.Env(), rasterio.MemoryFile() as file, warnings.catch_warnings(action="ignore"):
        place, doubts = _place(point)
        with file.open("GTiff", **profile, **place) as raster:
            raster.descriptions = layers.bands
            raster.update_tags(TIFFTAG_IMAGEDESCRIPTION=f"{about}. {in_words(shown.table)}".strip())
            for first, end in blocks(0, rows, rows_per_block((rows, columns, len(layers.bands)))):
                part = layers.values.isel(x=slice(first, end), y=slice(columns))
                block = layers.convert(part.compute().transpose(..., "x", "y").values)
                block = np.where(np.isnan(block), _NO_DATA, block).astype(layers.dtype)
                window = (first, end), (0, columns)
                raster.write(block.reshape(-1, end - first, columns), window=window)
        with written(path) as temporary:
            temporary.write_bytes(file.getbuffer())
    return [f"The GeoTIFF has {about}.", *doubts]


def _require_one(table: xr.Dataset, *dims: str) -> None:
    for dim in dims:
        if table.sizes.get(dim, 1) > 1:
            known = [str(label) for label in table[dim].values]
            listed = first_few(known, _MOST_LISTED)
            raise InputError(
                f"a GeoTIFF holds one map, and there is one for each {dim} ({listed}); "
                f"choose one, as with --at {shlex.quote(f'{dim}={known[-1]}')}"
            )


def _place(point: Point) -> tuple[dict[str, object], list[str]]:
    """rasterio's keywords, and sentences on what is in doubt."""
    import rasterio

    maps = placed_maps(point.results)
    if not maps or not (place := maps[0].georeference):
        return {}, [
            "It has no georeference: no map of the job has one, or the results are older than "
            "mpilv 0.3."
        ]
    others = filter(None, (misfit(maps[0], other) for other in maps[1:]))
    doubts = [f"It lies on {maps[0].name}, though {text}." for text in dict.fromkeys(others)]
    try:
        crs = rasterio.CRS.from_user_input(place.crs)
    except ValueError:
        crs = None
        doubts.append(f"It has no projection, since {maps[0].name} names none that GDAL knows.")
    return {"transform": rasterio.Affine(*place.transform), "crs": crs}, doubts


def _occupancy(shown: Shown) -> _Layers:
    table = shown.table
    _require_one(table, "species")
    require_numbers(table)
    species = table["species"].item()
    tags = {"species": species, "time": int(table["time"].item()), "runs": int(table["runs"].max())}
    return _Layers(table["value"], "float32", [f"occupancy of {species}"], tags)


def _snapshot(shown: Shown) -> _Layers:
    """In the form that a start has."""
    table = shown.table
    _require_one(table, "time")
    frames = Frames(within(shown.results, table), table["realization"].item())
    tags = {"realization": frames.realization, "time": int(frames.times[-1])}
    if "count" in table:
        species = [name for name in frames.species if name in labels(table, "species")]
        return _Layers(table["count"].sel(species=species), "int32", species, tags)

    def renumbered(states: np.ndarray) -> np.ndarray:
        """The file numbers the species of the whole sweep."""
        own = list(range(1, len(frames.species) + 1))
        return np.select([states == number for number in frames.numbers], own, states)

    key = ", ".join(f"{k} {name}" for k, name in enumerate(["empty", *frames.species]))
    return _Layers(table["state"], "int16", [key], tags, renumbered)


_LAYERS = {"occupancy": _occupancy, "snapshots": _snapshot}
