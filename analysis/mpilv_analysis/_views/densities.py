"""Figures of the densities: over time under the capacity, in phase space, and across a border."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpilv.base.errors import InputError
from mpilv.estimates.counting import TALLIES
from mpilv.estimates.datasets import labels, require, sweep_axes
from mpilv.estimates.means import mean_of
from mpilv.estimates.points import over_sweep
from mpilv.estimates.runs import Point
from mpilv.estimates.tables import Table
from mpilv_analysis._estimators.densities import density
from mpilv_analysis._estimators.thresholds import two_species
from mpilv_analysis._views import captions, layouts, legends, style
from mpilv_analysis._views.curves import axes_or_new, is_log_spaced, pieces
from mpilv_analysis._views.legends import legend
from mpilv_analysis._views.long_series import draw_path, visible
from mpilv_analysis._views.view import passes_options_to

WIDE = (7.0, 2.7)


def _mean_capacity(point: Point) -> Table:
    times = point.labels("time")
    if "realization" in point.results["capacity"].dims:
        blocks = (block.read("capacity", "time") for block in point.blocks(len(times)))
        values = mean_of(blocks, None).value
    else:
        values = point.constant("capacity", "time")
    return Table({"capacity": values}, {"time": times})


def shade_capacity(results: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Shade the densities above K(t) at one sweep point. Draw the curves first.

    Random seasons show as their mean, unless one realization is selected.

    Args:
        results: The dataset from `mpilv.open`, or a selection from it.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes that were drawn on.

    Raises:
        InputError: If the results hold no capacity, or several sweep points.

    Example:
        >>> import mpilv, mpilv_analysis
        >>> job = {"seed": 1, "realizations": 8, "steps": 300, "model": {"kind": "seasonal"}}
        >>> results = mpilv.open(mpilv.run(job, "seasons.h5", quiet=True))
        >>> ax = mpilv_analysis.plot(mpilv_analysis.density(results))
        >>> mpilv_analysis.shade_capacity(results, ax).get_legend_handles_labels()[1]
        ['predator', 'prey', 'above the capacity']
    """
    require(results, "capacity")
    capacity = over_sweep(results, _mean_capacity)["capacity"]
    if capacity.size != capacity.sizes["time"]:
        raise InputError(f"select one point of {', '.join(sweep_axes(results))} first")
    ax = axes_or_new(ax)
    _shade(ax, capacity.squeeze(sweep_axes(results)), results)
    legend(ax)
    return ax


def _shade(ax: Axes, capacity: xr.DataArray, results: xr.Dataset) -> None:
    capacity = capacity.dropna("time")
    if not capacity.size:
        return
    times, levels, top = capacity["time"].values, capacity.values, ax.get_ylim()[1]
    look: dict[str, Any] = {"step": "post", "color": style.SHADE, "linewidth": 0, "zorder": 0}
    # Only the switches are drawn, which keeps vector files small.
    keep = np.append(True, np.diff(levels) != 0)
    keep[-1] = True
    shown = np.flatnonzero(keep)[visible(times[keep], levels[keep])]
    times, levels, limits = times[shown], levels[shown], ax.get_xlim()
    if levels.min() < 1.5 * top:
        top = max(top, 1.1 * levels.min())
        several = results["capacity"].sizes.get("realization", 1) > 1
        label = "above the mean capacity" if several else "above the capacity"
        ax.fill_between(times, np.minimum(levels, top), top, label=label, **look)
    elif np.ptp(levels):
        low = levels < (levels.min() + levels.max()) / 2
        ax.fill_between(times, 0, top * low, label="low capacity", **look)
    ax.set_ylim(0, top)
    if ax.lines:
        ax.set_xlim(limits)


@passes_options_to(density)
def density_table(results: xr.Dataset, *, mean_field: bool = False, **options: Any) -> xr.Dataset:
    table = density(results, **options)
    if "capacity" in results and "time" in results["capacity"].dims:
        table["capacity"] = over_sweep(results, _mean_capacity)["capacity"].reindex_like(table)
    if mean_field:
        from mpilv_analysis._solvers import meanfield  # Its integrators are slow to import.

        if "region" in options:
            raise InputError("the mean field has no regions; leave out --region or --mean-field")
        table["mean_field"] = meanfield.for_results(results).reindex_like(table)
    return table


