"""How the views of lattice runs draw their estimates."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from mpilv.base.errors import InputError
from mpilv.estimates.counting import in_words
from mpilv.estimates.datasets import is_weighted, sweep_axes
from mpilv.estimates.points import over_sweep
from mpilv.estimates.runs import Point
from mpilv.estimates.tables import NoAnswer, Table
from mpilv_analysis._estimators import densities, extinction, thresholds
from mpilv_analysis._estimators.sweeps import swept_number
from mpilv_analysis._views import captions, layouts, style
from mpilv_analysis._views.legends import legend
from mpilv_analysis._views.view import options_for, passes_options_to


def draw_against(x: str, *, zero: bool = False, **settings: Any) -> Callable[..., None]:
    def draw(figure: Figure, table: xr.Dataset, results: xr.Dataset) -> None:
        for ax, _ in layouts.curves(figure, table, x):
            ax.set(**settings)
            if zero:
                ax.axhline(0, color=style.INK, linewidth=0.5, zorder=0)

    return draw


def draw_numbers(
    figure: Figure, table: xr.Dataset, results: xr.Dataset, *, along: str | None = None
) -> None:
    layouts.numbers(figure, table, results, along=along)


def draw_differences(
    figure: Figure, table: xr.Dataset, results: xr.Dataset, *, along: str | None = None
) -> None:
    for ax, _ in layouts.numbers(figure, table, results, along=along):
        if not layouts.map_on(ax):
            ax.axhline(0, color=style.INK, linewidth=0.5, zorder=0)
    paired = "paired, by common_random_numbers" if table.attrs["paired"] else "not paired"
    layouts.note(figure, f"The runs are {paired}.")


def draw_fit(
    figure: Figure, table: xr.Dataset, results: xr.Dataset, *, along: str | None = None
) -> None:
    for ax, part in layouts.numbers(figure, table, results, along=along):
        if part["quantity"].ndim == 0 and ax.get_ylabel() == captions.value_label(part):
            in_steps = part["quantity"].item() in ("period", "relaxation_time")
            ax.set_ylabel("steps" if in_steps else "density")


def draw_rare(
    figure: Figure, table: xr.Dataset, results: xr.Dataset, *, along: str | None = None
) -> None:
    """Numbers that weighted ensembles give over many decades are drawn by their logarithm."""
    value = table["value"]
    if not (is_weighted(results) and 0 < 30 * value.min() < value.max()):
        return draw_numbers(figure, table, results, along=along)
    for ax, _ in layouts.numbers(figure, table, results, along=along):
        if mesh := layouts.map_on(ax):
            mesh.set_norm("log")
        else:
            ax.set_yscale("log")


def draw_extinction_times(
    figure: Figure, table: xr.Dataset, results: xr.Dataset, *, along: str | None = None
) -> None:
    """Where every run died out the three means are one, and would hide each other."""
    value = table["value"]
    if is_weighted(results):
        return draw_rare(figure, table.isel(quantity=-1, drop=True), results, along=along)
    if "mean" in value["quantity"]:
        mean = value.sel(quantity="mean", drop=True)
        same = (abs(value - mean) <= 1e-9 * mean).all(mean.dims)
        hidden = same & value["quantity"].isin(["restricted_mean", "extrapolated_mean"])
        table = table.isel(quantity=~hidden.values)
    layouts.numbers(figure, table, results, along=along)


def draw_spectrum(
    figure: Figure, table: xr.Dataset, results: xr.Dataset, *, against: str = "period"
) -> None:
    if against not in ("period", "frequency"):
        raise InputError(f"--against must be period or frequency, not '{against}'")
    for ax, _ in layouts.curves(figure, table, against):
        ax.set_ylim(bottom=0)


def require_extinctions(results: xr.Dataset) -> None:
    def anyone(point: Point) -> Table:
        lost = np.isfinite(point.per_run("extinction_time", "species"))
        return Table({"lost": float(lost.any())})

    if not is_weighted(results) and not over_sweep(results, anyone)["lost"].max():
        raise NoAnswer(extinction.NOBODY)


def with_extinctions(draw: Callable[..., None]) -> Callable[..., None]:
    """The same drawing, refused where it would only show that nothing happened."""

    @functools.wraps(draw)
    def guarded(figure: Figure, table: xr.Dataset, results: xr.Dataset, **options: Any) -> None:
        require_extinctions(results)
        draw(figure, table, results, **options)

    return guarded


def _draw_crossings(
    figure: Figure, table: xr.Dataset, results: xr.Dataset, behind: Callable[[], xr.Dataset]
) -> None:
    """Mark crossings on the curves they came from; or, along a second sweep, join them."""
    layouts.require_numbers(table)
    along = table.attrs["name"]
    others = [axis for axis in sweep_axes(results) if axis in table.dims]
    if any(table.sizes[axis] > 4 for axis in others):
        for ax, _ in layouts.curves(figure, table, max(others, key=lambda a: table.sizes[a])):
            ax.set_ylabel(style.axis_label(along))
        return
    curves = swept_number(results, along).as_axis(behind())
    for ax, part in layouts.curves(figure, curves, along):
        here = table.sel({axis: part[axis] for axis in others})
        for value, low, high in zip(
            *(here[name].values.ravel() for name in ("value", "low", "high")), strict=True
        ):
            if np.isfinite(value):
                label = f"crossing at {value:z.4g}"
                ax.axvline(value, color=style.INK, linestyle=":", label=label)
                ax.axvspan(low, high, color=style.SHADE, linewidth=0, zorder=0)
        legend(ax)
    layouts.note(figure, "Shaded: the crossing's 95 % interval.")
    if in_words(curves) != in_words(table):
        layouts.note(figure, f"Over the whole sweep: {in_words(curves)}")


@passes_options_to(extinction.extinction_probability)
def draw_threshold(figure: Figure, table: xr.Dataset, results: xr.Dataset, **options: Any) -> None:
    _draw_crossings(
        figure, table, results, lambda: extinction.extinction_probability(results, **options)
    )


@passes_options_to(thresholds.density_crossing)
def draw_density_crossing(
    figure: Figure, table: xr.Dataset, results: xr.Dataset, **options: Any
) -> None:
    def late() -> xr.Dataset:
        two = thresholds.two_species(results, options.get("species"), options.get("other_species"))
        found = densities.late_density(results, **options_for(densities.late_density, options))
        return found.sel(species=list(two))

    _draw_crossings(figure, table, results, late)
