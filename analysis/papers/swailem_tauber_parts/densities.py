"""Figs. 8 to 10, 14, 15 and 20: densities on the lattice."""

import math
from itertools import pairwise

import numpy as np
import xarray as xr
from common.drawing import SNAPSHOT, draw_points, draw_snapshots
from common.measured import Measured, each, largest, smallest
from common.study import Rows, Study, part
from matplotlib.axes import Axes

import mpilv_analysis as analysis

PREDATION, PERIOD = "model.predation", "model.capacity.period"
SPECIES = ("predator", "prey")
FAST_PERIOD = 40  # the longest that counts as fast switching
FIRST_SWINGS = 300  # the steps from which the intrinsic period is fitted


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


@part("snapshots")
def first_cycle(study: Study, results: xr.Dataset) -> None:
    with study.figure(8, 4, size=SNAPSHOT) as panels:
        draw_snapshots(panels, results, results["snapshot_time"].values)


@part("densities")
def seasonal_cycle(study: Study, results: xr.Dataset) -> Rows:
    with study.figure(9, 2) as panels:
        for ax, rate in zip(panels, results[PREDATION].values, strict=True):
            draw_densities(ax, results.sel({PREDATION: rate}), f"λ = {rate}", 600)
    weak = results.sel({PREDATION: 0.1})
    with study.figure(10, shared_legend=False) as (ax,):
        draw_spectrum(ax, weak, settled(weak))
    period = analysis.leading_period(weak, start=settled(weak))
    yield "leading-period", Measured.of(period, species="predator")


@part("periods", "constant")
def equivalent_capacity(study: Study, seasonal: xr.Dataset, constant: xr.Dataset) -> Rows:
    switching = analysis.late_density(seasonal, periods=6)
    steady = analysis.late_density(constant, start=settled(constant))
    gaps = {}
    for case, (number, capacities, mean) in enumerate(((14, "2/6", 3), (15, "4/12", 6))):
        with study.figure(number, 2) as panels:
            for ax, name in zip(panels, SPECIES, strict=True):
                points = switching.sel(case=case, species=name)
                level = Measured.of(steady, {"model.capacity": mean}, species=name)
                draw_points(ax, points[PERIOD], points, color="black", label=f"K = {capacities}")
                # Unlike axhline, a plotted line gets a margin to the panel's edge.
                ends = points[PERIOD][[0, -1]]
                ax.plot(ends, [level.value] * 2, color="#CC79A7", label=f"K = {mean}")
                ax.set(xlabel="T (steps)", ylabel=f"{name} density")
                gaps[mean, name] = [one.percent_above(level) for one in each(points)]
    periods, prey = switching[PERIOD].values, gaps[3, "prey"]
    predators = dict(zip(periods, map(abs, gaps[3, "predator"]), strict=True))
    yield "predator-gap", smallest(list(predators.values()))
    yield "predator-gap-fast", predators[FAST_PERIOD]
    yield "prey-gap", largest([abs(gap) for gap in prey])
    widest = periods[np.argmax([abs(gap.value) for gap in prey])]
    yield "prey-gap-period", Measured(widest, runs=prey[0].runs)
    fast = [abs(gap) for gap, period in zip(prey, periods, strict=True) if period <= FAST_PERIOD]
    yield "prey-gap-fast", largest(fast)
    yield "prey-gap-slowest", abs(prey[-1])
    fit = analysis.damped_oscillation(constant.sel({"model.capacity": 3}), stop=FIRST_SWINGS)
    intrinsic = Measured.of(fit, species="predator", quantity="period")
    yield "matching-period", last_zero(periods, prey) / intrinsic
    yield "intrinsic-period", intrinsic
    yield "prey-gap-roomy", largest([abs(gap) for gap in gaps[6, "prey"]])


def last_zero(places: np.ndarray, values: list[Measured]) -> Measured:
    """Where the values last rise through 0, by a straight line between two of them."""
    for (before, low), (after, high) in reversed(list(pairwise(zip(places, values, strict=True)))):
        if low.value < 0 <= high.value:
            return Measured(before) - low * ((after - before) / (high.value - low.value))
    return Measured(math.nan, runs=0)


@part("asymmetric")
def asymmetric_seasons(study: Study, results: xr.Dataset) -> Rows:
    start = results["steps"].item() // 2
    with study.figure(20, 2) as panels:
        draw_densities(panels[0], results, "mean of the runs", 880)
        draw_spectrum(panels[1], results, start)
    doubled = analysis.subharmonics(results, start=start)
    yield "doubled-amplitude", Measured.of(doubled, order=2, species="prey")
