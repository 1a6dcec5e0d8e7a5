"""One realization's snapshots as pictures, over its landscape."""

import functools
import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from mpilv.base.errors import InputError
from mpilv.estimates.datasets import labels, require, sweep_axes
from mpilv.estimates.points import points_of
from mpilv_analysis._estimators.occupancy import numbers_in_snapshots
from mpilv_analysis._views import style
from mpilv_analysis._views.ground import MOST_PIXELS, Ground

MOST_TIMES = 6
_SHARED_NAMES = ("realization", "time")  # A table of snapshots has axes of these names.


class Frames:
    """One realization's snapshots, as pictures.

    Three dimensions are cut through the middle of the z that are selected.
    One dimension is one picture of all times.
    """

    def __init__(self, results: xr.Dataset, realization: int | None) -> None:
        require(results, "snapshots")
        if any(results.sizes[axis] > 1 for axis in sweep_axes(results)):
            axes = ", ".join(sweep_axes(results))
            raise InputError(f"choose one point of {axes}, with --at KEY=VALUE or .sel")
        point = next(points_of(results))
        self.results = results = point.results
        self.job = point.job_point
        self.shape = tuple(self.job.lattice.shape)
        self.species = list(self.job.model.species_names)
        self.numbers = numbers_in_snapshots(results, self.species)
        self.realization = chosen_realization(results, realization)
        self.ground = Ground(point)
        self.stride = self.ground.stride
        stored = snapshots_of(results, self.realization)
        plane: dict[str, Any] = {dim: 0 for dim in "yz" if dim in stored.dims}
        plane |= {d: slice(0, side, self.stride) for d, side in zip("xy", self.shape, strict=False)}
        if len(self.shape) == 3 and "z" in stored.dims:
            plane["z"] = labels(results, "z").tolist().index(self.ground.z)
        self.states = self._taken(stored.isel(plane).transpose("snapshot_time", ...))
        self.times = self.states["snapshot_time"].values
        if not len(self.times):
            raise InputError(
                f"realization {self.realization} has no snapshot at those times; if it is "
                "unfinished or had stopped, choose another with --realization"
            )

    def _taken(self, states: xr.DataArray) -> xr.DataArray:
        """Those in which an open site has a value. They show which sites a run has blocked."""
        if self.job.lattice.dilution:
            taken = np.array([frame.notnull().any() for frame in states], bool)
            for frame in states[taken][:1]:
                self.ground.blocked = frame.isnull().all(set(frame.dims) - {"x", "y"}).values
        else:
            place = np.unravel_index(self.ground.blocked.argmin(), self.ground.sides)
            one = states.isel(dict(zip("xy", place, strict=False))).notnull()
            taken = one.any(set(one.dims) - {"snapshot_time"}).values
        return states[taken]

    def between(self, start: float | None, stop: float | None) -> np.ndarray:
        last = math.inf if stop is None else stop
        times = self.times[(self.times >= (start or 0)) & (self.times <= last)]
        if not len(times):
            span = f"{self.times[0]} to {self.times[-1]}"
            raise InputError(f"no snapshot lies in that window; they were taken from {span}")
        return times

    def picture(self, time: np.ndarray | int) -> np.ndarray:
        values = np.nan_to_num(self.states.sel(snapshot_time=time).values)
        if "species" not in self.states.dims:
            picture = np.broadcast_to(self._empty, (*values.shape, 3)).copy()
            for name, number in zip(self.species, self.numbers, strict=True):
                picture[values == number] = to_rgb(style.species_colour(name, self.species))
            return picture
        names = labels(self.results, "species")
        inks = np.array([to_rgb(style.species_colour(name, self.species)) for name in names])
        total = values.sum(axis=-1, keepdims=True)
        depth = np.sqrt(np.minimum(total / self._fullest, 1))
        return self._empty - depth * (self._empty - values @ inks / np.maximum(total, 1))

    @functools.cached_property
    def _empty(self) -> np.ndarray:
        return self.ground.colours(tinted=True)

    @functools.cached_property
    def _fullest(self) -> float:
        """The occupation that gets full colour, the same for all times."""
        some = self.states.sel(snapshot_time=spread_over(self.times, MOST_TIMES))
        return max(1.0, float(some.sum("species").quantile(0.99)))

    def show(self, ax: Axes, time: np.ndarray | int) -> Any:
        ground, times = self.ground, None
        if len(self.shape) == 1:
            times = spread_over(np.atleast_1d(time), MOST_PIXELS)
            x = np.arange(ground.sides[0]) * self.stride
            image: Any = ax.pcolormesh(x, times, self.picture(times), rasterized=True)
            ax.set(
                xlabel="site" if ground.lattice.network else "x", ylabel=style.axis_label("time")
            )
            ax.yaxis.set_inverted(True)
            ground.frame(ax)
        else:
            image = ground.show(ax, self.picture(time))
            ax.set_title(f"time {time}")
        if "region_counts" in self.results or self.job.uses_classes:
            ground.outline(ax, times)
        return image


def spread_over(times: np.ndarray, most: int) -> np.ndarray:
    return times[np.unique(np.linspace(0, len(times) - 1, most).round().astype(int))]


def snapshots_of(results: xr.Dataset, realization: int) -> xr.DataArray:
    """With a rising axis of times. Of pooled files, the first that has this realization."""
    stored = results["snapshots"]
    if "realization" in stored.dims:  # `xarray.concat` gave every run its file's snapshots.
        stored = stored.isel(realization=(labels(results, "realization") == realization).argmax())
    if "snapshot_realization" in stored.dims:
        stored = stored.sel(snapshot_realization=realization)
    if "snapshot_time" not in stored.dims:
        stored = stored.expand_dims("snapshot_time")
    if not stored.indexes["snapshot_time"].is_monotonic_increasing:
        stored = stored.sortby("snapshot_time")
    unused = [name for name, coord in stored.coords.items() if not coord.ndim]
    return stored.drop_vars([name for name in unused if str(name).endswith(_SHARED_NAMES)])


def chosen_realization(results: xr.Dataset, realization: int | None) -> int:
    """`realization`, or else the first with snapshots that is finished at the most points."""
    kept = [int(number) for number in labels(results, "snapshot_realization")]
    if realization is None and len(labels(results, "realization")) == 1:
        realization = int(labels(results, "realization")[0])
    if realization is None:
        done = (results["status"] > 0).sum(sweep_axes(results)).values
        finished = dict(zip(labels(results, "realization"), np.atleast_1d(done), strict=True))
        return max(kept, key=lambda number: finished.get(number, -1))
    if realization not in kept:
        raise InputError(
            f"realization {realization} has no snapshots, only {', '.join(map(str, kept[:10]))}; "
            "add it to realizations in the [record] key 'snapshots'"
        )
    return realization
