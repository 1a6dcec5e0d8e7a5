"""Figs. 8 to 15 and 20: densities on the lattice."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import xarray as xr
from common.claims import Claim, Measured, aside, each, equals, largest, smallest, unstated, within
from common.command import Part
from common.drawing import SNAPSHOT, draw_points, draw_snapshots, share_legend
from common.study import Study
from matplotlib.axes import Axes

import mpilv_analysis as analysis

PREDATION, PERIOD = "model.predation", "model.capacity.period"
SEASONS, CONSTANT = 0, 1  # the cases of predation.toml
SPECIES = ("predator", "prey")


def settled(results: xr.Dataset) -> int:
    """The paper drops the first 2,000 of 5,000 steps."""
    return int(0.4 * results["steps"].max().item())


def draw_densities(ax: Axes, results: xr.Dataset, title: str, steps: int) -> None:
    """The last `steps` steps, under the capacity."""
    analysis.plot(analysis.density(results, start=max(0, results["steps"].item() - steps)), ax)
    analysis.shade_capacity(results, ax)
    ax.set_title(title)


def draw_spectrum(ax: Axes, results: xr.Dataset, start: int) -> None:
    # One sample is left out, so that the window holds whole periods.
    spectrum = analysis.spectrum(results, start=start + 1)
    analysis.plot(spectrum, ax, x="period")
    ax.set(xlim=(10, 1000), ylim=(0, None))


def seasonal_cycle(study: Study) -> Iterator[Claim]:
    lattice, results = study.results("snapshots"), study.results("densities")
    caption = "One run at λ = 0.1. K rises from 1 to 10 at t = 50."
    with study.figure(8, caption, 4, size=SNAPSHOT) as panels:
        draw_snapshots(panels, lattice, lattice["snapshot_time"].values)
    with study.figure(9, "Densities under seasons of period 100.", 2) as panels:
        for ax, rate in zip(panels, results[PREDATION].values, strict=True):
            draw_densities(ax, results.sel({PREDATION: rate}), f"λ = {rate}", 600)
        share_legend(panels)
    weak = results.sel({PREDATION: 0.1})
    with study.figure(10, "Their spectra at λ = 0.1.") as (ax,):
        draw_spectrum(ax, weak, settled(weak))
    period = analysis.leading_period(weak, start=settled(weak))
    yield equals("Fig. 10: the predators' period", "100", Measured.of(period, species="predator"))


def thresholds(study: Study) -> Iterator[Claim]:
    for name, capacity, published, error in (
        ("low", 1, "0.26(5)", 0.05),
        ("high", 10, "0.01(0)", 0.005),
    ):
        results = study.results(f"threshold-{name}")
        found = analysis.extinction_threshold(results).isel(crossing=0)
        steps = int(results["steps"].max().item())
        subject = f"Fig. 9, K = {capacity}: λ_c, where half the runs last {steps:,} steps"
        yield equals(subject, published, Measured.of(found), error)


def draw_orbits(study: Study, one_run: xr.Dataset) -> None:
    caption = "The last ten cycles of single runs. One that loses a species is dotted."
    with study.figure(12, caption, size=(6, 3.6)) as (ax,):
        for rate in (0.1, 0.2, 0.4, 0.8, 0.9):
            run = one_run.sel({PREDATION: rate})
            end = run["end_time"].item()
            orbit = analysis.density(run, start=max(0, end - 1000), stop=end)["value"]
            dash = "-" if run["censored"].all() else ":"
            ax.plot(
                *(orbit.sel(species=name) for name in SPECIES),
                dash,
                linewidth=0.7,
                label=f"λ = {rate}",
            )
        ax.set(xlabel="predator density", ylabel="prey density")
        share_legend([ax])


def strong_predation(study: Study) -> Iterator[Claim]:
    results = study.results("predation")
    start = settled(results)
    peaks = analysis.peak_density(results, start=start)
    caption = "The highest late densities, in the runs that keep both species."
    with study.figure(11, caption, 2) as panels:
        for ax, name in zip(panels, SPECIES, strict=True):
            for case, label, colour in (
                (SEASONS, "K = 1/10", "black"),
                (CONSTANT, "K = 10", "#CC79A7"),
            ):
                peak = peaks.sel(case=case, species=name)
                draw_points(ax, 10 * peak[PREDATION], peak, color=colour, label=label)
            ax.set(xlabel="λ / σ", ylabel=f"peak {name} density")
        share_legend(panels)
    draw_orbits(study, results.sel(case=SEASONS).isel(realization=[0]))
    lost = analysis.extinction_probability(results)
    for case, rate, dies in (
        (SEASONS, 0.8, False),
        (SEASONS, 0.9, True),
        (CONSTANT, 0.6, False),
        (CONSTANT, 0.7, True),
    ):
        where = "Fig. 12, K = 1/10" if case == SEASONS else "Fig. 11, K = 10"
        subject = f"{where}, λ = {rate}: share of runs that lose a species"
        share = Measured.of(lost, {PREDATION: rate}, case=case)
        if dies:
            yield within(subject, "dies (tested: above ½)", share, low=0.5)
        else:
            yield within(subject, "lives (tested: below ½)", share, high=0.5)
    at_first = peaks.sel({PREDATION: 0.1, "species": "predator"})
    ratio = Measured.of(at_first, case=SEASONS) / Measured.of(at_first, case=CONSTANT)
    yield within(
        "Fig. 11, λ = 0.1: predators' peak with seasons over that without", "above 1", ratio, low=1
    )


def fast_and_slow(study: Study) -> Iterator[Claim]:
    results = study.results("switching")
    with study.figure(13, "Fast and slow seasons.", 2) as panels:
        for ax, period, shown in zip(panels, (10, 460), (200, 1840), strict=True):
            draw_densities(ax, results.sel({PERIOD: period}), f"T = {period}", shown)
        share_legend(panels)
    lost = Measured.of(analysis.extinction_probability(results), {PERIOD: 460})
    subject = "Fig. 13(b): share of runs that lose the predators within four cycles"
    yield within(subject, "takes many cycles (tested: below ½)", lost, high=0.5)


def equivalent_capacity(study: Study) -> Iterator[Claim]:
    switching = analysis.late_density(study.results("periods"), periods=6)
    constant = study.results("constant")
    steady = analysis.late_density(constant, start=settled(constant))
    gaps = {}
    for case, (number, capacities, mean) in enumerate(((14, "2/6", 3), (15, "4/12", 6))):
        caption = f"Mean densities for K = {capacities}, against a constant K = {mean}."
        with study.figure(number, caption, 2) as panels:
            for ax, name in zip(panels, SPECIES, strict=True):
                points = switching.sel(case=case, species=name)
                level = Measured.of(steady, {"model.capacity": mean}, species=name)
                draw_points(ax, points[PERIOD], points, color="black", label=f"K = {capacities}")
                ax.axhline(level.value, color="#CC79A7", label=f"K = {mean}")
                ax.set(xlabel="T (steps)", ylabel=f"{name} density")
                gaps[mean, name] = [one.percent_above(level) for one in each(points)]
            share_legend(panels)
    subject = "Fig. 14: least gap of the predators to K = 3, in %"
    yield equals(subject, "18.4", smallest([abs(gap) for gap in gaps[3, "predator"]]))
    periods, prey = switching[PERIOD].values, gaps[3, "prey"]
    widest = largest([abs(gap) for gap in prey])
    yield within("Fig. 14: largest gap of the prey, in %", "below 10", widest, high=10)
    fast = largest([abs(gap) for gap, period in zip(prey, periods, strict=True) if period <= 40])
    yield unstated("… for fast seasons, here T ≤ 40", "5.45", fast)
    fit = analysis.damped_oscillation(constant.sel({"model.capacity": 3}), stop=300)
    intrinsic = Measured.of(fit, species="predator", quantity="period")
    subject = "Fig. 14: T / τ where the prey match K = 3; here τ is that of the first swings"
    yield unstated(subject, "2.2", last_zero(periods, prey) / intrinsic)
    yield aside("… τ in steps", intrinsic)
    yield aside(
        "Fig. 15: largest gap of the prey to K = 6, in %",
        largest([abs(gap) for gap in gaps[6, "prey"]]),
    )


def last_zero(places: np.ndarray, values: list[Measured]) -> Measured:
    """Where the values last rise through 0, by a straight line between two of them."""
    for (before, low), (after, high) in reversed(list(pairwise(zip(places, values, strict=True)))):
        if low.value < 0 <= high.value:
            return Measured(before) - low * ((after - before) / (high.value - low.value))
    return Measured(math.nan, runs=0)


def asymmetric_seasons(study: Study) -> Iterator[Claim]:
    results = study.results("asymmetric")
    start = results["steps"].item() // 2
    with study.figure(20, "100 steps of K = 1 and 10 of K = 10 double the period.", 2) as panels:
        draw_densities(panels[0], results, "mean of the runs", 880)
        draw_spectrum(panels[1], results, start)
        share_legend(panels)
    doubled = Measured.of(analysis.subharmonics(results, start=start), order=2, species="prey")
    yield within("Fig. 20: the prey's amplitude at twice the period", "above 0", doubled, low=1e-9)


PARTS: list[Part] = [
    seasonal_cycle,
    thresholds,
    strong_predation,
    fast_and_slow,
    equivalent_capacity,
    asymmetric_seasons,
]
