"""Estimates and figures from mpilv results.

An estimator takes the dataset that `mpilv.open` gives, or a selection from it, and returns a
Dataset over the sweep's axes and its own, with the variables `value`, `error` (the standard error
over realizations), `low` and `high` (a 95 % interval) and `runs`. Where a fit can fail, `problem`
says why `value` is NaN. The modules `meanfield`, `floquet`, `orbits` and `pde` hold the theory.
A name that starts with an underscore is private. Each of these imports only from those below it:

    _views       figures, tables and the report
    meanfield, floquet, orbits, pde
    _solvers     the functions of those four modules, on the numerics of `mpilv.theory`
    _estimators  estimates from lattice runs, with their errors
"""

import importlib as _importlib
import typing as _typing

__all__ = [
    "cluster_sizes",
    "correlation_length",
    "correlation_spectrum",
    "count_distribution",
    "damped_oscillation",
    "decay_exponent",
    "density",
    "density_crossing",
    "difference",
    "efficacy_distribution",
    "efficacy_moments",
    "exponential_law",
    "extinction_histogram",
    "extinction_probability",
    "extinction_risk",
    "extinction_threshold",
    "extinction_time",
    "first_extinction",
    "front_speed",
    "interface_density",
    "largest_cluster",
    "late_density",
    "leading_period",
    "moments",
    "occupancy",
    "peak_density",
    "plot",
    "plot_map",
    "plot_orbit",
    "plot_snapshot",
    "power_law",
    "predation_spread",
    "profile",
    "save_movie",
    "save_report",
    "shade_capacity",
    "size_crossing",
    "spatial_correlation",
    "species_colour",
    "spectrum",
    "spreading",
    "spreading_exponents",
    "subharmonics",
    "survival",
    "time_correlation",
]

if _typing.TYPE_CHECKING:
    from mpilv_analysis import floquet as floquet
    from mpilv_analysis import meanfield as meanfield
    from mpilv_analysis import orbits as orbits
    from mpilv_analysis import pde as pde
    from mpilv_analysis._estimators.clusters import (
        cluster_sizes,
        interface_density,
        largest_cluster,
    )
    from mpilv_analysis._estimators.densities import density, late_density, peak_density, profile
    from mpilv_analysis._estimators.differences import difference
    from mpilv_analysis._estimators.extinction import (
        extinction_histogram,
        extinction_probability,
        extinction_risk,
        extinction_time,
        first_extinction,
        survival,
    )
    from mpilv_analysis._estimators.fronts import front_speed
    from mpilv_analysis._estimators.lengths import correlation_length
    from mpilv_analysis._estimators.moments import moments
    from mpilv_analysis._estimators.occupancy import occupancy
    from mpilv_analysis._estimators.oscillations import leading_period, spectrum
    from mpilv_analysis._estimators.rare import count_distribution
    from mpilv_analysis._estimators.relaxation import damped_oscillation
    from mpilv_analysis._estimators.scaling import exponential_law, power_law, size_crossing
    from mpilv_analysis._estimators.spatial import spatial_correlation
    from mpilv_analysis._estimators.spreading import decay_exponent, spreading, spreading_exponents
    from mpilv_analysis._estimators.subharmonics import subharmonics
    from mpilv_analysis._estimators.temporal import correlation_spectrum, time_correlation
    from mpilv_analysis._estimators.thresholds import density_crossing, extinction_threshold
    from mpilv_analysis._estimators.traits import (
        efficacy_distribution,
        efficacy_moments,
        predation_spread,
    )
    from mpilv_analysis._views.curves import plot, plot_map
    from mpilv_analysis._views.densities import plot_orbit, shade_capacity
    from mpilv_analysis._views.report import save_report
    from mpilv_analysis._views.snapshots import plot_snapshot, save_movie
    from mpilv_analysis._views.style import species_colour
else:
    # Imported on first use: matplotlib, scipy's integrators and numba are all slow to import.
    # The modules are searched in this order, so an estimator loads no view.
    _THEORY = ("floquet", "meanfield", "orbits", "pde")
    _ESTIMATORS = "densities extinction thresholds oscillations temporal spatial traits relaxation"
    _ESTIMATORS += " rare subharmonics lengths clusters spreading fronts moments scaling"
    _ESTIMATORS += " occupancy differences"
    _VIEWS = "style curves densities snapshots report"
    _MODULES = [f"_estimators.{name}" for name in _ESTIMATORS.split()]
    _MODULES += [f"_views.{name}" for name in _VIEWS.split()]

    def __getattr__(name: str) -> _typing.Any:
        if name in _THEORY:
            return _importlib.import_module(f"{__name__}.{name}")
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        modules = (_importlib.import_module(f"{__name__}.{module}") for module in _MODULES)
        return next(getattr(module, name) for module in modules if hasattr(module, name))

    def __dir__() -> list[str]:
        return [*__all__, *_THEORY]
