"""Figs. 2 to 4: what variability does to extinction, densities, lengths and times."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr
from common.claims import under
from common.measured import Measured, each, groups_of, jackknife, largest, smallest
from common.study import Rows, Study, part

import mpilv_analysis as analysis
from dobramysl_tauber_parts.efficacies import MUTATION, SPECIES

DISORDER, WEIGHT = "model.disorder", "model.site_weight"
WIDTHS = [0, 0.2, 0.4, 0.9]  # w of the cases in site-weight.toml and displaced.toml
WIDEST = WIDTHS[-1]
RIVAL_WEIGHTS = [0, 0.6]  # on either side of the density's minimum
RELAXATION_FROM = 10  # The level itself moves in the first steps, while the efficacies spread.
LENGTH_POINTS = {"uniform": (0, 0), "individuals": (0, WIDEST), "sites": (1, WIDEST)}  # ζ and w
FIT_RANGES = {"from-origin": (0, 6), "near": (1, 3), "far": (3, 8)}  # in sites


def by_width(estimate: xr.Dataset) -> xr.Dataset:
    return estimate.rename(case="w").assign_coords(w=WIDTHS)


@part("extinction")
def extinction(study: Study, results: xr.Dataset) -> Rows:
    times = analysis.extinction_time(results).sel(quantity="mean")
    with study.figure(2) as (ax,):
        analysis.plot(times, ax)
        ax.set(xlabel="$w_P$", ylabel="extinction time (steps)", ylim=(0, None))
    yield "extinction-factor", largest(each(times)) / Measured.of(times, {MUTATION: 0})


def predator_density(results: xr.Dataset) -> xr.Dataset:
    start = results["steps"].max().item() / 3
    return analysis.late_density(results, start=start).sel(species="predator")


def gain(density: xr.Dataset, baseline: float) -> xr.Dataset:
    """The density in % above `baseline`, whose own error moves all points alike."""
    return density.assign(
        value=100 * (density["value"] / baseline - 1), error=100 * density["error"] / baseline
    ).assign_attrs(name="predator density gain (%)")


@part("variability")
def density_map(study: Study, results: xr.Dataset) -> Rows:
    density = predator_density(results)
    uniform = Measured.of(density, {MUTATION: 0, DISORDER: 0})
    with study.figure("fig03a") as (ax,):
        analysis.plot_map(gain(density, uniform.value), ax)
        ax.set(xlabel="$w_S$", ylabel="$w_P$", title="ζ = 0.3")
    yield "least-map-gain", smallest(each(density)[1:]).percent_above(uniform)


@part("site-weight")
def density_minimum(study: Study, results: xr.Dataset) -> Rows:
    density = by_width(predator_density(results))
    spread = by_width(analysis.predation_spread(results, start=0))
    # Without variability the site's weight changes nothing, so all those points are alike.
    uniform = density["value"].sel(w=0).mean().item()
    with study.figure("fig03bc", 2) as (left, right):
        analysis.plot(gain(density, uniform), left, x=WEIGHT)
        analysis.plot(spread.sel(formula="exact"), right, x=WEIGHT)
        left.set_xlabel("ζ")
        right.set(xlabel="ζ", ylabel="$σ_λ$")
    widest = density.sel(w=WIDEST)
    gains = [one.percent_above(Measured.of(density, {WEIGHT: 0}, w=0)) for one in each(widest)]
    yield "least-gain", smallest(gains)
    yield "gain-individuals", gains[0]
    yield "gain-sites", gains[-1]
    rivals = smallest(each(widest.sel({WEIGHT: RIVAL_WEIGHTS})))
    yield "minimum-depth", rivals.percent_above(Measured.of(widest, {WEIGHT: 0.3}))
    lowest = spread["value"].sel(w=WIDEST).idxmin(WEIGHT)
    for formula in ("exact", "published"):
        weight = lowest.sel(formula=formula).item()
        yield f"least-spread-{formula}", Measured(weight, runs=smallest(each(spread)).runs)


@part("other-rates")
def other_rates(study: Study, results: xr.Dataset) -> Rows:
    density = predator_density(results)
    for rate in ("birth", "death"):
        plain, weak, strong = each(density.sel({"model.disorder_on": rate}))
        yield f"{rate}-weak", weak.percent_above(plain)
        yield f"{rate}-strong", strong.percent_above(plain)


def length_ratio(curves: np.ndarray, first: int, last: int) -> float:
    """The prey's over the predators', by exponentials in which these distances count alike."""
    used = curves[:, first : last + 1].T
    if not used.min() > 0:
        return math.nan
    predator, prey = np.polyfit(np.arange(len(used)), np.log(used), 1)[0]
    return predator / prey


def autocorrelations(results: xr.Dataset) -> np.ndarray:
    """For groups of runs, each species' C(r)."""
    found = [
        analysis.spatial_correlation(results.isel(realization=group), start=0)["value"]
        for group in groups_of(results.sizes["realization"])
    ]
    return np.array([[one.sel(species=s, other_species=s) for s in SPECIES] for one in found])


@part("site-weight")
def correlation_lengths(study: Study, results: xr.Dataset) -> Rows:
    lengths = by_width(analysis.correlation_length(results, start=0))
    with study.figure("fig04a") as (ax,):
        analysis.plot(lengths.sel(species="predator"), ax, x=WEIGHT)
        ax.set(xlabel="ζ", ylabel="correlation length (sites)")
    for name, (weight, width) in LENGTH_POINTS.items():
        along = lengths.sel({WEIGHT: weight})
        predator, prey = (Measured.of(along, w=width, species=one) for one in SPECIES)
        if width:
            yield f"shorter-{name}", predator / Measured.of(along, w=0, species="predator")
        yield f"lengths-{name}", prey / predator


@part("other-ranges")
def other_ranges(study: Study, results: xr.Dataset) -> Rows:
    lengths = analysis.correlation_length(results, start=0)
    for case, name in enumerate(LENGTH_POINTS):
        key, point = f"lengths-{name}", results.sel(case=case)
        predator, prey = (Measured.of(lengths, case=case, species=one) for one in SPECIES)
        yield under(key, "ours"), prey / predator
        curves = autocorrelations(point)
        for reading, (first, last) in FIT_RANGES.items():
            ratio = jackknife(curves, partial(length_ratio, first=first, last=last))
            yield under(key, reading), replace(ratio, runs=point.sizes["realization"])


def relaxation_times(results: xr.Dataset) -> xr.Dataset:
    fits = analysis.damped_oscillation(results, start=RELAXATION_FROM)
    return fits.sel(species="predator", quantity="relaxation_time")


@part("relaxation")
def relaxation(study: Study, results: xr.Dataset) -> Rows:
    times = relaxation_times(results)
    for case, name in ((1, "individuals"), (2, "sites")):
        yield f"faster-{name}", Measured.of(times, case=0) / Measured.of(times, case=case)


@part("displaced")
def displaced(study: Study, results: xr.Dataset) -> Rows:
    times = by_width(relaxation_times(results))
    with study.figure("fig04b", shared_legend=False) as (ax,):
        analysis.plot(times.rename({WEIGHT: "ζ"}), ax, x="w")
        ax.set(ylabel="relaxation time (steps)", ylim=(0, None))
    for weight, name in ((0, "individuals"), (1, "sites")):
        uniform, varied = (Measured.of(times, {WEIGHT: weight}, w=w) for w in (0, WIDEST))
        yield f"displaced-{name}", uniform / varied
