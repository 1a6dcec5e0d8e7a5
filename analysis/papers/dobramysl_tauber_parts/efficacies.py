"""Fig. 1: the efficacies that evolve, and ways to read the paper's mean values."""

import math

import numpy as np
import xarray as xr
from common.claims import under
from common.drawing import draw_solution
from common.measured import Measured, jackknife, vertex
from common.study import Rows, Study, part
from matplotlib.axes import Axes

import mpilv_analysis as analysis
from mpilv_analysis import meanfield

MUTATION = "model.mutation"
SPECIES = ("predator", "prey")
WIDTH = 0.1
PUBLISHED_PREDATOR = 0.71
FIRST_STEPS = 100


def draw_distribution(ax: Axes, results: xr.Dataset, mutation: float) -> None:
    analysis.plot(analysis.efficacy_distribution(results, start=0), ax)
    theory = meanfield.efficacy_distribution(mutation)
    draw_solution(ax, theory, "efficacy", linestyle="--", label=None)
    ax.set_title(f"$w_P$ = {mutation}".replace("inf", "∞"))


def mean_efficacies(
    results: xr.Dataset, start: float | None = None, stop: float | None = None
) -> list[Measured]:
    means = analysis.efficacy_moments(results, start=start, stop=stop).sel(quantity="mean")
    return [Measured.of(means, species=species) for species in SPECIES]


def rows_under(reading: str, means: list[Measured]) -> Rows:
    for species, mean in zip(SPECIES, means, strict=True):
        yield under(f"mean-{species}", reading), mean


@part("efficacy")
def steady_efficacies(study: Study, results: xr.Dataset) -> Rows:
    with study.figure(1, 2) as panels:
        for ax, mutation in zip(panels, (WIDTH, math.inf), strict=True):
            draw_distribution(ax, results.sel({MUTATION: mutation}), mutation)
    means = mean_efficacies(results.sel({MUTATION: WIDTH}), start=0)
    yield from zip(("mean-predator", "mean-prey"), means, strict=True)


@part("well-mixed")
def well_mixed(study: Study, results: xr.Dataset) -> Rows:
    with study.figure("fig01-mixed") as (ax,):
        draw_distribution(ax, results, math.inf)
    yield from zip(("mixed-predator", "mixed-prey"), mean_efficacies(results, start=0), strict=True)


def mode(counts: np.ndarray) -> float:
    """Of a histogram over [0, 1], by a parabola through its highest bins."""
    return (vertex(counts, int(np.clip(counts.argmax(), 1, len(counts) - 2))) + 0.5) / len(counts)


def median(counts: np.ndarray) -> float:
    edges = np.linspace(0, 1, len(counts) + 1)
    return float(np.interp(counts.sum() / 2, [0, *counts.cumsum()], edges))


@part("other-widths")
def other_measures(study: Study, results: xr.Dataset) -> Rows:
    narrower, own, wider = (results.isel({MUTATION: place}) for place in range(3))
    for reading, point in (("ours", own), ("narrower", narrower), ("wider", wider)):
        yield from rows_under(reading, mean_efficacies(point))
    late = own["efficacy_counts"].sel(efficacy_time=slice(own["steps"].item() / 2, None))
    histograms = late.sum("efficacy_time").transpose("species", "realization", "efficacy").values
    for statistic in (mode, median):
        yield from rows_under(statistic.__name__, [jackknife(one, statistic) for one in histograms])
    yield from rows_under("first-steps", mean_efficacies(own, start=0, stop=FIRST_STEPS))
    rising = own["efficacy_mean"].sel(species="predator").mean("realization")
    passing = abs(rising - PUBLISHED_PREDATOR).idxmin("efficacy_time").item()
    yield "passing-step", Measured(passing, runs=own.sizes["realization"])
    yield from rows_under("passing", mean_efficacies(own, start=passing, stop=passing))


@part()
def binned_equations(study: Study) -> Rows:
    for reading, width in (("mean-field", WIDTH), ("mean-field-wider", WIDTH * math.sqrt(2))):
        means = meanfield.steady_traits({"kind": "traits", "mutation": width})["efficacy_mean"]
        yield from rows_under(reading, [Measured(mean) for mean in means.values.tolist()])
