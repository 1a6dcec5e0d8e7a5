"""Figs. 2 and 3: period doubling in the rate equations, and ways to read the paper's method."""

import math
from typing import NamedTuple

import numba
import numpy as np
import xarray as xr
from common.claims import under
from common.drawing import draw_solution
from common.measured import Measured
from common.study import Rows, Study, part

from mpilv_analysis import floquet, meanfield, orbits
from swailem_tauber_parts.mean_field import START, model, seasons

# The paper gives the first two; of the third it says only that it is longer.
PERIODS = (60, 80, 240)
NAMES = {60: "shorter", 80: "longer"}
SHOWN_CYCLES = 36
SHORT_TRACE = 12  # cycles
LONG_TRACE = 1024
LONGEST_REPEAT = 32
COARSE_STEP = 1
SAME = 1e-6  # densities this close, relatively, repeat each other
LOOKS_SAME = 0.1  # of the curve's height: what the eye takes for a repeat
OTHER_START = (5.0, 1.0)  # near the stable doubled orbit that other_attractors finds
RANDOM_STARTS = 200
SCANNED = np.arange(40, 110.1, 0.25)


class Method(NamedTuple):
    """The defaults are the paper's: fourth-order Runge-Kutta, and the low season first."""

    step: float = 0.01
    euler: bool = False
    first: float = 1.0
    second: float = 10.0
    seasons_per_period: int = 2
    start: tuple[float, float] = (0.5, 0.5)


METHODS = {
    "paper": Method(),
    "coarse": Method(step=COARSE_STEP),
    "euler": Method(euler=True),
    "high-first": Method(first=10.0, second=1.0),
    "one-season": Method(seasons_per_period=1),
    "other-start": Method(start=OTHER_START),
}


@numba.njit
def _change(a: float, b: float, capacity: float) -> tuple[float, float]:
    """Eq. 3 at σ = μ = λ = 0.1."""
    return 0.1 * a * (b - 1), 0.1 * b * (1 - (a + b) / capacity - a)


@numba.njit
def stepped(method: Method, period: int, cycles: int) -> np.ndarray:
    """Both densities at each unit of time, by cycle. It shares no code with mpilv."""
    season, per_unit = period // method.seasons_per_period, round(1 / method.step)
    (a, b), h = method.start, method.step
    states = np.empty((cycles, 2 * season, 2))
    for cycle, time in np.ndindex(cycles, 2 * season):
        states[cycle, time] = a, b
        capacity = method.first if time < season else method.second
        for _ in range(per_unit):
            a1, b1 = _change(a, b, capacity)
            if method.euler:
                a, b = a + h * a1, b + h * b1
                continue
            a2, b2 = _change(a + h / 2 * a1, b + h / 2 * b1, capacity)
            a3, b3 = _change(a + h / 2 * a2, b + h / 2 * b2, capacity)
            a4, b4 = _change(a + h * a3, b + h * b3, capacity)
            a, b = a + h / 6 * (a1 + 2 * a2 + 2 * a3 + a4), b + h / 6 * (b1 + 2 * b2 + 2 * b3 + b4)
    return states


