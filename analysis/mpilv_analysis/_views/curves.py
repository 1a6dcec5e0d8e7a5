"""Drawing any estimate on one pair of axes: as curves with their errors, or as a heat map."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize, to_rgb
from matplotlib.ticker import LogFormatterSciNotation, LogLocator, MaxNLocator, NullFormatter

from mpilv.base.errors import InputError
from mpilv.schema.tables import suggestion
from mpilv_analysis._estimators.sweeps import scattered_keys
from mpilv_analysis._views import captions, style
from mpilv_analysis._views.legends import legend
from mpilv_analysis._views.long_series import draw_band, draw_curve

# Along these an estimate is a line with a band; along others, points with error bars.
CONTINUOUS = ("time", "lag", "frequency", "distance", "efficacy", "position", "site", "count")
COUNTED = ("order", "case", "crossing")
MOST_IN_LEGEND = 7
MOST_TICKED_CELLS = 5
MOST_NAMED_TICKS = 16


def plot(estimate: xr.Dataset, ax: Axes | None = None, *, x: str | None = None) -> Axes:
    """Draw an estimate as curves, with its standard error as a band or as bars.

    Every combination of the other dimensions is a curve. A variable `mean_field`, if one was
    added, is drawn dashed. Of a curve with over 20,000 samples, only the extremes at each of a few
    thousand places are drawn; to see a detail, select it first. Small print under the axes says
    which runs were left out.

    Args:
        estimate: What an estimator returned, or a selection from it.
        ax: The axes to draw on; by default those of a new figure.
        x: What runs across; by default the time, distance or the like, or else the first dimension.
            Spectra also take "period". A key that cases set gives a scatter plot, if they have no
            order.

    Returns:
        The axes that were drawn on.

    Raises:
        InputError: If `estimate` lacks `value` and `error`, or has no such `x`.

    Example:
        >>> import mpilv, mpilv_analysis
        >>> job = {"seed": 1, "realizations": 8, "steps": 300, "model": {"kind": "seasonal"}}
        >>> results = mpilv.open(mpilv.run(job, "seasons.h5", quiet=True))
        >>> ax = mpilv_analysis.plot(mpilv_analysis.density(results))
        >>> ax.figure.savefig("densities.png")
        >>> ax.get_xlabel(), ax.get_ylabel(), ax.get_legend_handles_labels()[1]
        ('time (steps)', 'density', ['predator', 'prey'])
    """
    _check(estimate)
    ax = axes_or_new(ax)
    if not estimate["value"].dims:
        estimate = estimate.expand_dims({" ": [""]})
    dims = [str(dim) for dim in estimate["value"].dims]
    x = x or next((dim for dim in dims if dim in CONTINUOUS), dims[0])
    along = [str(name) for name, coord in estimate.coords.items() if coord.ndim == 1]
    if x not in along:
        raise InputError(f"x cannot be '{x}'; {suggestion(x, along)}")
    dim = str(estimate[x].dims[0])
    numeric = is_numeric(estimate[x])
    estimate = estimate.sortby(x) if numeric else estimate
    places = estimate[x].values if numeric else np.arange(estimate.sizes[dim])
    others = [other for other in dims if other != dim]
    styles = _CurveStyles(estimate, others)
    for place, curve in pieces(estimate, others):
        known = np.isfinite(curve["value"].values)
        look = styles.of(place, curve)
        if not known.any():
            continue
        if dim in CONTINUOUS:
            _band(ax, places[known], curve.isel({dim: known}), look)
        else:
            placed = numeric and x not in COUNTED
            joined = placed and not scattered_keys(estimate, dim, x)
            beside = 0.0 if placed else styles.offset(place)
            _points(ax, places + beside, curve, look, joined)
        if "mean_field" in curve:
            theory = curve["mean_field"].values
            drawn = np.isfinite(theory)
            # Darker, so that it shows where it lies on the curve.
            colour = 0.5 * np.array(to_rgb(look["color"]))
            draw_curve(
                ax, places[drawn], theory[drawn], linestyle="--", color=colour, linewidth=0.9
            )
    if "mean_field" in estimate and estimate["mean_field"].notnull().any():
        ax.plot([], [], "--", color=style.INK, linewidth=0.9, label="mean field")
    _label_axis(ax, "x", estimate[x], margin=True)
    ax.set_ylabel(captions.value_label(estimate))
    captions.say_who_counts(ax, estimate)
    styles.explain(ax)
    return ax


def plot_map(estimate: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw an estimate of two dimensions as a heat map, the first across and the second up.

    Args:
        estimate: What an estimator returned, or a selection from it.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes that were drawn on.

    Raises:
        InputError: Unless the estimate has just two dimensions.

    Example:
        >>> import mpilv, mpilv_analysis
        >>> job = {"seed": 1, "steps": 100, "model": {"kind": "seasonal", "capacity": 5},
        ...        "sweep": {"model.birth": [0.1, 0.2, 0.3], "model.death": [0.1, 0.2, 0.3]}}
        >>> results = mpilv.open(mpilv.run(job, "rates.h5", quiet=True))
        >>> ax = mpilv_analysis.plot_map(mpilv_analysis.late_density(results).sel(species="prey"))
        >>> ax.figure.savefig("prey.png")
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('birth', 'death')
    """
    _check(estimate)
    value = estimate["value"]
    if value.ndim != 2:
        dims = ", ".join(map(str, value.dims)) or "none"
        raise InputError(f"a map needs two dimensions, but the estimate has: {dims}; use .sel")
    ax = axes_or_new(ax)
    value = value.sortby([dim for dim in value.dims if is_numeric(value[dim])])
    edges = [_edges(value[dim]) for dim in value.dims]
    mesh = ax.pcolormesh(*edges, value.values.T, cmap=style.SEQUENTIAL, rasterized=True)
    ax.set_facecolor(style.SHADE)
    for which, dim in zip("xy", value.dims, strict=True):
        _label_axis(ax, which, value[dim], margin=False)
    ax.figure.colorbar(mesh, ax=ax, label=captions.value_label(estimate))
    captions.say_who_counts(ax, estimate)
    return ax


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    with style.styled():
        return pyplot.subplots(figsize=(4.8, 3.2), layout="constrained")[1]


