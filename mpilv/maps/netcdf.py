"""Which way a netCDF map lies, by its coordinates. GDAL heeds only some, and guesses otherwise."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mpilv.maps.map import MapError
from mpilv.store.files import is_hdf5

if TYPE_CHECKING:
    from xarray import DataArray

# A coordinate's name, or its attribute axis, standard_name or units.
_EAST = re.compile(r"xc?|r?lon(gitude)?|long|easting|degrees?_?e(ast)?|.*_(x_coordinate|longitude)")
_NORTH = re.compile(r"yc?|r?lat(itude)?|northing|degrees?_?n(orth)?|.*_(y_coordinate|latitude)")
_DEGREES = re.compile(r"lat(itude)?|degrees?_?n(orth)?")


def stored_transform(
    path: Path, variable: str, shape: tuple[int, int]
) -> tuple[tuple[float, ...], bool] | None:
    """The transform of the cells as they are stored, and whether it is in degrees.

    It is the identity for a map without coordinates, and None where GDAL knows better.
    """
    import xarray as xr

    engine: dict[str, Any] = {"engine": "scipy"}
    if is_hdf5(path):
        engine = {"engine": "h5netcdf", "phony_dims": "sort"}
    try:
        with xr.open_dataset(path, decode_times=False, decode_timedelta=False, **engine) as file:
            layer = file[variable]
            if layer.shape[-2:] != shape:
                return None
            east, north = (_coordinate(layer, pattern) for pattern in (_EAST, _NORTH))
            if east is None and north is None:
                # GDAL writes from the south, with or without coordinates.
                return None if "GDAL" in file.attrs else ((1, 0, 0, 0, 1, 0), False)
            in_degrees = north is not None and _is(north, _DEGREES)
            x, y = (_line(each, layer, in_degrees) for each in (east, north))
    except MapError:
        raise
    except (OSError, ValueError, TypeError, KeyError):  # a kind of file that only GDAL reads
        return None
    # An axis without a coordinate stays as it is stored, with the other's cell size.
    along, down, _ = map(abs, x or y or ())
    return (*(x or (down, along, 0)), *(y or (-down, -along, 0))), in_degrees


def _is(coordinate: "DataArray", pattern: re.Pattern[str]) -> bool:
    words = [coordinate.name, *map(coordinate.attrs.get, ("axis", "standard_name", "units"))]
    return any(pattern.fullmatch(str(word).lower()) for word in words)


def _coordinate(layer: "DataArray", pattern: re.Pattern[str]) -> "DataArray | None":
    """A projected map may have latitudes too, so one along a single axis comes first."""
    found = (each for each in layer.coords.values() if each.dims and _is(each, pattern))
    return min(found, key=lambda each: each.ndim, default=None)


def _line(
    coordinate: "DataArray | None", layer: "DataArray", in_degrees: bool
) -> tuple[float, float, float] | None:
    """Its steps along a row and down a column, and its value at the first corner."""
    if coordinate is None:
        return None
    if not set(coordinate.dims) & set(layer.dims[-2:]):
        axes = ", ".join(map(str, layer.dims))
        raise MapError(f"has the axes ({axes}); transpose it, so that those of the map come last")
    steps = []
    for axis in reversed(layer.dims[-2:]):
        others = {other: 0 for other in coordinate.dims if other != axis}
        values = np.atleast_1d(coordinate.isel(others).values).astype(float)
        values = np.unwrap(values, period=360) if in_degrees else values
        if coordinate.ndim == 1 and (np.diff(values) > 0).any() and (np.diff(values) < 0).any():
            raise MapError(f"has {coordinate.name} out of order; sort it, as xarray's sortby does")
        steps.append(float(values[-1] - values[0]) / max(1, len(values) - 1))
    return steps[0], steps[1], float(values[0]) - sum(steps) / 2
