"""Figs. 11 to 13, and the thresholds in the caption of Fig. 9: when a species dies out."""

import xarray as xr
from common.claims import under
from common.drawing import draw_points
from common.measured import Measured, each
from common.study import Rows, Study, part

import mpilv_analysis as analysis
from swailem_tauber_parts.densities import PERIOD, PREDATION, SPECIES, draw_densities, settled

SEASONS, CONSTANT = 0, 1  # the cases of predation.toml
SLOW = 460
ORBIT_STEPS = 1000


def threshold(results: xr.Dataset) -> Measured:
    return Measured.of(analysis.extinction_threshold(results).isel(crossing=0))


@part("threshold-low")
def threshold_low(study: Study, results: xr.Dataset) -> Rows:
    yield "threshold-low", threshold(results)


@part("threshold-high")
def threshold_high(study: Study, results: xr.Dataset) -> Rows:
    yield "threshold-high", threshold(results)


def draw_orbits(study: Study, one_run: xr.Dataset) -> None:
    with study.figure(12, size=(6, 3.6)) as (ax,):
        for rate in (0.1, 0.2, 0.4, 0.8, 0.9):
            run = one_run.sel({PREDATION: rate})
            end = run["end_time"].item()
            orbit = analysis.density(run, start=max(0, end - ORBIT_STEPS), stop=end)["value"]
            dash = "-" if run["censored"].all() else ":"
            densities = (orbit.sel(species=name) for name in SPECIES)
            ax.plot(*densities, dash, linewidth=0.7, label=f"λ = {rate}")
        ax.set(xlabel="predator density", ylabel="prey density")


@part("predation")
def strong_predation(study: Study, results: xr.Dataset) -> Rows:
    peaks = analysis.peak_density(results, start=settled(results))
    with study.figure(11, 2) as panels:
        for ax, name in zip(panels, SPECIES, strict=True):
            for case, label, colour in (
                (SEASONS, "K = 1/10", "black"),
                (CONSTANT, "K = 10", "#CC79A7"),
            ):
                peak = peaks.sel(case=case, species=name)
                draw_points(ax, 10 * peak[PREDATION], peak, color=colour, label=label)
            ax.set(xlabel="λ / σ", ylabel=f"peak {name} density")
    draw_orbits(study, results.sel(case=SEASONS).isel(realization=[0]))
    lost = analysis.extinction_probability(results)
    early = analysis.extinction_probability(results, stop=settled(results))
    for key, case, rate in (
        ("seasons-live", SEASONS, 0.8),
        ("seasons-die", SEASONS, 0.9),
        ("constant-die", CONSTANT, 0.7),
    ):
        yield key, Measured.of(lost, {PREDATION: rate}, case=case)
        yield f"{key}-early", Measured.of(early, {PREDATION: rate}, case=case)
    weak = peaks.sel({PREDATION: 0.1, "species": "predator"})
    yield "peak-ratio", Measured.of(weak, case=SEASONS) / Measured.of(weak, case=CONSTANT)


@part("upper-threshold")
def upper_threshold(study: Study, results: xr.Dataset) -> Rows:
    for key, stop in (("constant-live", None), ("constant-live-early", settled(results))):
        yield key, Measured.of(analysis.extinction_probability(results, stop=stop))


@part("switching")
def fast_and_slow(study: Study, results: xr.Dataset) -> None:
    with study.figure(13, 2) as panels:
        for ax, period, shown in zip(panels, (10, SLOW), (200, 4 * SLOW), strict=True):
            draw_densities(ax, results.sel({PERIOD: period}), f"T = {period}", shown)


@part("other-starts")
def other_starts(study: Study, results: xr.Dataset) -> Rows:
    """The share of runs without predators after one slow cycle, and at the end."""
    for key, stop in (("slow-first", SLOW), ("slow-lost", None)):
        shares = each(analysis.extinction_probability(results, stop=stop))
        for reading, share in zip(("sparser", "ours", "denser"), shares, strict=True):
            yield under(key, reading), share
    yield "slow-lost", shares[1]
