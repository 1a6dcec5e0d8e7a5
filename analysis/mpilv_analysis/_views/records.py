"""The views of clusters, spreading, interfaces, fronts and the user's own observables."""

import xarray as xr
from matplotlib.figure import Figure

from mpilv_analysis._estimators import clusters, custom, fronts, spreading
from mpilv_analysis._views import layouts, legends, style
from mpilv_analysis._views.curves import is_log_spaced, plot
from mpilv_analysis._views.estimates import draw_numbers
from mpilv_analysis._views.view import View

_SYMBOLS = {"delta": "δ", "theta": "θ", "z": "z"}
_CURVE_LABELS = ("share of runs alive, P", "mean individuals, N", "squared radius, R² (sites²)")


def _draw_cluster_sizes(
    figure: Figure,
    table: xr.Dataset,
    results: xr.Dataset,
    *,
    start: float | None = None,
    stop: float | None = None,
    survivors: bool | str = False,
) -> None:
    if clusters.has_exact_sizes(results):  # Large ones occur once or never, which shows no law.
        table = clusters.cluster_tails(results, start, stop, survivors)
    shown = layouts.positive(table).dropna("size", how="all", subset=["value"])
    for ax, _ in layouts.curves(figure, shown, "size"):
        ax.set(xlabel="size (sites)", xscale="log", yscale="log")


def _draw_spreading(
    figure: Figure,
    table: xr.Dataset,
    results: xr.Dataset,
    *,
    species: str | None = None,
    stop: float | None = None,
    survivors: bool | str = False,
) -> None:
    shown = layouts.positive(table).isel(time=table["time"].values > 0)
    layouts.require_numbers(shown)
    fitted = spreading.spreading_exponents(results, species=species, stop=stop, survivors=survivors)
    for ax, part in layouts.facets(figure, shown, ["quantity"], (3.4, 2.9)):
        which = spreading.CURVES.index(part["quantity"].item())
        plot(part, ax, x="time")
        ax.set(xscale="log", yscale="log", ylabel=_CURVE_LABELS[which], title="")
        fit = fitted.isel(quantity=which)
        if fit["value"].size == 1 and fit["error"].notnull().all():
            value, error = fit["value"].item(), fit["error"].item()
            symbol = _SYMBOLS[spreading.EXPONENTS[which]]
            ax.set_title(f"late slope: {symbol} = {value:z.3f} ± {error:.3f}")


def _draw_exponents(
    figure: Figure, table: xr.Dataset, results: xr.Dataset, *, along: str | None = None
) -> None:
    symbols = [_SYMBOLS[name] for name in table["quantity"].values]
    draw_numbers(figure, table.assign_coords(quantity=symbols), results, along=along)


def _draw_interfaces(figure: Figure, table: xr.Dataset, results: xr.Dataset) -> None:
    shown, is_logarithmic = layouts.positive(table), is_log_spaced(table["time"].values)
    is_wide = is_logarithmic and bool(shown["value"].max() > 5 * shown["value"].min())
    for ax, _ in layouts.curves(figure, shown if is_wide else table, "time"):
        ax.set_xscale("log" if is_logarithmic else "linear")
        ax.set(**({"yscale": "log"} if is_wide else {"ylim": (0, None)}))


def _draw_profiles(figure: Figure, table: xr.Dataset, results: xr.Dataset) -> None:
    layouts.require_numbers(table)
    apart = [str(dim) for dim in table["value"].dims if dim not in ("time", "position")]
    for ax, part in layouts.facets(figure, table, apart):
        plot(part.dropna("time", how="all", subset=["value"]), ax, x="position")
        ax.set_ylim(bottom=0)
    legends.share(figure)


def _draw_custom(figure: Figure, table: xr.Dataset, results: xr.Dataset) -> None:
    layouts.require_numbers(table)
    for ax, part in layouts.facets(figure, table, ["quantity"]):
        plot(part, ax, x="time")
        ax.set(ylabel=style.as_text(part["quantity"].item()), title="")
        if is_log_spaced(table["time"].values):
            ax.set_xscale("log")


VIEWS = (
    View(
        "cluster-sizes",
        "The late number of clusters of each size, per site: in bins that double, or else exactly, "
        "and drawn as those of at least that size.",
        clusters.cluster_sizes,
        _draw_cluster_sizes,
    ),
    View(
        "cluster-exponent",
        "τ of n(s) ~ s^−τ, if the clusters' exact sizes follow such a law from the least size on.",
        clusters.cluster_exponent,
        draw_numbers,
    ),
    View(
        "largest-cluster",
        "The late share of the sites that are in a species' largest cluster.",
        clusters.largest_cluster,
        draw_numbers,
    ),
    View(
        "interface-density",
        "The share of bonds whose two sites differ.",
        clusters.interface_density,
        _draw_interfaces,
    ),
    View(
        "spreading",
        "Spreading from the middle site. At a critical point all three curves become straight.",
        spreading.spreading,
        _draw_spreading,
    ),
    View(
        "spreading-exponents",
        "δ, θ and z of P ~ t^−δ, N ~ t^θ and R² ~ t^(2/z).",
        spreading.spreading_exponents,
        _draw_exponents,
    ),
    View(
        "line",
        "The mean densities along the first axis, at a few times.",
        fronts.line_profiles,
        _draw_profiles,
    ),
    View(
        "front-speed",
        "How fast each species advances along the first axis.",
        fronts.front_speed,
        draw_numbers,
    ),
    View(
        "custom",
        "Your own observables: the mean over the runs, with its standard error.",
        custom.custom_means,
        _draw_custom,
    ),
)