def regions_table(
    results: xr.Dataset,
    *,
    start: float = 0,
    stop: float | None = None,
    survivors: bool | str = False,
    empty: bool = False,
) -> xr.Dataset:
    sites = results["region_sites"]
    sites = sites.max([dim for dim in sites.dims if dim != "region"])
    names = [str(name) for name in labels(results, "region")[np.atleast_1d(sites.values) > 0]]
    if not names:
        raise InputError("the regions have no sites")
    parts = [
        density(results, start=start, stop=stop, region=name, survivors=survivors, empty=empty)
        for name in names
    ]
    table = xr.concat(
        parts,
        xr.DataArray(names, dims="region"),
        join="outer",
        fill_value=dict.fromkeys(["runs", *TALLIES], 0),
    )
    return table.transpose(*sweep_axes(results), ...)


def draw_densities(figure: Figure, table: xr.Dataset, results: xr.Dataset) -> None:
    for ax, part in layouts.curves(figure, table, "time", WIDE):
        highest = float(np.nan_to_num(part["value"].max()))
        # A mean field without a capacity may grow far beyond the lattice's densities.
        ax.set_ylim(0, min(ax.get_ylim()[1], 4 * highest) or 1)
        if is_log_spaced(part["time"].values):  # Such samples would miss most seasons.
            ax.set_xscale("log")
        elif "capacity" in part and part["capacity"].ndim == 1:
            _shade(ax, part["capacity"], results)
            legend(ax)
    legends.share(figure)


def draw_profile(figure: Figure, table: xr.Dataset, results: xr.Dataset) -> None:
    for ax, part in layouts.curves(figure, table, "distance"):
        if part["border"].size == 1 and np.isfinite(border := part["border"].item()):
            ax.axvspan(0, border, color=style.SHADE, linewidth=0, zorder=0, label="habitat")
            legend(ax)
    legends.share(figure)


def plot_orbit(
    densities: xr.Dataset,
    ax: Axes | None = None,
    *,
    species: str | None = None,
    other_species: str | None = None,
) -> Axes:
    """Draw densities in phase space. A dot marks each orbit's start, and bars some of its errors.

    Args:
        densities: A result of `density`.
        ax: The axes to draw on; by default those of a new figure.
        species: The one across; by default the first.
        other_species: The one upwards; by default the next.

    Returns:
        The axes that were drawn on.

    Raises:
        InputError: If there are not two such species.

    Example:
        >>> import mpilv, mpilv_analysis
        >>> job = {"seed": 1, "realizations": 8, "steps": 300, "model": {"kind": "seasonal"}}
        >>> results = mpilv.open(mpilv.run(job, "seasons.h5", quiet=True))
        >>> ax = mpilv_analysis.plot_orbit(mpilv_analysis.density(results), species="prey")
        >>> ax.figure.savefig("orbit.png")
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('density of prey', 'density of predator')
    """
    names = two_species(densities, species, other_species)
    ax = axes_or_new(ax)
    dims = [str(dim) for dim in densities["value"].dims if dim not in ("time", "species")]
    for number, (_, orbit) in enumerate(pieces(densities, dims)):
        orbit = orbit.sel(species=list(names)).transpose("species", "time")
        orbit = orbit.dropna("time", subset=["value"])
        (x, y), errors = orbit["value"].values, orbit["error"].values
        colour = style.OTHER_COLOURS[number % len(style.OTHER_COLOURS)]
        label = style.title({dim: orbit[dim].item() for dim in dims})
        draw_path(ax, x, y, color=colour, linewidth=0.8, label=label)
        ax.plot(x[:1], y[:1], "o", color=colour)
        some = slice(None, None, len(x) // 30 + 1)
        bars = errors[1, some], errors[0, some]
        ax.errorbar(x[some], y[some], *bars, fmt="none", color=colour, alpha=0.4, elinewidth=0.8)
        if "mean_field" in orbit:
            # The turns of a limit cycle fill each other's gaps, so dashes alone would not tell.
            look: dict[str, Any] = {"color": colour if dims else style.THEORY, "linewidth": 0.7}
            draw_path(ax, *orbit["mean_field"].values, linestyle="--", label="mean field", **look)
    ax.set_xlabel(style.density_of(names[0]))
    ax.set_ylabel(style.density_of(names[1]))
    captions.say_who_counts(ax, densities.sel(species=list(names)))
    legend(ax)
    return ax


@passes_options_to(plot_orbit)
def draw_orbit(figure: Figure, table: xr.Dataset, results: xr.Dataset, **options: Any) -> None:
    layouts.require_numbers(table)
    swept = [axis for axis in sweep_axes(results) if axis in table.dims]
    for ax, part in layouts.facets(figure, table, swept, (3.6, 3.2)):
        plot_orbit(part, ax, **options)
