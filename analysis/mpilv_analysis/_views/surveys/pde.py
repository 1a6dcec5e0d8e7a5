"""Where spatial structure lasts, and what it looks like."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpilv.base.errors import InputError
from mpilv.estimates.datasets import sweep_axes
from mpilv_analysis._views import layouts, style
from mpilv_analysis._views.legends import legend
from mpilv_analysis._views.long_series import draw_band, draw_curve
from mpilv_analysis._views.surveys.shared import as_estimate, columns, facets, one_species, table_of
from mpilv_analysis._views.view import View

_series = columns("time", "mean_density", "spread", "least_density")
_ROUNDING = 1e-16


def _draw_structure(
    figure: Figure, table: xr.Dataset, results: xr.Dataset, *, along: str | None = None
) -> None:
    estimate = as_estimate(table["contrast"], "late contrast (spread / mean)")
    estimate["structured"] = table["structured"]
    for ax, part in layouts.numbers(figure, estimate, results, along=along):
        if mesh := layouts.map_on(ax):
            part = part.sortby([d for d in part["value"].dims if part[d].dtype.kind in "iuf"])
            corners = np.asarray(mesh.get_coordinates())
            centres = (corners[1:, 1:] + corners[:-1, :-1]) / 2
            lasting = centres[part["structured"].values.T == 1]
            ax.plot(*lasting.T, "o", color="white", mec=style.INK, mew=0.4, ms=3)
    if layouts.map_on(figure.axes[0]):
        layouts.note(figure, "Dots mark the points where structure lasts.")
    if poorly_resolved := int((table["unresolved"] > 0).sum()):
        layouts.note(
            figure, f"At {poorly_resolved} points some fronts were too steep for the grid."
        )


def _by_species(part: xr.Dataset) -> list[tuple[xr.Dataset, dict[str, Any]]]:
    names = style.all_species(part)
    return [
        (
            part.sel(species=name),
            {
                "color": style.species_colour(name, names),
                "label": style.label_text("species", name),
            },
        )
        for name in names
    ]


def _draw_densities(figure: Figure, table: xr.Dataset, results: xr.Dataset) -> None:
    for ax, part in facets(figure, table, "time", sweep_axes(results)):
        for one, look in _by_species(part):
            mean, spread = one["mean_density"], one["spread"]
            draw_curve(ax, one["time"], mean, **look)
            band = np.maximum(mean - spread, one["least_density"]), mean + spread
            draw_band(ax, one["time"], *band, color=look["color"], alpha=0.25)
        ax.set(xlabel="time", ylabel="density")
        legend(ax)


def _draw_spread(figure: Figure, table: xr.Dataset, results: xr.Dataset) -> None:
    for ax, part in facets(figure, table, "time", sweep_axes(results)):
        for one, look in _by_species(part):
            draw_curve(
                ax, one["time"], np.maximum(one["spread"] / one["mean_density"], _ROUNDING), **look
            )
        ax.set(xlabel="time", ylabel="spread / mean", ylim=(_ROUNDING / 2, 100), yscale="log")
        legend(ax)


def _spectra(results: xr.Dataset) -> xr.Dataset:
    if "power" not in results:
        raise InputError("no spectrum was recorded; set survey.spectra = 1")
    return table_of(results, "spectrum_time", "wavenumber", "power")


def _draw_spectra(figure: Figure, table: xr.Dataset, results: xr.Dataset) -> None:
    for ax, part in facets(figure, table, "spectrum_time", sweep_axes(results)):
        last = max(0, int(part["spectrum_time"].notnull().sum()) - 1)
        part = part.isel(spectrum=last, waves=slice(1, None))
        for one, look in _by_species(part):
            ax.plot(one["wavenumber"], one["power"].where(one["power"] > 0), **look)
        ax.set(xlabel="wavenumber", ylabel=f"power at t = {part['spectrum_time'].item():.5g}")
        if (part["power"] > 0).any():
            ax.set(xscale="log", yscale="log")
        legend(ax)


def _snapshots(results: xr.Dataset) -> xr.Dataset:
    if "field" not in results:
        raise InputError("no snapshot was recorded; set survey.snapshots = 1")
    # The fields stay on disk: a figure reads only those it shows.
    return table_of(results, "snapshot_time", "cell").assign(field=results["field"])


def _draw_snapshots(
    figure: Figure, table: xr.Dataset, results: xr.Dataset, *, species: str | None = None
) -> None:
    axes, shown = sweep_axes(results), one_species(table, species)
    if "y" not in table.dims:
        for ax, part in facets(figure, table, "snapshot_time", axes):
            _draw_line(figure, ax, part.dropna("snapshot", subset=["snapshot_time"]), shown)
    else:
        count = table.sizes["snapshot"]
        table = table.isel(snapshot=np.unique(np.linspace(count - 1, 0, 3).round().astype(int)))
        for ax, part in facets(figure, table, "snapshot_time", [*axes, "snapshot"], (3.6, 3.0)):
            _draw_plane(figure, ax, part.load(), shown)
            time = {"t": float(f"{part['snapshot_time'].item():.5g}")}
            ax.set_title(style.title({axis: part[axis].item() for axis in axes} | time))


def _draw_line(figure: Figure, ax: Axes, part: xr.Dataset, species: str) -> None:
    """Many snapshots make a picture of space and time; of a few, the last is drawn."""
    part = part.load().dropna("x", how="all", subset=["field"])
    places = part["x"] * part["cell"]
    ax.set_xlabel("x")
    if part.sizes["snapshot"] >= 10:
        field = part["field"].sel(species=species)
        mesh = ax.pcolormesh(places, part["snapshot_time"], field, rasterized=True, vmin=0)
        figure.colorbar(mesh, ax=ax, label=style.density_of(species))
        ax.set_ylabel("time")
    elif part.sizes["snapshot"]:
        for one, look in _by_species(part.isel(snapshot=-1)):
            ax.plot(places, one["field"], **look)
        ax.set(ylabel=f"density at t = {part['snapshot_time'][-1].item():.5g}", ylim=(0, None))
        legend(ax)


def _draw_plane(figure: Figure, ax: Axes, part: xr.Dataset, species: str) -> None:
    field = part["field"].sel(species=species).dropna("x", how="all").dropna("y", how="all")
    if field.size:
        width, height = (side * part["cell"].item() for side in field.shape)
        # From 0, so that rounding errors in a uniform field do not look like structure.
        image = ax.imshow(field.T, origin="lower", extent=(0, width, 0, height), vmin=0)
        figure.colorbar(image, ax=ax, label=style.density_of(species))
    ax.set(xlabel="x", ylabel="y")


VIEWS = (
    View(
        "structure",
        "Whether spatial structure lasts: the largest spread over mean in the run's last tenth.",
        columns("contrast", "structured", "unresolved"),
        _draw_structure,
    ),
    View(
        "densities",
        "The mean over space at each sample, with the standard deviation as a band.",
        _series,
        _draw_densities,
    ),
    View("spread", "The standard deviation over space, over the mean.", _series, _draw_spread),
    View("spectrum", "The last spatial power spectrum.", _spectra, _draw_spectra),
    View("snapshots", "The density in space.", _snapshots, _draw_snapshots),
)
