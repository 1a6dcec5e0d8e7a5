"""Estimates and figures from mpilv results; docs/analysis.md describes them.

An estimator takes the dataset that `mpilv.open` gives, or a selection from it, and returns a
Dataset over the sweep's axes and its own, with the variables `value`, `error` (the standard error
over realizations), `low` and `high` (a 95 % interval) and `runs`. Where a fit can fail, `problem`
says why `value` is NaN. The modules `meanfield`, `floquet`, `orbits` and `pde` hold the theory.
"""

from importlib import import_module
from typing import Any

# Imported on first use: ranks load the surveys from this package, and need none of these.
_HOMES = {
    "estimators.densities": ("density", "late_density", "peak_density", "profile"),
    "estimators.oscillations": ("spectrum", "leading_period", "subharmonics"),
    "estimators.relaxation": ("damped_oscillation",),
    "estimators.temporal": ("time_correlation", "correlation_spectrum"),
    "estimators.spatial": ("spatial_correlation", "correlation_length"),
    "estimators.extinction": (
        "survival",
        "extinction_histogram",
        "extinction_time",
        "extinction_probability",
        "first_extinction",
    ),
    "estimators.thresholds": ("extinction_threshold", "density_crossing", "decay_exponent"),
    "estimators.traits": ("efficacy_distribution", "efficacy_moments", "predation_spread"),
    "views.curves": ("plot", "plot_map"),
    "views.densities": ("plot_orbit", "shade_capacity"),
    "views.snapshots": ("plot_snapshot", "save_movie"),
    "views.report": ("save_report",),
    "views.style": ("species_colour",),
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names}
_THEORY = ("floquet", "meanfield", "orbits", "pde")

__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name in _THEORY:
        return import_module(f"{__name__}.{name}")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, *_THEORY]
