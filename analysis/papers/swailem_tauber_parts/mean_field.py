"""Figs. 4 to 7: the rate equations under a switching capacity."""

import math
from typing import Any

import numpy as np
import xarray as xr
from common.drawing import draw_solution
from common.measured import Measured
from common.study import Rows, Study, part

from mpilv_analysis import meanfield, orbits

START = {"predator": 0.5, "prey": 0.5}
AVERAGED_UNTIL = 2000  # The paper does not say. This is the round time that gives its mean.


def model(capacity: Any, predation: float = 0.1) -> dict[str, Any]:
    rates = {"birth": 0.1, "death": 0.1, "predation": predation}
    return {"kind": "seasonal", **rates, "capacity": capacity}


def seasons(low: int, high: int, period: float) -> dict[str, float]:
    return {"low": low, "high": high, "period": period}


@part()
def averaged_capacities(study: Study) -> Rows:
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
    yield "mean-field-period", Measured(intrinsic)
    with study.figure(4, 2) as panels:
        for ax, name in zip(panels, ("predator", "prey"), strict=True):
            ax.semilogx(periods / intrinsic, means.sel(species=name), "k.-", label="switching K")
            for key, label, dash in (("fast", "harmonic mean", "-"), ("slow", "K*", "--")):
                level = forms[f"{key}_density"].sel(species=name).item()
                ax.axhline(level, color="#CC79A7", linestyle=dash, label=label)
            ax.set(xlabel="T / τ", ylabel=f"{name} density")
        panels[1].set_ylim(0.95, 1.05)
    predators = means.sel(species="predator").values
    for place, name in ((0, "shortest"), (-1, "longest")):
        # Eq. 4 solved for K, at σ = μ = λ.
        yield f"capacity-{name}", Measured((1 + predators[place]) / (1 - predators[place]))


@part()
def constant_capacity(study: Study) -> Rows:
    solved = meanfield.trajectory(model(10), START, duration=AVERAGED_UNTIL, every=0.1)
    prey = solved["density"].sel(species="prey")
    with study.figure(5) as (ax,):
        ax.plot(prey["time"], prey, color="black")
        ax.axhline(1, color="#CC79A7", linestyle="--")
        ax.set(xlabel="time", ylabel="prey density")
    yield "mean-prey", Measured(prey.integrate("time").item() / AVERAGED_UNTIL)


@part()
def fast_switching(study: Study) -> Rows:
    fast = model(seasons(2, 6, 10), predation=0.5)
    cycle = meanfield.fast_switching(fast).sel(species="prey")
    with study.figure(6) as (ax,):
        ax.plot(cycle["time"], cycle["exact"], color="black", label="rate equations")
        ax.plot(cycle["time"], cycle["approximate"], "--", color="#CC79A7", label="Eq. 11")
        ax.set(xlabel="time", ylabel="prey density")
    falling = cycle["exact"].sel(time=slice(0, 5))
    yield "fitted-slope", Measured(-np.polyfit(falling["time"], falling, 1)[0])
    yield "chord-slope", Measured(-np.polyfit(falling["time"][[0, -1]], falling[[0, -1]], 1)[0])
    yield "formula-slope", Measured(meanfield.closed_forms(fast)["fast_slope"].item())


def solution_error(predation: float) -> xr.DataArray:
    """In %, over `fast_parameter` = T √(αλ) up to 2."""
    slope = meanfield.closed_forms(model(seasons(2, 6, 10), predation))["fast_slope"].item()
    periods = np.linspace(0.25, 2, 8) / math.sqrt(slope * predation)
    cycles = [meanfield.fast_switching(model(seasons(2, 6, round(T)), predation)) for T in periods]
    errors = xr.concat([one[["error", "fast_parameter"]] for one in cycles], "point")
    return 100 * errors.set_coords("fast_parameter")["error"]


@part()
def fast_switching_error(study: Study) -> Rows:
    errors = {predation: solution_error(predation) for predation in (0.1, 0.5)}
    with study.figure(7, 2) as panels:
        for ax, (predation, error) in zip(panels, errors.items(), strict=True):
            draw_solution(ax, error, "fast_parameter", marker="o")
            ax.set(title=f"λ = {predation}", xlabel="T √(αλ)", ylabel="relative RMS error (%)")
    for name, error in zip(("weak", "strong"), errors.values(), strict=True):
        yield f"solution-error-{name}", Measured(error.max().item())
