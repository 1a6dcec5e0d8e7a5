"""Trajectories."""

import xarray as xr
from matplotlib.figure import Figure

from mpilv.base.errors import InputError
from mpilv.estimates.datasets import sweep_axes
from mpilv_analysis._views import layouts, style
from mpilv_analysis._views.long_series import draw_path
from mpilv_analysis._views.surveys.shared import as_estimate, columns, facets, table_of
from mpilv_analysis._views.view import View

_densities = columns("density")


def _draw_densities(figure: Figure, table: xr.Dataset, results: xr.Dataset) -> None:
    for ax, _ in layouts.curves(figure, as_estimate(table["density"], "density"), "time"):
        ax.set_xlabel("time")


def _draw_orbit(figure: Figure, table: xr.Dataset, results: xr.Dataset) -> None:
    if table.sizes["species"] < 2:
        raise InputError("an orbit needs two species")
    for ax, part in facets(figure, table, "density", sweep_axes(results), (3.4, 3.0)):
        across, up = (part["density"].isel(species=n).dropna("time", how="all") for n in (0, 1))
        draw_path(ax, across, up, color=style.INK, linewidth=0.7)
        ax.plot(across[:1], up[:1], "o", color=style.INK)
        ax.set_xlabel(style.density_of(across["species"].item()))
        ax.set_ylabel(style.density_of(up["species"].item()))


def _late(results: xr.Dataset) -> xr.Dataset:
    table = table_of(results, "density")
    density = table["density"].where(table["status"] == "finished")
    end = table["time"].where(density.notnull(), 0).max("time")
    late = density.where(table["time"] >= end / 2).mean("time")
    return table.drop_dims("time").assign(late_density=late)


def _draw_late(
    figure: Figure, table: xr.Dataset, results: xr.Dataset, *, along: str | None = None
) -> None:
    estimate = as_estimate(table["late_density"], "late density")
    layouts.numbers(figure, estimate, results, along=along)


def _efficacy(results: xr.Dataset) -> xr.Dataset:
    if "efficacy_distribution" not in results:
        raise InputError("only the traits model has efficacies")
    return table_of(results, "efficacy_distribution")


def _draw_efficacy(figure: Figure, table: xr.Dataset, results: xr.Dataset) -> None:
    estimate = as_estimate(table["efficacy_distribution"], "probability density")
    layouts.curves(figure, estimate, "efficacy")


VIEWS = (
    View("densities", "The mean-field densities against time.", _densities, _draw_densities),
    View(
        "orbit", "The first two species against each other, from the dot.", _densities, _draw_orbit
    ),
    View("late-density", "The mean of the samples in the second half.", _late, _draw_late),
    View("efficacy", "The efficacies at the last time.", _efficacy, _draw_efficacy),
)
