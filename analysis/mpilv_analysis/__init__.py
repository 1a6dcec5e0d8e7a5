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

import ast as _ast
import importlib as _importlib
import pathlib as _pathlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from mpilv_analysis import floquet as floquet
    from mpilv_analysis import meanfield as meanfield
    from mpilv_analysis import orbits as orbits
    from mpilv_analysis import pde as pde
    from mpilv_analysis._estimators.clusters import cluster_exponent as cluster_exponent
    from mpilv_analysis._estimators.clusters import cluster_sizes as cluster_sizes
    from mpilv_analysis._estimators.clusters import interface_density as interface_density
    from mpilv_analysis._estimators.clusters import largest_cluster as largest_cluster
    from mpilv_analysis._estimators.densities import density as density
    from mpilv_analysis._estimators.densities import late_density as late_density
    from mpilv_analysis._estimators.densities import peak_density as peak_density
    from mpilv_analysis._estimators.densities import profile as profile
    from mpilv_analysis._estimators.differences import difference as difference
    from mpilv_analysis._estimators.extinction import extinction_histogram as extinction_histogram
    from mpilv_analysis._estimators.extinction import (
        extinction_probability as extinction_probability,
    )
    from mpilv_analysis._estimators.extinction import extinction_risk as extinction_risk
    from mpilv_analysis._estimators.extinction import extinction_time as extinction_time
    from mpilv_analysis._estimators.extinction import first_extinction as first_extinction
    from mpilv_analysis._estimators.extinction import survival as survival
    from mpilv_analysis._estimators.fronts import front_speed as front_speed
    from mpilv_analysis._estimators.lengths import correlation_length as correlation_length
    from mpilv_analysis._estimators.moments import moments as moments
    from mpilv_analysis._estimators.occupancy import occupancy as occupancy
    from mpilv_analysis._estimators.oscillations import leading_period as leading_period
    from mpilv_analysis._estimators.oscillations import spectrum as spectrum
    from mpilv_analysis._estimators.rare import count_distribution as count_distribution
    from mpilv_analysis._estimators.relaxation import damped_oscillation as damped_oscillation
    from mpilv_analysis._estimators.scaling import exponential_law as exponential_law
    from mpilv_analysis._estimators.scaling import power_law as power_law
    from mpilv_analysis._estimators.scaling import size_crossing as size_crossing
    from mpilv_analysis._estimators.spatial import spatial_correlation as spatial_correlation
    from mpilv_analysis._estimators.spreading import decay_exponent as decay_exponent
    from mpilv_analysis._estimators.spreading import spreading as spreading
    from mpilv_analysis._estimators.spreading import spreading_exponents as spreading_exponents
    from mpilv_analysis._estimators.subharmonics import subharmonics as subharmonics
    from mpilv_analysis._estimators.temporal import correlation_spectrum as correlation_spectrum
    from mpilv_analysis._estimators.temporal import time_correlation as time_correlation
    from mpilv_analysis._estimators.thresholds import density_crossing as density_crossing
    from mpilv_analysis._estimators.thresholds import extinction_threshold as extinction_threshold
    from mpilv_analysis._estimators.traits import efficacy_distribution as efficacy_distribution
    from mpilv_analysis._estimators.traits import efficacy_moments as efficacy_moments
    from mpilv_analysis._estimators.traits import predation_spread as predation_spread
    from mpilv_analysis._views.curves import plot as plot
    from mpilv_analysis._views.curves import plot_map as plot_map
    from mpilv_analysis._views.densities import plot_orbit as plot_orbit
    from mpilv_analysis._views.densities import shade_capacity as shade_capacity
    from mpilv_analysis._views.report import save_report as save_report
    from mpilv_analysis._views.snapshots import plot_snapshot as plot_snapshot
    from mpilv_analysis._views.snapshots import save_movie as save_movie
    from mpilv_analysis._views.style import species_colour as species_colour
else:
    # matplotlib, scipy's integrators and numba are all slow to import. So the imports above are
    # only read here, and each is made on its first use.
    _HOMES = {
        alias.name: node.module
        for node in _ast.walk(_ast.parse(_pathlib.Path(__file__).read_bytes()))
        if isinstance(node, _ast.ImportFrom)
        for alias in node.names
    }
    __all__ = sorted(name for name, home in _HOMES.items() if home != __name__)

    def __getattr__(name: str) -> _typing.Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        if _HOMES[name] == __name__:
            return _importlib.import_module(f"{__name__}.{name}")
        return getattr(_importlib.import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return list(_HOMES)
