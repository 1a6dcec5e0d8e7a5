"""The views that only weighted ensembles have."""

from collections.abc import Callable

import xarray as xr
from matplotlib.figure import Figure

from mpilv_analysis._estimators import extinction, rare
from mpilv_analysis._views import layouts
from mpilv_analysis._views.view import View


def _draw_logarithmic(x: str) -> Callable[..., None]:
    def draw(figure: Figure, table: xr.Dataset, results: xr.Dataset) -> None:
        shown = layouts.positive(table)
        layouts.require_numbers(shown)
        for ax, _ in layouts.curves(figure, shown.drop_vars("problem"), x):
            ax.set_yscale("log")
        if layouts.problems(table):
            layouts.note(figure, "Left out where too little weight has arrived to tell.")

    return draw


VIEWS = (
    View(
        "extinction-risk",
        "The chance of extinction by each time, from weighted ensembles.",
        extinction.extinction_risk,
        _draw_logarithmic("time"),
        needs=("extinct_weight",),
    ),
    View(
        "count-distribution",
        "The quasi-stationary distribution of the counts, from weighted ensembles.",
        rare.count_distribution,
        _draw_logarithmic("count"),
        needs=("count_weights",),
    ),
)
