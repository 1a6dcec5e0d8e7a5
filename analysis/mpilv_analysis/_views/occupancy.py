"""The figure of the share of runs that hold a species on each site."""

import textwrap

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from mpilv.base.errors import InputError
from mpilv.estimates.datasets import sweep_axes
from mpilv.estimates.points import points_of
from mpilv_analysis._views import captions, layouts
from mpilv_analysis._views.ground import Ground

_COLOURS = "YlGnBu"  # It begins pale, as empty sites are, and is nowhere like blocked ones.


def draw_occupancy(figure: Figure, table: xr.Dataset, results: xr.Dataset) -> None:
    layouts.require_numbers(table)
    if any(table.sizes[axis] < results.sizes[axis] for axis in "xy" if axis in results.dims):
        raise InputError("a map is drawn whole; --at chooses sites only for mpilv export")
    times = " or ".join(f"{time:.0f}" for time in np.unique(table["time"])[:4] if time >= 0)
    if "y" not in table.dims:
        layouts.curves(figure, table.rename(x="site"), "site")
        layouts.note(figure, f"At time {times}.")
        return
    axes = sweep_axes(results)
    size = Ground(next(points_of(results))).panel_size(3.6, 3.3)
    panels = layouts.facets(figure, table, [*axes, "species"], size)
    figure.set_layout_engine("compressed")
    limits = Normalize(0, float(table["value"].max()) or 1)
    scale = ScalarMappable(limits, matplotlib.colormaps[_COLOURS])
    notes: dict[str, None] = {}
    for ax, part in panels:
        ground = Ground(next(points_of(results.sel({axis: part[axis].item() for axis in axes}))))
        if ground.lattice.blocked_map:
            notes["Blocked sites are dark grey."] = None
        if ground.lattice.dilution:
            notes["A site that a run blocks at random counts as not held in it."] = None
        plane = part["value"]
        if "z" in plane.dims:
            plane = plane.sel(z=ground.z if len(ground.shape) == 3 else 0)
        shares = plane.values[tuple(slice(0, side, ground.stride) for side in ground.shape[:2])]
        ground.show(ax, ground.with_blocked(scale.to_rgba(shares)[..., :3]))
    label = textwrap.fill(captions.value_label(table), 30)
    figure.colorbar(scale, ax=[ax for ax, _ in panels], label=label, shrink=0.8)
    layouts.note(figure, " ".join([f"At time {times}.", *notes]))
