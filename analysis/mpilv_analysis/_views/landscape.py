"""The view of a job's maps alone, from results or from a job that has not been run."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from mpilv.base.errors import InputError
from mpilv.base.rows import blocks, rows_per_block
from mpilv.estimates.datasets import sweep_axes
from mpilv.estimates.points import points_of
from mpilv_analysis._views import layouts, style
from mpilv_analysis._views.ground import Ground

_RATE_COLOURS = "YlOrRd"  # None of them is like that of blocked sites.


def without_results(job: Any, path: Path) -> xr.Dataset:
    """What this view needs of the results that the `ExpandedJob` from `path` would give."""
    if job.kind != "ensemble":
        raise InputError(f"{path} is a survey, which has no lattice to show")
    shape = [*map(len, job.axes.values()), 1]
    attrs = {"kind": job.kind, "job": job.toml(), "sweep_axes": json.dumps(list(job.axes))}
    status = [*job.axes, "realization"], np.zeros(shape, np.int8)
    results = xr.Dataset({"status": status}, {**job.axes, "realization": [0]}, attrs)
    results.encoding["source"] = str(path)
    return results


def landscape_table(results: xr.Dataset) -> xr.Dataset:
    """Of the first sweep point, on the sites that a picture shows; of a network, on all."""
    first = next(points_of(results))
    point, ground = first.job_point, Ground(first)
    lattice, model = point.lattice, point.model
    maps = dict(_maps(point))
    has_classes = model.landscape.file or point.uses_classes or "region_counts" in results
    if not (has_classes or maps or lattice.blocked or lattice.borders or lattice.network):
        raise InputError(
            "the job has no landscape: no maps, walls, network or habitats that matter"
        )
    if lattice.network:
        ground.stride, ground.sides = 1, list(ground.shape)
    names = np.array([*model.landscape.class_names, "blocked"], object)
    if not has_classes:
        names[:-1] = "open"
    values = {"habitat": names[np.where(ground.blocked, -1, ground.classes.astype(int))]}
    values |= {name: ground.shown(array.rows) for name, array in maps.items()}
    if lattice.network:
        values["neighbours"] = _degrees(lattice)
    dims = ["site"] if lattice.network else ["x", "y"][: len(ground.sides)]
    coords = {
        d: np.arange(side) * ground.stride for d, side in zip(dims, ground.sides, strict=True)
    }
    return xr.Dataset({name: (dims, array) for name, array in values.items()}, coords)


def _maps(point: Any) -> Iterator[tuple[str, Any]]:
    """The arrays that are not those of classes or blocked sites, by their keys."""
    for key, rate in point.model.keyed_rates().items():
        for habitat, form in rate.maps():
            own = "" if habitat is None else f".{rate.habitats.class_names[habitat]}"
            yield key + own, form.values
    for name, mask in (point.record.masks or {}).items():
        yield f"record.masks.{name}", mask


def _degrees(lattice: Any) -> np.ndarray:
    degrees = np.zeros(lattice.sites, np.int64)
    for _, edges in lattice.network.edges.blocks():
        degrees += np.bincount(edges.ravel(), minlength=lattice.sites)
    return degrees


def draw_landscape(figure: Figure, table: xr.Dataset, results: xr.Dataset) -> None:
    first = next(points_of(results))
    ground, lattice = Ground(first), first.job_point.lattice
    if list(table["habitat"].shape) != ([lattice.sites] if lattice.network else ground.sides):
        raise InputError("a landscape is drawn whole; --at chooses sites only for mpilv export")
    is_plain = (table["habitat"] == "open").all()
    names = [str(name) for name in table.data_vars][int(is_plain and len(table) > 1) :]
    panels = style.panels(figure, len(names), size=ground.panel_size(5.6, 4.2))
    for name, ax in zip(names, panels, strict=True):
        if name == "habitat":
            _draw_classes(ax, ground, bool(table[name].isin(["open", "blocked"]).all()))
        elif name == "neighbours":
            _draw_degrees(ax, table[name].values)
        else:
            _draw_values(ax, ground, ground.shown(dict(_maps(first.job_point))[name].rows))
            ax.set_title(style.as_text(name))
    notes = ["Thick borders are walls."] * bool(lattice.borders)
    if lattice.dilution:
        share = f"{100 * lattice.dilution.share:.3g} % of the open sites"
        notes.append(f"Each run also blocks {share} at random; its snapshots show which.")
    notes += [f"One site in {ground.stride} along a side."] * (
        ground.stride > 1 and "x" in table.dims
    )
    if varying := [axis for axis in sweep_axes(results) if results.sizes[axis] > 1]:
        shown = style.title({axis: first.results[axis].item() for axis in varying})
        notes.append(f"Shown: {shown}; choose with --at KEY=VALUE.")
    if notes:
        layouts.note(figure, " ".join(notes))


def _draw_classes(ax: Axes, ground: Ground, is_uniform: bool) -> None:
    # Classes that make no difference are white, as under a snapshot.
    _draw_sites(ax, ground, ground.colours(tinted=is_uniform))
    handles, shares = ground.legend(tinted=is_uniform), _shares(ground)
    for name, handle in handles.items():
        handle.set_label(f"{handle.get_label()}: {100 * shares[name]:.3g} %")
    if handles:
        ax.legend(handles=list(handles.values()), loc="center left", bbox_to_anchor=(1, 0.5))
    ax.set_title(" × ".join(f"{side:,}" for side in ground.shape) + " sites")


def _shares(ground: Ground) -> dict[str, float]:
    """Of the whole lattice, and not only of what is shown."""
    names, lattice = [*ground.habitats.class_names, "blocked"], ground.lattice
    sites = np.zeros(len(names), np.int64)
    for first, end in blocks(0, ground.shape[0], rows_per_block(ground.shape)):
        classes = ground.habitats.class_rows(ground.shape, first, end)
        classes = np.where(lattice.blocked_rows(first, end), len(names) - 1, classes)
        sites += np.bincount(classes.ravel(), minlength=len(names))
    return dict(zip(names, sites / lattice.sites, strict=True))


def _draw_values(ax: Axes, ground: Ground, values: np.ndarray) -> None:
    known = values[~ground.blocked & ~np.isnan(values)]
    limits = Normalize(known.min(), known.max()) if known.size else Normalize(0, 1)
    scale = ScalarMappable(limits, matplotlib.colormaps[_RATE_COLOURS].with_extremes(bad="white"))
    colours = scale.cmap(limits(np.ma.masked_invalid(values.astype(float))))[..., :3]
    _draw_sites(ax, ground, ground.with_blocked(colours))
    ax.figure.colorbar(scale, ax=ax)


def _draw_sites(ax: Axes, ground: Ground, picture: np.ndarray) -> None:
    if len(ground.sides) == 2:
        ground.show(ax, picture)
        return
    extent = (0, ground.sides[0] * ground.stride, 0, 1)
    ax.imshow(picture[None], extent=extent, aspect="auto", interpolation="nearest")
    ax.set(xlabel="site" if ground.lattice.network else "x", yticks=[], box_aspect=0.2)
    ground.frame(ax)


def _draw_degrees(ax: Axes, degrees: np.ndarray) -> None:
    values, sites = np.unique(degrees, return_counts=True)
    ax.plot(values, sites, "o", color=style.INK)
    ax.set(xlabel="neighbours", ylabel="sites", yscale="log")
    if values[-1] > 100:
        ax.set_xscale("symlog", linthresh=1)
    else:
        ax.set_xlim(-0.5, values[-1] + 1)
        ax.locator_params("x", integer=True)
    ax.set_title(f"{len(degrees):,} sites, {degrees.sum() // 2:,} edges")
