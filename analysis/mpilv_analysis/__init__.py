"""Estimates and figures from mpilv results; docs/analysis.md describes them.

An estimator takes the dataset that `mpilv.open` gives, or a selection from it, and returns a
Dataset over the sweep's axes and its own, with the variables `value`, `error` (the standard error
over realizations), `low` and `high` (a 95 % interval) and `runs`. Where a fit can fail, `problem`
says why `value` is NaN. The modules `meanfield`, `floquet`, `orbits` and `pde` hold the theory.
A name that starts with an underscore is private.
"""

import importlib as _importlib
import typing as _typing

# Imported on first use: ranks load the surveys from this package, and need none of these.
_HOMES = {
    "_estimators.densities": ("density", "late_density", "peak_density", "profile"),
    "_estimators.oscillations": ("spectrum", "leading_period", "subharmonics"),
    "_estimators.relaxation": ("damped_oscillation",),
    "_estimators.temporal": ("time_correlation", "correlation_spectrum"),
    "_estimators.spatial": ("spatial_correlation", "correlation_length"),
    "_estimators.extinction": (
        "survival",
        "extinction_histogram",
        "extinction_time",
        "extinction_probability",
        "first_extinction",
    ),
    "_estimators.thresholds": ("extinction_threshold", "density_crossing", "decay_exponent"),
    "_estimators.traits": ("efficacy_distribution", "efficacy_moments", "predation_spread"),
    "_views.curves": ("plot", "plot_map"),
    "_views.densities": ("plot_orbit", "shade_capacity"),
    "_views.snapshots": ("plot_snapshot", "save_movie"),
    "_views.report": ("save_report",),
    "_views.style": ("species_colour",),
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names}
_THEORY = ("floquet", "meanfield", "orbits", "pde")

__all__ = sorted(_MODULES)


def __getattr__(name: str) -> _typing.Any:
    if name in _THEORY:
        return _importlib.import_module(f"{__name__}.{name}")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, *_THEORY]
