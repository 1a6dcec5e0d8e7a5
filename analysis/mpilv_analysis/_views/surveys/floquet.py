"""Resonance tongues and multipliers."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Patch

from mpilv_analysis._views import layouts, style
from mpilv_analysis._views.curves import is_numeric
from mpilv_analysis._views.legends import legend
from mpilv_analysis._views.surveys.shared import as_estimate, columns, require_results
from mpilv_analysis._views.view import View

# A value of `resonance`, its name, and how it is marked on a map and on a curve.
_TONGUES = ((1, "harmonic", "....", "s"), (2, "subharmonic", "////", "^"))


def _draw_tongues(
    figure: Figure, table: xr.Dataset, results: xr.Dataset, *, along: str | None = None
) -> None:
    estimate = as_estimate(table["spectral_radius"], "spectral radius")
    estimate["resonance"] = table["resonance"]
    for ax, part in layouts.numbers(figure, estimate, results, along=along):
        if mesh := layouts.map_on(ax):
            _hatch_tongues(ax, mesh, part)
        else:
            _mark_tongues(ax, part)


def _hatch_tongues(ax: Axes, mesh: QuadMesh, part: xr.Dataset) -> None:
    radius = part["value"].values
    mesh.set_cmap(style.DIVERGING)
    top = np.nanmax(radius, initial=1.1)
    mesh.set_norm(TwoSlopeNorm(1, 0, top))
    if mesh.colorbar:
        ticks = [0, 0.5, 1, (1 + top) / 2, top]
        mesh.colorbar.set_ticks(ticks, labels=[f"{tick:.3g}" for tick in ticks])
    ax.set_facecolor("#999999")  # The usual shade is too like a radius of 1.
    part = part.sortby([dim for dim in part["value"].dims if is_numeric(part[dim])])
    corners = np.asarray(mesh.get_coordinates())
    # Each cell's value at both its edges, so that outlines follow the cells.
    x, y = (np.repeat(edges, 2)[1:-1] for edges in (corners[0, :, 0], corners[:, 0, 1]))
    x, y = (edges + 1e-9 * np.ptp(edges) * np.arange(len(edges)) for edges in (x, y))
    handles = []
    for value, name, hatch, _ in _TONGUES:
        inside = np.equal(part["resonance"].values.T, value).repeat(2, 0).repeat(2, 1)
        if inside.any():
            ax.contourf(x, y, inside, [0.5, 1.5], colors="none", hatches=[hatch])
            if not inside.all():
                ax.contour(x, y, inside, [0.5], colors=style.INK, linewidths=0.6)
            handles.append(Patch(facecolor="none", edgecolor=style.INK, hatch=hatch, label=name))
    if handles:
        # Below the axis, since a tongue can lie anywhere on the map.
        ax.legend(handles=handles, ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.2))


def _mark_tongues(ax: Axes, part: xr.Dataset) -> None:
    """Unstable points are found again on the drawn curves, by their radius."""
    curves = [line for line in ax.get_lines() if line.get_label() != "_nolegend_"]
    points = np.concatenate(
        [np.asarray(line.get_xydata()) for line in curves] or [np.empty((0, 2))]
    )
    if len(points) > 40:
        for line in curves:
            line.set_marker("")
    for value, name, _, marker in _TONGUES:
        radii = part["value"].values[part["resonance"].values == value]
        if (chosen := points[np.isin(points[:, 1], radii)]).size:
            ax.plot(*chosen.T, marker, color=style.PALETTE[value - 1], label=name, linestyle="none")
    ax.axhline(1, color=style.INK, linestyle=":", linewidth=0.8)
    legend(ax)


def _draw_multipliers(figure: Figure, table: xr.Dataset, results: xr.Dataset) -> None:
    require_results(table["multiplier_real"])
    (ax,) = style.panels(figure, size=(4.2, 3.6))
    real, imaginary = (table[f"multiplier_{part}"].values.ravel() for part in ("real", "imag"))
    ax.add_patch(Circle((0, 0), 1, fill=False, color=style.INK, linestyle=":"))
    size = 4 if real.size < 500 else 0.6
    ax.plot(real, imaginary, "o", color=style.PALETTE[2], ms=size, mew=0, rasterized=size < 1)
    ax.set(xlabel="real part", ylabel="imaginary part")
    ax.set_aspect("equal", "datalim")


VIEWS = (
    View(
        "tongues",
        "The larger modulus of the Floquet multipliers. Above 1 the orbit is unstable: harmonic "
        "where the multiplier is positive, and subharmonic where it is negative.",
        columns("spectral_radius", "resonance"),
        _draw_tongues,
    ),
    View(
        "multipliers",
        "The multipliers of all points, and the unit circle.",
        columns("multiplier_real", "multiplier_imag"),
        _draw_multipliers,
    ),
)