def pieces(table: xr.Dataset, dims: Sequence[str]) -> Iterator[tuple[dict[str, int], xr.Dataset]]:
    for index in np.ndindex(*(table.sizes[dim] for dim in dims)):
        place = dict(zip(dims, index, strict=True))
        yield place, table.isel(place)


def is_numeric(coord: xr.DataArray) -> bool:
    """Whether labels can be placed by their values. A swept `inf` cannot."""
    return coord.dtype.kind in "iuf" and bool(np.isfinite(coord.values).all())


def is_log_spaced(values: np.ndarray) -> bool:
    """Whether rising values crowd at the start, over a wide range."""
    return bool(0 < 20 * values[0] <= values[-1] and np.median(values) < values[-1] / 4)


def _check(estimate: xr.Dataset) -> None:
    if not isinstance(estimate, xr.Dataset) or not {"value", "error"} <= set(estimate):
        raise InputError("expected an estimate, such as density(results), with value and error")


def _logarithmic(coord: xr.DataArray) -> bool:
    """Whether labels are spread more evenly on a logarithmic axis, over a wide range."""
    if not is_numeric(coord) or coord.name in CONTINUOUS or coord.size < 3:
        return False
    values = np.sort(coord.values)
    if coord.name == "period":
        return True
    return is_log_spaced(values)


def _label_axis(ax: Axes, which: str, coord: xr.DataArray, margin: bool) -> None:
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_label_text(style.axis_label(coord.name))
    if not is_numeric(coord):
        names = [style.label_text(coord.name, label, bare=True) for label in coord.values]
        slanted = which == "x" and max(map(len, names)) * len(names) > 36
        turn: dict[str, Any] = {"rotation": 25, "ha": "right"} if slanted else {}
        some = slice(None, None, math.ceil(len(names) / MOST_NAMED_TICKS))
        axis.set_ticks(range(len(names))[some], names[some], **turn)
        if margin:
            ax.set_xlim(-0.5, len(names) - 0.5)
        return
    if _logarithmic(coord):
        ax.set(**{f"{which}scale": "log"})
        if coord.values.max() < 300 * coord.values.min():
            # Over so few decades matplotlib would label minor ticks too, on top of each other.
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            powers = LogFormatterSciNotation(minor_thresholds=(np.inf, np.inf))
            is_plain = coord.values.min() >= 1e-3 and coord.values.max() < 1e5
            axis.set_major_formatter("{x:g}" if is_plain else powers)
        axis.set_minor_formatter(NullFormatter())
    else:
        whole = coord.dtype.kind in "iu"
        axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10], integer=whole))
        if coord.name in CONTINUOUS:
            ax.margins(x=0)
    if margin and coord.name in COUNTED:
        ax.set_xlim(coord.values.min() - 0.5, coord.values.max() + 0.5)
        axis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1))
    elif not margin and coord.size <= MOST_TICKED_CELLS:
        # Round ticks would fall on the borders between a map's cells.
        axis.set_ticks(coord.values, [f"{float(f'{label:.4g}'):g}" for label in coord.values])
        axis.set_ticks([], minor=True)


