"""The views of finite-size analysis: moments, their crossings, and fitted laws."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpilv.base.errors import InputError
from mpilv.estimates.datasets import sweep_axes
from mpilv.schema.tables import suggestion
from mpilv_analysis._estimators import scaling
from mpilv_analysis._estimators.extinction import extinction_time
from mpilv_analysis._estimators.moments import QUANTITIES, moments
from mpilv_analysis._estimators.sweeps import number_named, numbers_in, sizes_and_other
from mpilv_analysis._views import captions, layouts, style
from mpilv_analysis._views.curves import plot
from mpilv_analysis._views.legends import legend
from mpilv_analysis._views.view import View, options_for, passes_options_to

_WORDS = {"ratio": "moment ratio", "binder": "Binder's cumulant"}
_LIFETIME = "lifetime"


def _named(part: xr.Dataset) -> xr.Dataset:
    """One quantity of `moments`, under its own name."""
    quantity = part["quantity"].item()
    name = part.attrs["name"].replace("moments", _WORDS.get(quantity, quantity), 1)
    return part.drop_vars("quantity").assign_attrs(name=name)


def _draw_moments(
    figure: Figure, table: xr.Dataset, results: xr.Dataset, *, along: str | None = None
) -> None:
    """A panel for each quantity, and a curve for each size or else for each species."""
    layouts.require_numbers(table)
    try:
        sizes, number = sizes_and_other(table, None, along)
        table, x, together = number.as_axis(table), number.name, sizes.dim
    except InputError:
        if along is not None:
            number = number_named(numbers_in(table), along)
            table, x = number.as_axis(table), number.name
        else:
            x = next((axis for axis in sweep_axes(results) if table.sizes[axis] > 1), "species")
        together = "species"
    apart = [str(dim) for dim in table["value"].dims if dim not in (x, together, "quantity")]
    for ax, part in layouts.facets(figure, table, [*apart, "quantity"]):
        plot(_named(part), ax, x=x if x in part.dims else None)
        ax.set_title(style.labels_text({d: part[d].item() for d in apart if table.sizes[d] > 1}))


def _estimate(results: xr.Dataset, quantity: str | None, options: dict[str, Any]) -> xr.Dataset:
    known = (*QUANTITIES, _LIFETIME)
    if quantity not in known:
        fault = "is needed" if quantity is None else f"cannot be '{quantity}'"
        raise InputError(f"--quantity {fault}; {suggestion(quantity or '', known)}")
    if quantity != _LIFETIME:
        return _named(moments(results, **options).sel(quantity=quantity))
    species, survivors = options.pop("of", None), options.pop("survivors", False)
    if given := next(iter(options), None):
        raise InputError(f"a lifetime is not taken over a window or region; leave out --{given}")
    times = extinction_time(results, species=species, survivors=survivors)
    return times.sel(quantity="extrapolated_mean", drop=True).assign_attrs(name="lifetime (steps)")


def _table(fit: Callable[..., xr.Dataset], usual: str | None = None) -> Callable[..., xr.Dataset]:
    """That of a `fit` to a moment or the lifetime. It keeps those, since the figure shows them."""

    @passes_options_to(fit, moments)
    def table(results: xr.Dataset, *, quantity: str | None = usual, **options: Any) -> xr.Dataset:
        settings = {**(fit.__kwdefaults__ or {}), **options_for(fit, options)}
        if fit is scaling.size_crossing:  # Refuse before the work.
            sizes_and_other(results["status"].to_dataset(), **settings)
        estimate = _estimate(results, quantity, options_for(moments, options))
        found = fit(estimate, **settings)
        found.encoding["behind"] = estimate, settings
        return found

    return table


def _draw_crossings(figure: Figure, table: xr.Dataset, results: xr.Dataset) -> None:
    layouts.require_numbers(table)
    estimate, settings = table.encoding["behind"]
    sizes, number = sizes_and_other(estimate, **settings)
    apart = [str(dim) for dim in table["value"].dims if dim not in (sizes.dim, "crossing")]
    curves = number.as_axis(estimate).sel({dim: table[dim] for dim in apart})
    for ax, part in layouts.facets(figure, curves, apart):
        plot(part, ax, x=number.name)
        here = table.sel({dim: part[dim] for dim in apart})
        columns = (here[key].values.ravel() for key in ("value", "error", "level", "level_error"))
        for value, error, level, level_error in zip(*columns, strict=True):
            if np.isfinite(value):
                ax.errorbar(value, level, level_error, error, "none", color=style.INK, zorder=4)
                label = f"crossing at {_with_error(value, error)}"
                ax.axvline(value, color=style.INK, linestyle=":", linewidth=0.8, label=label)
        legend(ax)


def _across_power_law(ax: Axes, x: np.ndarray, name: str, origin: float) -> np.ndarray:
    ax.set(xscale="log", xlabel=f"|{name} − {origin:g}|" if origin else name)
    if (distances := np.abs(x - origin)).max() < 100 * distances.min() and len(x) <= 8:
        ax.set_xticks(distances, [f"{each:.3g}" for each in distances])
        ax.set_xticks([], minor=True)
    return distances


def _across_exponential(ax: Axes, x: np.ndarray, name: str, power: float) -> np.ndarray:
    ax.set_xlabel(name if power == 1 else f"{name}$^{{{power:g}}}$")
    return x**power


def _draw_law(
    law_of: Callable[..., scaling.Law],
    across: Callable[..., np.ndarray],
    figure: Figure,
    table: xr.Dataset,
    results: xr.Dataset,
) -> None:
    """On axes that make the law a straight line."""
    layouts.require_numbers(table)
    estimate, settings = table.encoding["behind"]
    if table.sizes["parameter"] < 2:
        raise InputError("the figure needs both parameters; leave out --at parameter")
    settings = dict(settings)
    number, law = number_named(numbers_in(estimate), settings.pop("along")), law_of(**settings)
    name = style.axis_label("side" if number.name == "lattice.shape" else number.name)
    apart = [str(dim) for dim in table["value"].dims if dim != "parameter"]
    for ax, fit in layouts.facets(figure, table, apart):
        points = estimate.sel({dim: fit[dim] for dim in apart})
        known = points["value"].notnull().values
        x, points = number.values[known].astype(float), points.isel({number.dim: known})
        places = across(ax, x, name, **settings)
        ax.errorbar(places, points["value"], points["error"], fmt="o", color=style.INK, capsize=2)
        slope, amplitude = (fit.sel(parameter=each) for each in (law.slope, "amplitude"))
        logarithms = np.log(amplitude["value"].item()) + slope["value"].item() * law.straightened(x)
        label = f"{law.slope} {_with_error(slope['value'].item(), slope['error'].item())}"
        if freedom := fit["freedom"].item():
            label += f"\nχ² = {fit['chi_squared'].item():.3g} on {freedom:g} d.o.f."
        order = np.argsort(places)
        ax.plot(places[order], np.exp(logarithms[order]), color=style.THEORY, label=label)
        ax.set(yscale="log", ylabel=captions.value_label(points))
        legend(ax)


def _with_error(value: float, error: float) -> str:
    if not error > 0:
        return f"{value:z.4g}"
    digits = max(0, 1 - int(np.floor(np.log10(error))))
    return f"{value:z.{digits}f} ± {error:.{digits}f}"


VIEWS = (
    View(
        "moments",
        "The mean, susceptibility, moment ratio and Binder's cumulant of the late densities.",
        moments,
        _draw_moments,
    ),
    View(
        "size-crossing",
        "Where along the sweep the curves of successive lattice sizes cross.",
        _table(scaling.size_crossing, "binder"),
        _draw_crossings,
    ),
    View(
        "power-law",
        "A power law, fitted to a moment or to the lifetime along the sweep.",
        _table(scaling.power_law),
        functools.partial(_draw_law, scaling.power_of, _across_power_law),
    ),
    View(
        "exponential-law",
        "An exponential, fitted to a moment or to the lifetime along the sweep.",
        _table(scaling.exponential_law),
        functools.partial(_draw_law, scaling.exponential_of, _across_exponential),
    ),
)
