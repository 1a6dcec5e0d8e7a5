"""Figs. 16 to 19: waves and correlations at high rates."""

from typing import Any

import xarray as xr
from common.claims import under
from common.drawing import SNAPSHOT, draw_snapshots, share_legend
from common.measured import Measured, each, largest
from common.study import Rows, Study, part
from matplotlib.axes import Axes

import mpilv_analysis as analysis
from swailem_tauber_parts.densities import PERIOD

PAIRS = {
    ("predator", "predator"): analysis.species_colour("predator"),
    ("predator", "prey"): "black",
    ("prey", "prey"): analysis.species_colour("prey"),
}
DECAYED = 0.1  # of C(0): our reading of "zero"
LAGS = (41, 100)  # after the paper's 40 steps


@part("waves")
def waves(study: Study, both: xr.Dataset) -> None:
    for number, period, times in ((16, 10, (23, 28, 50, 101)), (18, 30, (39, 56, 72, 264))):
        results = both.sel({PERIOD: period})
        # The first run in which predators survive, as they do in the paper's.
        lived = results["censored"].sel(species="predator").fillna(0)
        run = int(lived.idxmax("realization").item())
        with study.figure(number, 4, size=SNAPSHOT) as panels:
            draw_snapshots(panels, results, times, realization=run)


def draw_pairs(ax: Axes, estimate: xr.Dataset, x: str, xlabel: str, ylabel: str) -> None:
    for (species, other), colour in PAIRS.items():
        pair = estimate.sel(species=species, other_species=other)
        value, error = pair["value"], pair["error"]
        ax.plot(pair[x], value, color=colour, label=f"{species} with {other}")
        ax.fill_between(pair[x], value - error, value + error, color=colour, alpha=0.3, linewidth=0)
    ax.set(xlabel=xlabel, ylabel=ylabel)


def draw_in_time(series: Axes, peaks: Axes, results: xr.Dataset, reference: int) -> Measured:
    """Both panels. Returns the period of the highest peak in the prey's spectrum."""
    options: dict[str, Any] = {"fixed_sites": True, "reference": reference, "stop": reference + 239}
    correlation = analysis.time_correlation(results, **options)
    draw_pairs(series, correlation, "lag", "t − t₀ (steps)", "C(t)")
    spectrum = analysis.correlation_spectrum(results, **options)
    draw_pairs(peaks, spectrum, "period", "period (steps)", "amplitude")
    peaks.set_xlim(0, 125)
    prey = spectrum.sel(species="prey", other_species="prey")
    top = prey.isel(frequency=int(prey["value"].fillna(0).argmax("frequency")))
    return Measured(top["period"].item(), runs=Measured.of(top).runs)


def in_space(results: xr.Dataset, time: int) -> xr.Dataset:
    return analysis.spatial_correlation(results, start=time, stop=time)


@part("correlations")
def correlations(study: Study, results: xr.Dataset) -> Rows:
    fast, resonant = (results.sel({PERIOD: period}) for period in (10, 30))
    early, late = map(int, results["reference_time"].values)
    with study.figure(17, 3, size=(3.2, 2.7)) as panels:
        peak = draw_in_time(panels[0], panels[1], fast, late)
        panels[0].set_xlim(0, 100)
        draw_pairs(panels[2], in_space(fast, late), "distance", "distance (sites)", "C(x)")
    yield "fast-peak", peak
    with study.figure(19, 3, 2, (3.2, 2.5), shared_legend=False) as panels:
        peak = draw_in_time(panels[0], panels[1], resonant, early)
        share_legend(panels[:2])
        panels.pop(2).set_axis_off()
        for time in results["pair_time"].values:
            found = in_space(resonant, time)["value"]
            for ax, (species, other) in zip(panels[2:], PAIRS, strict=True):
                pair = found.sel(species=species, other_species=other)
                # Not over C(0): that of predators with prey passes through zero in the cycle.
                ax.plot(pair["distance"], pair / abs(pair).max(), label=f"t₀ = {time}")
                ax.set(xlabel="distance (sites)", ylabel="C(x) / max |C|")
                ax.set_title(f"{species} with {other}")
        panels[2].legend(frameon=False)
    yield "resonant-peak", peak
    sizes = [autocorrelation(point, time) for point, time in ((fast, late), (resonant, early))]
    left = [largest([abs(one) for one in each(size.sel(lag=slice(*LAGS)))]) for size in sizes]
    yield "fast-remaining", left[0]
    above = sizes[0]["lag"].where(abs(sizes[0]["value"]) >= DECAYED)
    yield "fast-decayed", Measured(above.max().item() + 1, runs=left[0].runs)
    yield "resonant-remaining", left[1] - left[0]
    yield "sparse-peak", largest(each(cross_correlation(resonant, late)))
    yield "crowded-origin", Measured.of(cross_correlation(resonant, early), distance=0)


def autocorrelation(results: xr.Dataset, reference: int) -> xr.Dataset:
    """The prey's, over its first value."""
    found = analysis.time_correlation(
        results, fixed_sites=True, reference=reference, normalised=True
    )
    return found.sel(species="prey", other_species="prey")


def cross_correlation(results: xr.Dataset, time: int) -> xr.Dataset:
    return in_space(results, time).sel(species="predator", other_species="prey")


@part("whole-cycle")
def other_times(study: Study, results: xr.Dataset) -> Rows:
    kept, culled = (results.sel({"model.excess": excess}) for excess in ("keep", "cull"))
    times = kept["pair_time"].values
    origins = [Measured.of(cross_correlation(kept, time), distance=0) for time in times]
    highest = largest(origins)
    yield under("crowded-origin", "ours"), origins[0]
    yield under("crowded-origin", "highest"), highest
    yield "highest-step", Measured(float(times[origins.index(highest)]))
    yield "culled-lost", Measured.of(analysis.extinction_probability(culled))
