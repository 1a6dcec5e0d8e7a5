"""Panels that several papers need."""

from collections.abc import Iterable, Sequence
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

import mpilv_analysis as analysis

SNAPSHOT = (2.3, 2.45)


def draw_snapshots(
    panels: Sequence[Axes], results: xr.Dataset, times: Iterable[int], **options: Any
) -> None:
    for ax, time in zip(panels, times, strict=True):
        draw_lattice(ax, results, f"t = {time}", time=time, **options)


def draw_lattice(ax: Axes, results: xr.Dataset, title: str, **options: Any) -> None:
    analysis.plot_snapshot(results, ax, **options)
    ax.set(title=title, xticks=[], yticks=[], xlabel="", ylabel="")


def share_legend(panels: Sequence[Axes]) -> None:
    """The longest of the panels' legends goes above all of them, where it hides no curve."""
    legends = (ax.get_legend_handles_labels() for ax in panels)
    handles, labels = max(legends, key=lambda legend: len(legend[0]))
    for ax in panels:
        if legend := ax.get_legend():
            legend.remove()
    if handles:
        panels[0].figure.legend(handles, labels, loc="outside upper center", ncols=8, frameon=False)


def draw_solution(ax: Axes, density: xr.DataArray, x: str = "time", **look: Any) -> None:
    """One line for each species of something that has no error, such as a mean field."""
    for name in density["species"].values:
        dash = "--" if name == "prey" else "-"
        style = {"color": analysis.species_colour(name), "linestyle": dash, "label": name} | look
        ax.plot(density[x], density.sel(species=name), **style)


def draw_points(ax: Axes, x: Any, estimate: xr.Dataset, **look: Any) -> None:
    """An estimate with error bars, against values of `x` that are not among its labels."""
    ax.errorbar(x, estimate["value"], estimate["error"], marker="o", capsize=2, **look)
