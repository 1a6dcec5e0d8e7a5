"""The views of lattice runs: which estimator fills each table, and how it is drawn."""

from typing import Any

import numpy as np
import xarray as xr

from mpilv.estimates.datasets import labels
from mpilv.estimates.points import over_sweep
from mpilv.estimates.runs import Point
from mpilv.estimates.tables import Table
from mpilv_analysis._estimators import (
    densities,
    extinction,
    lengths,
    oscillations,
    relaxation,
    spatial,
    spreading,
    subharmonics,
    temporal,
    thresholds,
    traits,
)
from mpilv_analysis._estimators.occupancy import occupancy
from mpilv_analysis._views import landscape, rare, records, scaling, snapshots
from mpilv_analysis._views.densities import (
    density_table,
    draw_densities,
    draw_orbit,
    draw_profile,
    regions_table,
)
from mpilv_analysis._views.estimates import (
    draw_against,
    draw_density_crossing,
    draw_extinction_times,
    draw_fit,
    draw_numbers,
    draw_rare,
    draw_spectrum,
    draw_threshold,
    with_extinctions,
)
from mpilv_analysis._views.occupancy import draw_occupancy
from mpilv_analysis._views.view import View, passes_options_to


@passes_options_to(traits.efficacy_distribution)
def _efficacy_table(results: xr.Dataset, **options: Any) -> xr.Dataset:
    from mpilv_analysis._solvers import meanfield  # Its integrators are slow to import.

    table = traits.efficacy_distribution(results, **options)
    centres = labels(results, "efficacy")

    def theory(point: Point) -> Table:
        mutation = point.job_point.model.mutation
        shape = (len(centres), table.sizes["species"])
        values = np.full(shape, np.nan)
        if mutation > 0:  # Without mutation nothing selects, and the start is kept.
            steady = meanfield.efficacy_distribution(mutation)
            steady = steady / steady.mean("efficacy")
            steady = steady.sel(species=table["species"].values).transpose("species", "efficacy")
            values = np.array(
                [np.interp(centres, steady["efficacy"], row) for row in steady.values]
            ).T
        coords = {"efficacy": centres, "species": table["species"].values}
        return Table({"mean_field": values}, coords)

    return table.assign(mean_field=over_sweep(results, theory)["mean_field"])


VIEWS = (
    View(
        "densities",
        "Individuals per site over time: the mean over the runs, with its standard error.",
        density_table,
        draw_densities,
    ),
    View(
        "orbit",
        "The mean densities in phase space. A dot marks the start.",
        density_table,
        draw_orbit,
    ),
    View(
        "regions",
        "The densities in each region over time.",
        regions_table,
        draw_densities,
        needs=("region_counts",),
    ),
    View(
        "profile",
        "The late densities from a habitat's centre to its neighbour's.",
        densities.profile,
        draw_profile,
    ),
    View(
        "landscape",
        "The job's habitats, blocked sites, walls and other maps.",
        landscape.landscape_table,
        landscape.draw_landscape,
        needs_runs=False,
    ),
    View(
        "snapshots",
        "The lattice of one realization.",
        snapshots.snapshots_table,
        snapshots.draw_snapshots,
        needs=("snapshots",),
    ),
    View(
        "occupancy",
        "The share of runs that hold a species on each site.",
        occupancy,
        draw_occupancy,
    ),
    View(
        "late-density",
        "The densities averaged over a late window.",
        densities.late_density,
        draw_numbers,
    ),
    View(
        "peak-density",
        "The highest density in a late window.",
        densities.peak_density,
        draw_numbers,
    ),
    View(
        "spectrum",
        "The Fourier amplitudes of the late densities.",
        oscillations.spectrum,
        draw_spectrum,
    ),
    View(
        "period",
        "The period of the strongest late oscillation.",
        oscillations.leading_period,
        draw_numbers,
    ),
    View(
        "subharmonics",
        "The amplitude above the noise at 1, 2, … times the forcing's period.",
        subharmonics.subharmonics,
        draw_against("order", zero=True),
    ),
    View(
        "relaxation",
        "A damped oscillation, fitted to the mean densities.",
        relaxation.damped_oscillation,
        draw_fit,
    ),
    View(
        "time-correlation",
        "How a species now is correlated with the other species at a reference time.",
        temporal.time_correlation,
        draw_against("lag", zero=True),
    ),
    View(
        "correlation-spectrum",
        "The Fourier amplitudes of the two-time correlations.",
        temporal.correlation_spectrum,
        draw_spectrum,
    ),
    View(
        "spatial-correlation",
        "How a species on one site is correlated with the other species at a distance.",
        spatial.spatial_correlation,
        draw_against("distance", zero=True),
    ),
    View(
        "length",
        "A length read from the spatial correlations.",
        lengths.correlation_length,
        draw_numbers,
    ),
    View(
        "survival",
        "The chance of no extinction up to each time.",
        extinction.survival,
        with_extinctions(draw_against("time", ylim=(0, 1.02))),
    ),
    View(
        "extinction-histogram",
        "The distribution of extinction times.",
        extinction.extinction_histogram,
        draw_against("time", ylim=(0, None)),
    ),
    View(
        "extinction-time",
        "Mean and median extinction times, allowing for runs that ended first.",
        extinction.extinction_time,
        with_extinctions(draw_extinction_times),
    ),
    View(
        "extinction-probability",
        "The chance of an extinction by a time, by default the last step.",
        extinction.extinction_probability,
        with_extinctions(draw_rare),
    ),
    View(
        "first-extinction",
        "Which species died out first.",
        extinction.first_extinction,
        with_extinctions(draw_numbers),
    ),
    View(
        "threshold",
        "Where along the sweep an extinction becomes more likely than not.",
        thresholds.extinction_threshold,
        draw_threshold,
    ),
    View(
        "decay-exponent",
        "The effective exponent of a density's decay; it levels off at a threshold.",
        spreading.decay_exponent,
        draw_against("time", zero=True, xscale="log"),
    ),
    View(
        "crossing",
        "Where along the sweep two late densities are equal.",
        thresholds.density_crossing,
        draw_density_crossing,
    ),
    *scaling.VIEWS,
    View(
        "efficacy",
        "The late distributions of efficacy, beside the mean field's steady state.",
        _efficacy_table,
        draw_against("efficacy", xlim=(0, 1), ylim=(0, None)),
        needs=("efficacy_counts",),
    ),
    View(
        "efficacy-moments",
        "The late mean and spread of each species' efficacy.",
        traits.efficacy_moments,
        draw_numbers,
    ),
    View(
        "predation-spread",
        "The standard deviation of the predation rate.",
        traits.predation_spread,
        draw_numbers,
    ),
    *rare.VIEWS,
    *records.VIEWS,
)
