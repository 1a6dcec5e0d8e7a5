"""The surveys of the `forced` model: resonance tongues, the route to chaos and the PDEs."""

from typing import Any

import xarray as xr
from common.command import main
from common.measured import Measured
from common.study import Paper, Rows, Study, part
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, TwoSlopeNorm

FORCING, RATIO, WAVENUMBER = "model.forcing", "model.period_ratio", "survey.wavenumber"
LABELS = {FORCING: "forcing κ₁", RATIO: "period ratio n", WAVENUMBER: "wavenumber k"}
CHAOTIC = 0.01  # the least Lyapunov exponent that counts


def draw_map(ax: Axes, values: xr.DataArray, up: str, label: str, **look: Any) -> None:
    grid = values.transpose(up, RATIO)
    ax.figure.colorbar(ax.pcolormesh(grid[RATIO], grid[up], grid, **look), ax=ax, label=label)
    ax.set(xlabel=LABELS[RATIO], ylabel=LABELS[up])


def first(values: xr.DataArray, holds: xr.DataArray) -> Measured:
    """The least of `values` where something holds."""
    return Measured(round(values.where(holds).min().item(), 4))


@part("tongues", "wavenumbers")
def tongues(study: Study, results: xr.Dataset, waves: xr.Dataset) -> Rows:
    waves = waves.sel({"model.diffusion.predator": 1})
    with study.figure("1-tongues", 2) as panels:
        for ax, found, up in zip(panels, (results, waves), (FORCING, WAVENUMBER), strict=True):
            radius = found["spectral_radius"].transpose(up, RATIO)
            draw_map(ax, radius, up, "spectral radius", cmap="RdBu_r", norm=TwoSlopeNorm(1, 0, 1.1))
            ax.contour(radius[RATIO], radius[up], radius, [1], colors="black", linewidths=0.7)
    unstable = results["spectral_radius"] > 1
    onset = unstable & (results[FORCING] == results[FORCING].where(unstable).min())
    yield "tip", Measured(round(results[RATIO].where(onset).mean().item(), 3))
    yield "least-unstable", first(results[FORCING], unstable)


@part("route-to-chaos")
def route_to_chaos(study: Study, results: xr.Dataset) -> Rows:
    forcing, exponents = results[FORCING], results["lyapunov_exponent"]
    with study.figure("2-route-to-chaos", 2) as (left, right):
        for start, colour in ((1, "#CC79A7"), (0, "black")):
            prey = results["samples"].sel(start=start, species="prey")
            left.plot(forcing, prey, ".", color=colour, markersize=0.6)
            right.plot(forcing, exponents.sel(start=start), ".", color=colour, markersize=2)
        left.set(xlabel=LABELS[FORCING], ylabel="prey density, once per period")
        right.axhline(0, color="grey", linestyle=":")
        right.set(xlabel=LABELS[FORCING], ylabel="Lyapunov exponent per period")
    for key, period in (("four-periods", 4), ("eight-periods", 8)):
        yield key, first(forcing, results["period"] == period)
    yield "chaos", first(forcing, exponents > CHAOTIC)


@part("structure-map", "chaos-map")
def structure_map(study: Study, line: xr.Dataset, uniform: xr.Dataset) -> Rows:
    exponents = uniform["lyapunov_exponent"].isel(start=0)
    with study.figure("3-structure-map", 2) as (left, right):
        around_zero = TwoSlopeNorm(0, -2, 0.5)
        draw_map(left, exponents, FORCING, "Lyapunov exponent", cmap="RdBu_r", norm=around_zero)
        contrast = line["contrast"].clip(min=1e-6)
        draw_map(right, contrast, FORCING, "late spread / mean", norm=LogNorm(1e-6, 3))
    points = {FORCING: line[FORCING], RATIO: line[RATIO]}
    chaotic = (exponents.sel(points, method="nearest") > CHAOTIC).assign_coords(points)
    for where, name in ((chaotic, "chaotic"), (~chaotic, "other")):
        yield f"{name}-points", Measured(int(where.sum()))
        yield f"{name}-structured", Measured(int(line["structured"].where(where).sum()))


@part("structure")
def structure(study: Study, plane: xr.Dataset) -> None:
    with study.figure("4-structure", 2, size=(3.7, 3)) as panels:
        for ax, forcing in zip(panels, plane[FORCING].values, strict=True):
            prey = plane["field"].sel({FORCING: forcing, "species": "prey"}).isel(snapshot=-1)
            ax.figure.colorbar(ax.imshow(prey, vmin=0, vmax=1.5), ax=ax, label="prey density")
            ax.set(title=f"κ₁ = {forcing}", xticks=[], yticks=[])


PAPER = Paper("forced", [tongues, route_to_chaos, structure_map, structure], {"CHAOTIC": CHAOTIC})

if __name__ == "__main__":
    main(PAPER, __doc__)