def repeat(states: np.ndarray, tolerance: float) -> Measured:
    """After how many cycles the curves repeat, to a share of their height."""
    shifts = range(1, min(LONGEST_REPEAT, len(states) // 2) + 1)
    same = (n for n in shifts if np.abs(states[n:] - states[:-n]).max() < tolerance * states.max())
    return Measured(next(same, math.inf))


def highest_peak(predators: np.ndarray) -> Measured:
    """Its period, in the spectrum of a density that is sampled once per unit of time."""
    power = np.abs(np.fft.rfft(predators))[1:]
    return Measured(len(predators) / (1 + int(power.argmax())))


def amplitudes(density: xr.DataArray) -> xr.DataArray:
    """Fourier amplitudes over `period`, of a solution sampled once per unit of time."""
    samples = density.sizes["time"]
    values = 2 * np.abs(np.fft.rfft(density.values, axis=0))[1:] / samples
    periods = samples / np.arange(1, len(values) + 1)
    return xr.DataArray(values, {"period": periods, "species": density["species"].values})


@part()
def period_doubling(study: Study) -> Rows:
    traces, spectra, peaks = {}, {}, {}
    transient, cycles = (20, SHOWN_CYCLES) if study.setting == "tiny" else (200, 264)
    for period in PERIODS:
        solved = meanfield.trajectory(
            model(seasons(1, 10, period)), START, duration=cycles * period
        )
        traces[period] = solved["density"]
        late = traces[period].isel(time=slice(transient * period, -1))
        spectra[period] = amplitudes(late)
        peaks[period] = highest_peak(late.sel(species="predator").values)
    with study.figure(2, 1, 2, (8.4, 2)) as panels:
        for ax, period in zip(panels, NAMES, strict=True):
            shown = traces[period].isel(time=slice(SHOWN_CYCLES * period))
            draw_solution(ax, shown)
            for start in shown["time"].values[::period]:
                ax.axvspan(start, start + period / 2, color="0.9", linewidth=0, zorder=0)
            ax.set(title=f"T = {period}", xlabel="time", ylabel="density")
    with study.figure(3, 3, size=(3.2, 2.7)) as panels:
        for ax, period in zip(panels, PERIODS, strict=True):
            draw_solution(ax, spectra[period].sel(period=slice(5 * period, 10)), "period")
            ax.axvline(period, color="grey", linestyle=":", zorder=0)
            ax.set(title=f"T = {period}", xlabel="period", ylabel="amplitude")
    for period, name in NAMES.items():
        orbit = orbits.attractors(model(seasons(1, 10, period)), starts=[[0.5, 0.5]]).isel(start=0)
        yield f"repeat-{name}", Measured(orbit["period"].item() or math.inf)
        yield f"exponent-{name}", Measured(round(orbit["lyapunov_exponent"].item(), 2))
    yield "peak-shorter", peaks[60]
    yield "peak-longest", peaks[PERIODS[-1]] * (1 / PERIODS[-1])


@part()
def other_methods(study: Study) -> Rows:
    for period, name in NAMES.items():
        traces = {key: stepped(method, period, LONG_TRACE) for key, method in METHODS.items()}
        windows = {key: (states[LONG_TRACE // 2 :], SAME) for key, states in traces.items()}
        # The first two cycles are plainly a transient.
        windows["short"] = traces["paper"][2:SHORT_TRACE], LOOKS_SAME
        for reading, (states, tolerance) in windows.items():
            yield under(f"repeat-{name}", reading), repeat(states, tolerance)
            yield under(f"peak-{name}", reading), highest_peak(states[..., 0].ravel())


@part()
def other_attractors(study: Study) -> Rows:
    forced = model(seasons(1, 10, 80))
    starts = orbits.attractors(forced, starts=[[0.5, 0.5]], random_starts=RANDOM_STARTS)
    yield "doubled-starts", Measured(int((starts["period"] == 2).sum()))
    # Shooting finds the orbit that the paper's start passes, and not the stable one.
    passed = floquet.analyse(forced, periods=2)
    yield "doubled-multiplier", Measured(passed["spectral_radius"].item())
    periods = SCANNED[:: 20 if study.setting == "tiny" else 1]
    scan = orbits.bifurcations(forced, "capacity.period", periods, starts=[[0.5, 0.5]])
    scan = scan.isel(start=0)
    with study.figure("fig02-periods", size=(8.4, 2.9)) as (ax,):
        ax.plot(periods, scan["samples"].sel(species="prey"), "k.", markersize=0.6)
        for period in NAMES:
            ax.axvline(period, color="#CC79A7", linestyle="--", zorder=0)
        ax.set(xlabel="T", ylabel="prey density, once per period")
    yield "last-doubled", Measured(periods[scan["period"].values == 2].max())
