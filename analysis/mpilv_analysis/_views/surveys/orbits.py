"""Bifurcation diagrams, periods and Lyapunov exponents."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap, TwoSlopeNorm
from matplotlib.figure import Figure

from mpilv.estimates.datasets import sweep_axes
from mpilv_analysis._estimators.sweeps import swept_number
from mpilv_analysis._views import layouts, style
from mpilv_analysis._views.curves import is_numeric
from mpilv_analysis._views.surveys.shared import as_estimate, columns, facets, one_species
from mpilv_analysis._views.view import View

_PERIOD_CLASSES = {0: "none", 1: "1", 2: "2", 3: "3", 4: "4", 5: "5 to 8", 9: "over 8"}
_MOST_NAMED_STARTS = 5


def _draw_bifurcations(
    figure: Figure,
    table: xr.Dataset,
    results: xr.Dataset,
    *,
    along: str | None = None,
    species: str | None = None,
) -> None:
    species, axes = one_species(table, species), sweep_axes(results)
    numeric = [axis for axis in axes if is_numeric(table[axis]) and table.sizes[axis] > 1]
    longest = max(numeric, key=lambda axis: table.sizes[axis], default=None)
    if along:
        number = swept_number(results, along)
        table, along = number.as_axis(table), number.name
        others = [axis for axis in axes if axis != number.dim]
    else:
        along, others = longest, [axis for axis in axes if axis != longest]
    for ax, part in facets(figure, table, "samples", others, (5.2, 3.4)):
        up = part["samples"].sel(species=species)
        if along is None:
            across = part["samples"].drop_sel(species=species).squeeze("species")
            ax.set_xlabel(f"{across['species'].item()} density at whole periods")
            ax.set(xscale="log", xlim=_limits(across))
        else:
            across = part[along].broadcast_like(up).transpose(*up.dims)
            ax.set_xlabel(style.axis_label(along))
        _scatter_by_start(ax, across, up)
        ax.set_ylabel(f"{species} density at whole periods")


def _limits(densities: xr.DataArray) -> tuple[float, float]:
    """With room around them, so that the rounding errors of one point do not fill the panel."""
    positive = densities.values[densities.values > 0]
    return (positive.min() / 1.5, positive.max() * 1.5) if positive.size else (0.1, 1)


def _scatter_by_start(ax: Axes, across: xr.DataArray, up: xr.DataArray) -> None:
    """The first start goes on top, so the others show only where they find another attractor."""
    starts = up["start"].values
    size = 3 if up.size < 2000 else 1
    colours = (style.INK, *style.PALETTE[3:])
    for place, start in enumerate(starts):
        x, y = (values.isel(start=place).values.ravel() for values in (across, up))
        (dots,) = ax.plot(x, y, "o", ms=size, mew=0, rasterized=size == 1, label=f"start {start}")
        dots.set(color=colours[place % len(colours)], zorder=3 - place / len(starts))
    ax.set(yscale="log", ylim=_limits(up))
    if 1 < len(starts) <= _MOST_NAMED_STARTS:
        ax.legend(fontsize="small", markerscale=4 / size)


def _draw_exponents(
    figure: Figure, table: xr.Dataset, results: xr.Dataset, *, along: str | None = None
) -> None:
    estimate = as_estimate(table["lyapunov_exponent"], "Lyapunov exponent per period")
    exponents = estimate["value"].values
    low, high = np.nanmin(exponents, initial=-0.01), np.nanmax(exponents, initial=0.01)
    for ax, _ in layouts.numbers(figure, estimate, results, along=along):
        if mesh := layouts.map_on(ax):
            mesh.set_cmap(style.DIVERGING)
            mesh.set_norm(TwoSlopeNorm(0, low, high))
            ax.set_facecolor("#999999")
        else:
            _thin_markers(ax)
            ax.axhline(0, color=style.INK, linestyle=":", linewidth=0.8)


def _thin_markers(ax: Axes) -> None:
    for line in ax.get_lines():
        if np.size(line.get_xdata()) > 40:
            line.set_marker("")


def _draw_periods(
    figure: Figure, table: xr.Dataset, results: xr.Dataset, *, along: str | None = None
) -> None:
    estimate = as_estimate(table["period"], "period of the orbit")
    for ax, _ in layouts.numbers(figure, estimate, results, along=along):
        if (mesh := layouts.map_on(ax)) and mesh.colorbar:
            edges = np.array([*_PERIOD_CLASSES, 1e9]) - 0.5
            shades = colormaps[style.SEQUENTIAL](np.linspace(1, 0.2, len(_PERIOD_CLASSES) - 1))
            mesh.set_cmap(ListedColormap([(0, 0, 0, 1), *shades]))
            mesh.set_norm(BoundaryNorm(edges, len(_PERIOD_CLASSES)))
            mesh.colorbar.set_ticks(
                (edges[1:] + edges[:-1]) / 2, labels=[*_PERIOD_CLASSES.values()]
            )
            mesh.colorbar.minorticks_off()
        else:
            for line in ax.get_lines():
                line.set_linestyle("none")
            ax.set_yscale("symlog", base=2, linthresh=1, linscale=0.5)
            ax.yaxis.set_major_formatter(lambda period, _: f"{period:g}" if period else "none")
            ax.set_ylim(-0.3, 1.3 * np.nanmax(estimate["value"].values, initial=2))


def _draw_means(
    figure: Figure, table: xr.Dataset, results: xr.Dataset, *, along: str | None = None
) -> None:
    estimate = as_estimate(table["mean_density"], "mean density")
    for ax, _ in layouts.numbers(figure, estimate, results, along=along):
        _thin_markers(ax)


VIEWS = (
    View(
        "bifurcations",
        "The density once per period of the forcing, after the transient. A later start shows "
        "only where it differs from the first.",
        columns("samples"),
        _draw_bifurcations,
    ),
    View(
        "lyapunov",
        "The largest Lyapunov exponent, which is positive for chaos.",
        columns("lyapunov_exponent"),
        _draw_exponents,
    ),
    View("period", "The period, in periods of the forcing.", columns("period"), _draw_periods),
    View("late-density", "The densities averaged over time.", columns("mean_density"), _draw_means),
)
