"""The surveys of the `forced` model: resonance tongues, the route to chaos and the PDEs."""

from collections.abc import Iterator
from typing import Any

import xarray as xr
from common.claims import Claim, Measured, aside, equals
from common.command import main
from common.study import Study
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, TwoSlopeNorm

FORCING, RATIO, WAVENUMBER = "model.forcing", "model.period_ratio", "survey.wavenumber"
LABELS = {FORCING: "forcing κ₁", RATIO: "period ratio n", WAVENUMBER: "wavenumber k"}


def draw_map(ax: Axes, values: xr.DataArray, up: str, label: str, **look: Any) -> None:
    grid = values.transpose(up, RATIO)
    ax.figure.colorbar(ax.pcolormesh(grid[RATIO], grid[up], grid, **look), ax=ax, label=label)
    ax.set(xlabel=LABELS[RATIO], ylabel=LABELS[up])


def first(values: xr.DataArray, holds: xr.DataArray) -> Measured:
    """The least of `values` where something holds."""
    return Measured(round(values.where(holds).min().item(), 4))


def tongues(study: Study) -> Iterator[Claim]:
    results = study.results("tongues")
    waves = study.results("wavenumbers").sel({"model.diffusion.predator": 1})
    caption = (
        "Floquet multipliers of the equilibrium: uniform (left), and of waves. Red is unstable."
    )
    with study.figure("1-tongues", caption, 2) as panels:
        for ax, found, up in zip(panels, (results, waves), (FORCING, WAVENUMBER), strict=True):
            radius = found["spectral_radius"].transpose(up, RATIO)
            draw_map(ax, radius, up, "spectral radius", cmap="RdBu_r", norm=TwoSlopeNorm(1, 0, 1.1))
            ax.contour(radius[RATIO], radius[up], radius, [1], colors="black", linewidths=0.7)
    unstable = results["spectral_radius"] > 1
    onset = unstable & (results[FORCING] == results[FORCING].where(unstable).min())
    tip = Measured(round(results[RATIO].where(onset).mean().item(), 3))
    yield equals(
        "Period ratio at the tongue's tip, by the theory of parametric resonance", "0.5", tip
    )
    yield aside("… least forcing that is unstable", first(results[FORCING], unstable))


def route_to_chaos(study: Study) -> Iterator[Claim]:
    results = study.results("route-to-chaos")
    forcing, exponents = results[FORCING], results["lyapunov_exponent"]
    caption = "The route to chaos at n = 0.7, from two starts."
    with study.figure("2-route-to-chaos", caption, 2) as (left, right):
        for start, colour in ((1, "#CC79A7"), (0, "black")):
            prey = results["samples"].sel(start=start, species="prey")
            left.plot(forcing, prey, ".", color=colour, markersize=0.6)
            right.plot(forcing, exponents.sel(start=start), ".", color=colour, markersize=2)
        left.set(xlabel=LABELS[FORCING], ylabel="prey density, once per period")
        right.axhline(0, color="grey", linestyle=":")
        right.set(xlabel=LABELS[FORCING], ylabel="Lyapunov exponent per period")
    for period in (4, 8):
        subject = f"Least forcing with an orbit of {period} periods, at n = 0.7"
        yield aside(subject, first(forcing, results["period"] == period))
    yield aside("… with chaos (exponent above 0.01)", first(forcing, exponents > 0.01))


def structure(study: Study) -> Iterator[Claim]:
    line, plane = study.results("structure-map"), study.results("structure")
    exponents = study.results("chaos-map")["lyapunov_exponent"].isel(start=0)
    caption = (
        "Where the uniform dynamics is chaotic (red), and where structure lasts in one dimension."
    )
    with study.figure("3-structure-map", caption, 2) as (left, right):
        draw_map(
            left,
            exponents,
            FORCING,
            "Lyapunov exponent",
            cmap="RdBu_r",
            norm=TwoSlopeNorm(0, -2, 0.5),
        )
        contrast = line["contrast"].clip(min=1e-6)
        draw_map(right, contrast, FORCING, "late spread / mean", norm=LogNorm(1e-6, 3))
    end = plane["snapshot_time"].max().item()
    caption = f"The prey in two dimensions, at n = 0.7 and t = {end:,.0f}."
    with study.figure("4-structure", caption, 2, size=(3.7, 3)) as panels:
        for ax, forcing in zip(panels, plane[FORCING].values, strict=True):
            prey = plane["field"].sel({FORCING: forcing, "species": "prey"}).isel(snapshot=-1)
            ax.figure.colorbar(ax.imshow(prey, vmin=0, vmax=1.5), ax=ax, label="prey density")
            ax.set(title=f"κ₁ = {forcing}", xticks=[], yticks=[])
    chaotic = exponents.sel({FORCING: line[FORCING], RATIO: line[RATIO]}, method="nearest") > 0.01
    chaotic = chaotic.assign_coords({FORCING: line[FORCING], RATIO: line[RATIO]})
    for where, name in ((chaotic, "chaotic"), (~chaotic, "other")):
        share = 100 * line["structured"].where(where).mean().item()
        subject = f"Share of the {int(where.sum())} {name} points at which structure lasts, in %"
        yield aside(subject, Measured(round(share, 1)))


if __name__ == "__main__":
    main("forced", __doc__, [tongues, route_to_chaos, structure])
