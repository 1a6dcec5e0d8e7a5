"""Figs. 2 to 7: the rate equations under a switching capacity."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from common.claims import Claim, Measured, aside, equals, unstated
from common.command import Part
from common.drawing import draw_solution, share_legend
from common.study import Study

from mpilv_analysis import meanfield, orbits

START = {"predator": 0.5, "prey": 0.5}
# The paper gives the first two; of the third it says only that it is longer.
PERIODS = (60, 80, 240)


def model(capacity: Any, predation: float = 0.1) -> dict[str, Any]:
    rates = {"birth": 0.1, "death": 0.1, "predation": predation}
    return {"kind": "seasonal", **rates, "capacity": capacity}


def seasons(low: int, high: int, period: float) -> dict[str, float]:
    return {"low": low, "high": high, "period": period}


def amplitudes(density: xr.DataArray) -> xr.DataArray:
    """Fourier amplitudes over `period`, of a solution sampled once per unit of time."""
    samples = density.sizes["time"]
    values = 2 * np.abs(np.fft.rfft(density.values, axis=0))[1:] / samples
    periods = samples / np.arange(1, len(values) + 1)
    return xr.DataArray(values, {"period": periods, "species": density["species"].values})


def period_doubling(study: Study) -> Iterator[Claim]:
    traces, spectra = {}, {}
    transient, cycles = (20, 36) if study.setting == "tiny" else (200, 264)
    for period in PERIODS:
        forced = model(seasons(1, 10, period))
        solved = meanfield.trajectory(forced, START, duration=cycles * period)
        traces[period] = solved["density"]
        spectra[period] = amplitudes(traces[period].isel(time=slice(transient * period, -1)))
    caption = "The mean field's first 36 cycles. K = 1 where it is shaded."
    with study.figure(2, caption, 1, 2, (8.4, 2)) as panels:
        for ax, period in zip(panels, PERIODS, strict=False):
            shown = traces[period].isel(time=slice(36 * period))
            draw_solution(ax, shown)
            for start in shown["time"].values[::period]:
                ax.axvspan(start, start + period / 2, color="0.9", linewidth=0, zorder=0)
            ax.set(title=f"T = {period}", xlabel="time", ylabel="density")
        share_legend(panels)
    caption = "Its late spectra. The dotted line is the seasons' period."
    with study.figure(3, caption, 3, size=(3.2, 2.7)) as panels:
        for ax, period in zip(panels, PERIODS, strict=True):
            draw_solution(ax, spectra[period].sel(period=slice(5 * period, 10)), "period")
            ax.axvline(period, color="grey", linestyle=":", zorder=0)
            ax.set(title=f"T = {period}", xlabel="period", ylabel="amplitude")
        share_legend(panels)
    for period, published in ((60, "4"), (80, "2")):
        orbit = orbits.attractors(model(seasons(1, 10, period)), starts=[[0.5, 0.5]]).isel(start=0)
        subject = f"Fig. 2, T = {period}: cycles until the mean field repeats (0: never)"
        yield equals(subject, published, Measured(orbit["period"].item()))
        exponent = round(orbit["lyapunov_exponent"].item(), 2)
        yield aside("… Lyapunov exponent per cycle", Measured(exponent))
    peaks = {
        period: Measured(spectrum.sel(species="predator").idxmax("period").item())
        for period, spectrum in spectra.items()
    }
    yield equals("Fig. 3, T = 60: period of the predators' highest peak", "120", peaks[60])
    yield unstated("Fig. 3(c): the same over T, here at T = 240", "1/3", peaks[240] * (1 / 240))


def averaged_capacities(study: Study) -> Iterator[Claim]:
    forms = meanfield.closed_forms(model(seasons(2, 6, 10)))
    harmonic = forms["harmonic_capacity"].item()
    eigenvalue = meanfield.closed_forms(model(harmonic))["eigenvalues"].values.ravel()[0]
    intrinsic = 2 * math.pi / abs(eigenvalue.imag)
    periods = np.unique(np.geomspace(2, 10_000, 30 if study.setting == "tiny" else 150).round())
    means = orbits.bifurcations(
        model(seasons(2, 6, 10)),
        "capacity.period",
        periods,
        starts=[[0.5, 0.5]],
        transient=300,
        periods=10,
        samples=10,
    )["mean_density"].isel(start=0)
    caption = f"Mean densities for K = 2/6. The intrinsic period is τ = {intrinsic:.1f}."
    with study.figure(4, caption, 2) as panels:
        for ax, name in zip(panels, ("predator", "prey"), strict=True):
            ax.semilogx(periods / intrinsic, means.sel(species=name), "k.-", label="switching K")
            for key, label, dash in (("fast", "harmonic mean", "-"), ("slow", "K*", "--")):
                level = forms[f"{key}_density"].sel(species=name).item()
                ax.axhline(level, color="#CC79A7", linestyle=dash, label=label)
            ax.set(xlabel="T / τ", ylabel=f"{name} density")
        panels[1].set_ylim(0.95, 1.05)
        share_legend(panels)
    predators = means.sel(species="predator").values
    for place, name, published in ((0, "shortest", "3.0"), (-1, "longest", "3.2")):
        # Eq. 4 solved for K, at σ = μ = λ.
        capacity = (1 + predators[place]) / (1 - predators[place])
        subject = f"Fig. 4: the constant K with the same mean density, at the {name} period"
        yield equals(subject, published, Measured(round(capacity, 3)))


def constant_capacity(study: Study) -> Iterator[Claim]:
    solved = meanfield.trajectory(model(10), START, duration=2000, every=0.1)
    prey = solved["density"].sel(species="prey")
    with study.figure(5, "At a constant K = 10 the prey swing around μ/λ.") as (ax,):
        ax.plot(prey["time"], prey, color="black")
        ax.axhline(1, color="#CC79A7", linestyle="--")
        ax.set(xlabel="time", ylabel="prey density")
    mean = prey.integrate("time").item() / 2000
    yield equals("Fig. 5: mean prey density up to t = 2,000", "1.00246", Measured(mean))


def fast_switching(study: Study) -> Iterator[Claim]:
    fast = model(seasons(2, 6, 10), predation=0.5)
    cycle = meanfield.fast_switching(fast).sel(species="prey")
    with study.figure(6, "One fast cycle of the prey, at λ = 0.5 and K = 2/6.") as (ax,):
        ax.plot(cycle["time"], cycle["exact"], color="black", label="rate equations")
        ax.plot(cycle["time"], cycle["approximate"], "--", color="#CC79A7", label="Eq. 11")
        ax.set(xlabel="time", ylabel="prey density")
        share_legend([ax])
    falling = cycle["exact"].sel(time=slice(0, 5))
    slope = -np.polyfit(falling["time"], falling, 1)[0]
    yield equals("Fig. 6: slope fitted to the prey density", "0.00125", Measured(round(slope, 6)))
    closed = meanfield.closed_forms(fast)["fast_slope"].item()
    yield aside("… from Eq. 18", Measured(closed))


def solution_error(predation: float) -> xr.DataArray:
    """In %, over `fast_parameter` = T √(αλ) up to 2."""
    slope = meanfield.closed_forms(model(seasons(2, 6, 10), predation))["fast_slope"].item()
    periods = np.linspace(0.25, 2, 8) / math.sqrt(slope * predation)
    cycles = [meanfield.fast_switching(model(seasons(2, 6, round(T)), predation)) for T in periods]
    errors = xr.concat([one[["error", "fast_parameter"]] for one in cycles], "point")
    return 100 * errors.set_coords("fast_parameter")["error"]


def fast_switching_error(study: Study) -> Iterator[Claim]:
    errors = {predation: solution_error(predation) for predation in (0.1, 0.5)}
    caption = "The error of the fast-switching solution, at the rates of Figs. 4 and 6."
    with study.figure(7, caption, 2) as panels:
        for ax, (predation, error) in zip(panels, errors.items(), strict=True):
            draw_solution(ax, error, "fast_parameter", marker="o")
            ax.set(title=f"λ = {predation}", xlabel="T √(αλ)", ylabel="relative RMS error (%)")
        share_legend(panels)
    for predation, error in errors.items():
        subject = f"Fig. 7: largest error up to T √(αλ) = 2, in %, here at λ = {predation}"
        yield unstated(subject, "below 10", Measured(round(error.max().item(), 1)))


PARTS: list[Part] = [
    period_doubling,
    averaged_capacities,
    constant_capacity,
    fast_switching,
    fast_switching_error,
]
