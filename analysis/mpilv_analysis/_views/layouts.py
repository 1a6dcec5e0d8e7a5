"""Sharing an estimate's dimensions out among the panels and curves of a figure."""

import itertools
import math
import textwrap
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure

from mpilv.estimates.datasets import sweep_axes
from mpilv.estimates.groups import NOT_LASTED
from mpilv.estimates.tables import NoAnswer
from mpilv_analysis._estimators.lengths import SAME_SPECIES
from mpilv_analysis._estimators.sweeps import axis_named, scattered_keys, swept_number
from mpilv_analysis._views import style
from mpilv_analysis._views.curves import MOST_NAMED_TICKS, is_numeric, pieces, plot, plot_map

MOST_PANELS = 12
FEWEST_FOR_MAP = 3
MOST_LISTED_CASES = 8
SIZE = (4.2, 3.0)
LINE_INCHES = 0.1

Panels = list[tuple[Axes, xr.Dataset]]


def problems(table: xr.Dataset) -> list[str]:
    """The reasons why some entries have no number, each once."""
    if "problem" not in table:
        return []
    reasons = dict.fromkeys(table["problem"].values.ravel())
    return [str(reason) for reason in reasons if reason not in ("", SAME_SPECIES)]


def require_numbers(table: xr.Dataset) -> None:
    if not np.isfinite(table["value"].values).any():
        raise NoAnswer("; ".join(problems(table)[:2]) or NOT_LASTED)


def positive(table: xr.Dataset) -> xr.Dataset:
    """What a logarithmic axis can show."""
    return table.assign(value=table["value"].where(table["value"] > 0))


def note(figure: Figure, text: str) -> None:
    """Add a line of small print below the panels."""
    lines = [figure.get_supxlabel()] if figure.get_supxlabel() else []
    added = textwrap.wrap(style.as_text(text), int(19 * figure.get_figwidth()))
    figure.supxlabel("\n".join(lines + added), fontsize="x-small", x=0.01, ha="left")
    figure.set_figheight(figure.get_figheight() + LINE_INCHES * len(added))


def map_on(ax: Axes) -> QuadMesh | None:
    """The heat map that `numbers` drew, if it chose one over curves."""
    return next((drawn for drawn in ax.collections if isinstance(drawn, QuadMesh)), None)


def facets(
    figure: Figure, table: xr.Dataset, dims: Sequence[str], size: tuple[float, float] = SIZE
) -> Panels:
    """A titled panel for each combination of `dims` that has numbers, with its part."""
    filled = table["value"].notnull().any([d for d in table["value"].dims if d not in dims])
    total = int(filled.sum())
    shown = (part for place, part in pieces(table, dims) if filled.isel(place))
    parts = list(itertools.islice(shown, MOST_PANELS))
    last = table.sizes[dims[-1]] if dims and filled.all() else 1
    columns = 1 if size[0] > 2 * size[1] and total <= 4 else last if 2 <= last <= 3 else None
    if columns != 1 and size[0] > 2 * size[1]:
        size = SIZE
    axes = style.panels(figure, len(parts), size=size, columns=columns)
    named = [dim for dim in dims if dim != "species" or len(style.all_species(table)) > 1]
    for ax, part in zip(axes, parts, strict=True):
        names = style.labels_text({dim: part[dim].item() for dim in named})
        ax.set_title(textwrap.fill(names.strip(), int(11 * size[0])))
    if total > len(parts):
        note(figure, f"The first {len(parts)} of {total} panels; choose with --at KEY=VALUE.")
    for reason in problems(table)[:3]:
        note(figure, f"Left out where {reason}.")
    return list(zip(axes, parts, strict=True))


def curves(figure: Figure, table: xr.Dataset, x: str, size: tuple[float, float] = SIZE) -> Panels:
    """Curves against `x`: the species share a panel, unless a long sweep has to."""
    require_numbers(table)
    dims = [str(dim) for dim in table["value"].dims if dim not in table[x].dims]
    together = [dim for dim in dims if dim == "species" and table.sizes[dim] > 1]
    if not together:
        together = [max(dims, key=lambda dim: table.sizes[dim])] if dims else []
    elif math.prod(table.sizes[dim] for dim in dims if dim != "species") > MOST_PANELS:
        swept = [dim for dim in dims if is_numeric(table[dim])]
        together = [max(swept, key=lambda dim: table.sizes[dim])] if swept else together
    apart = [dim for dim in dims if dim not in together]
    apart = [dim for dim in apart if dim != "quantity"] + [d for d in apart if d == "quantity"]
    return _drawn(facets(figure, table, apart, size), x)


def _drawn(panels: Panels, x: str | None) -> Panels:
    for ax, part in panels:
        plot(part, ax, x=x)
    return panels


def _scatter_plots(figure: Figure, table: xr.Dataset, keys: list[str]) -> Panels:
    """A panel for each key of a design, and for whatever else but the species."""
    apart = [str(dim) for dim in table["value"].dims if dim not in ("case", "species")]
    panels = facets(figure, table.expand_dims(along=keys), [*apart, "along"], (3.4, 2.8))
    for ax, part in panels:
        plot(part, ax, x=part["along"].item())
        ax.set_title(style.labels_text({dim: part[dim].item() for dim in apart}))
    return panels


def numbers(
    figure: Figure, table: xr.Dataset, results: xr.Dataset, *, along: str | None = None
) -> Panels:
    """For one number per sweep point: points without a sweep, then curves, then heat maps."""
    require_numbers(table)
    single = [axis for axis in sweep_axes(results) if table.sizes.get(axis) == 1]
    # One that is left of several, as by a difference, must still be named.
    table = table.squeeze([axis for axis in single if results.sizes[axis] == 1])
    dims = [str(dim) for dim in table["value"].dims]
    swept = [axis for axis in sweep_axes(results) if axis in dims]
    wide = [axis for axis in swept if table.sizes[axis] >= FEWEST_FOR_MAP]
    if along is not None:
        if axis := axis_named(along, swept):
            return curves(figure, table, axis)
        if key := axis_named(along, scattered_keys(table, "case")):
            return curves(figure, table, key)
        number = swept_number(results, along)
        return curves(figure, number.as_axis(table), number.name)
    is_named = "case" in table.dims and not is_numeric(table["case"])
    most = MOST_NAMED_TICKS if is_named else MOST_LISTED_CASES
    if table.sizes.get("case", 0) > most and (keys := scattered_keys(table, "case")):
        return _scatter_plots(figure, table, keys)
    if len(wide) >= 2:
        panels = facets(figure, table, [dim for dim in dims if dim not in wide[:2]])
        for ax, part in panels:
            plot_map(part, ax)
        return panels
    if swept:
        return curves(figure, table, (wide or swept)[0])
    x = "species" if "species" in dims else next(iter(dims), None)
    return _drawn(facets(figure, table, [dim for dim in dims if dim != x], (3.4, 2.8)), x)