def _edges(coord: xr.DataArray) -> np.ndarray:
    if not is_numeric(coord):
        return np.arange(coord.size + 1) - 0.5
    logarithmic = _logarithmic(coord)
    centres = np.log(coord.values) if logarithmic else coord.values.astype(float)
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5])
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    edges = (padded[1:] + padded[:-1]) / 2
    return np.exp(edges) if logarithmic else edges


def _band(ax: Axes, x: np.ndarray, curve: xr.Dataset, look: dict[str, Any]) -> None:
    value, error = curve["value"].values, curve["error"].values
    shape = curve.attrs.get("steps")  # "post" or "mid", for what is constant between its labels
    if shape == "mid" and "width" in curve:  # A histogram's outer bins are drawn whole too.
        half = curve["width"].values / 2
        x, shape = np.append(x - half, x[-1] + half[-1]), "post"
        value, error = np.append(value, value[-1]), np.append(error, error[-1])
    look = look | {"marker": "o" if len(x) == 1 else None}
    draw_curve(ax, x, value, drawstyle=f"steps-{shape}" if shape else "default", **look)
    draw_band(ax, x, value - error, value + error, color=look["color"], alpha=0.3, step=shape)


def _points(ax: Axes, x: np.ndarray, curve: xr.Dataset, look: dict[str, Any], joined: bool) -> None:
    value, error = curve["value"].values, curve["error"].values
    ax.plot(x, value, **(look if joined else look | {"linestyle": "none"}))
    # A bar that ends at 0 but for rounding would stretch a logarithmic axis down to that rest.
    error = np.where(np.isclose(error, value, rtol=1e-9, atol=0), value, error)
    ax.errorbar(x, value, error, fmt="none", color=look["color"], capsize=2, elinewidth=0.8)
    for place, label in enumerate(curve["species"].values if "species" in curve.dims else ()):
        colour = style.species_colour(str(label), style.all_species(curve))
        ax.plot(x[place], value[place], look["marker"], color=colour, markersize=7, zorder=3)


class _CurveStyles:
    """Colours for the species, or else for the first dimension; dashes for the others."""

    def __init__(self, estimate: xr.Dataset, dims: list[str]) -> None:
        self.estimate, self.dims = estimate, dims
        self.coloured = "species" if "species" in dims else next(iter(dims), None)
        self.species = style.all_species(estimate)
        self.scale = None
        if self.coloured is not None and is_numeric(coord := estimate[self.coloured]):
            norm = LogNorm if _logarithmic(coord) else Normalize
            # The palest end of the colour map is too faint for a line.
            colours = matplotlib.colormaps[style.SEQUENTIAL](np.linspace(0, 0.76, 128))
            ramp = matplotlib.colors.ListedColormap(colours)
            self.scale = ScalarMappable(norm(coord.values.min(), coord.values.max()), ramp)
        self.has_colour_bar = (
            self.scale is not None and estimate.sizes[self.coloured] > MOST_IN_LEGEND
        )

    def _number(self, place: dict[str, int], dims: list[str]) -> int:
        sizes = [self.estimate.sizes[dim] for dim in dims]
        return int(np.ravel_multi_index([place[dim] for dim in dims], sizes)) if dims else 0

    def offset(self, place: dict[str, int]) -> float:
        count = np.prod([self.estimate.sizes[dim] for dim in self.dims])
        return (self._number(place, self.dims) - (count - 1) / 2) * 0.4 / count

    def of(self, place: dict[str, int], curve: xr.Dataset) -> dict[str, Any]:
        own = "species" in curve.coords and curve["species"].ndim == 0
        pattern = self._number(place, [dim for dim in self.dims if dim != self.coloured])
        colour: Any = style.INK
        if self.scale is not None:
            colour = self.scale.to_rgba(curve[self.coloured].item())
        elif own:
            colour = style.species_colour(str(curve["species"].item()), self.species)
        if self.scale is None and self.coloured not in ("species", None):
            # The species keep their colours to themselves, but dashes tell only two curves apart.
            pattern = self._number(place, self.dims)
            if not own or self.estimate.sizes[self.coloured] > 2:
                colour = style.OTHER_COLOURS[pattern % len(style.OTHER_COLOURS)]
        label = style.labels_text({dim: curve[dim].item() for dim in self.dims})
        return {
            "color": colour,
            "linestyle": style.DASHES[pattern % len(style.DASHES)],
            "marker": style.MARKERS[self._number(place, self.dims) % len(style.MARKERS)],
            "label": None if self.has_colour_bar else label,
        }

    def explain(self, ax: Axes) -> None:
        if self.has_colour_bar and self.scale is not None:
            ax.figure.colorbar(self.scale, ax=ax, label=style.axis_label(self.coloured))
        legend(ax)
