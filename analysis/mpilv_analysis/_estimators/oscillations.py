"""Spectra of the densities, and their leading period."""

import numpy as np
import xarray as xr
from scipy import fft
from scipy.special import fdtri

from mpilv.base.errors import InputError
from mpilv.estimates import intervals
from mpilv.estimates.counting import Rule
from mpilv.estimates.groups import Groups
from mpilv.estimates.means import mean_of
from mpilv.estimates.points import over_runs
from mpilv.estimates.runs import Point, Window
from mpilv.estimates.series import Series, forcing_period, require_counts
from mpilv.estimates.tables import NoAnswer, Table, or_problem, stacked

PADDING = 4  # spectra are this much finer than the window resolves, to place a peak
FALSE_ALARM = 5e-3
FEWEST_CYCLES = 2.5
ROUNDING = 1e-24  # the power that rounding leaves in a constant density


def amplitudes(values: np.ndarray, axis: int) -> np.ndarray:
    """The Fourier transform without its constant, scaled so that A cos(ωt) has modulus A."""
    samples = values.shape[axis]
    scale = np.full(samples // 2, 2 / samples)
    scale[-1] /= 2 - samples % 2  # the highest frequency of an even window has no mirror image
    return np.moveaxis(fft.rfft(np.moveaxis(values, axis, -1))[..., 1:] * scale, -1, axis)


def frequencies(times: np.ndarray) -> np.ndarray:
    return np.arange(1, len(times) // 2 + 1) / (len(times) * float(times[1] - times[0]))


def vertex(values: np.ndarray, peak: int) -> float:
    """Where a parabola through an inner maximum and its neighbours is highest."""
    before, at, after = values[peak - 1 : peak + 2]
    bend = before - 2 * at + after
    return peak + (float((before - after) / bend / 2) if bend < 0 else 0.0)


def with_periods(spectrum: xr.Dataset) -> xr.Dataset:
    return spectrum.assign_coords(period=1 / spectrum["frequency"])


def spectrum(
    results: xr.Dataset,
    *,
    start: float | None = None,
    stop: float | None = None,
    region: str | None = None,
    survivors: bool | str = False,
    of_mean: bool = False,
) -> xr.Dataset:
    """The mean of each run's Fourier amplitudes.

    An oscillation A cos ωt shows as A. Without `start`, the window is cut to an even number of the
    season's periods, so that their lines stay sharp.

    Args:
        results: Those of a job with counts at 8 or more even times, or a selection.
        start: The window's first time; by default half the run.
        stop: The window's last time; by default the run's.
        region: A recorded region, in place of the whole lattice.
        survivors: True counts a run only while all species live; a name, while that one does.
        of_mean: Measure the ensemble's mean density, rather than each run.

    Returns:
        Amplitudes in individuals per site, as `value` ± `error` by sweep point, `frequency` (cycles
        per step) and `species`. `period` (steps) is a second label of `frequency`.

    Example:
        The strongest lines are the season's period of 100 steps and its harmonics.

        >>> import mpilv, mpilv_analysis
        >>> job = {"seed": 1, "realizations": 4, "steps": 400, "model": {"kind": "seasonal"}}
        >>> prey = mpilv_analysis.spectrum(mpilv.ensemble(job)).sel(species="prey").to_pandas()
        >>> prey.nlargest(3, "value")[["period", "value", "error"]].round(3)
                    period  value  error
        frequency
        0.01       100.000  0.916  0.002
        0.02        50.000  0.520  0.004
        0.03        33.333  0.371  0.004
    """
    require_counts(results, region)

    def at(point: Point) -> Table:
        series = Series(point, region)
        window = series.even_window(start, stop)
        window = _whole_periods(point, window) if start is None else window
        # Leaving out an odd sample makes 2000..5000 a whole number of periods of 100.
        window = window[len(window.times) % 2 :]
        transforms = (amplitudes(densities, 1) for densities in series.densities(window))
        coords = {"frequency": frequencies(window.times), "species": series.species}
        if of_mean:
            groups = Groups.of(([transform] for transform in transforms), point.bundles)
            moduli = groups.jackknife(np.abs)
            found = groups.estimate("amplitude", coords, moduli, interval=intervals.of_modulus)
        else:
            found = mean_of(map(np.abs, transforms), point.bundles).estimate("amplitude", coords)
        return point.counted(found, window.end)

    return with_periods(over_runs(results, at, Rule(survivors)))


def _whole_periods(point: Point, window: Window) -> Window:
    """Shorten a window so that the season's lines, and those of a doubling, stay sharp."""
    try:
        cycle = 2 * forcing_period(point, None)
    except InputError:
        return window
    length = (window.times[-1] - window.times[0]) // cycle * cycle
    shorter = window[window.times > window.times[-1] - length]
    return shorter if len(shorter.times) >= 8 else window


def leading_period(
    results: xr.Dataset,
    *,
    start: float | None = None,
    stop: float | None = None,
    region: str | None = None,
    survivors: bool | str = False,
) -> xr.Dataset:
    """The period, in steps, of the highest peak in the runs' mean power spectrum.

    The runs are tapered with a Hann window. The peak must stand out of the noise, and about three
    cycles must fit the window.

    Args:
        results: Those of a job with counts at 8 or more even times, or a selection.
        start: The window's first time; by default half the run.
        stop: The window's last time; by default the run's.
        region: A recorded region, in place of the whole lattice.
        survivors: True counts a run only while all species live; a name, while that one does.

    Returns:
        Periods in steps, as `value` ± `error` by sweep point and `species`. `problem` says why a
        value is missing.

    Example:
        Both species follow the seasons, whose period is 100 steps.

        >>> import mpilv, mpilv_analysis
        >>> job = {"seed": 1, "realizations": 4, "lattice": {"shape": [64, 64]},
        ...        "model": {"kind": "seasonal"}}
        >>> results = mpilv.ensemble(job)
        >>> mpilv_analysis.leading_period(results)[["value", "error"]].to_pandas().round(1)
                  value  error
        species
        predator  100.1    0.1
        prey      100.1    0.1
    """
    require_counts(results, region)

    def at(point: Point) -> Table:
        series = Series(point, region)
        window = series.even_window(start, stop)
        samples = len(window.times)
        taper = np.hanning(samples + 2)[1:-1, None] / samples

        def power(densities: np.ndarray) -> list[np.ndarray]:
            level = (densities * taper).sum(axis=1, keepdims=True) / taper.sum()
            return [np.abs(fft.rfft((densities - level) * taper, PADDING * samples, axis=1)) ** 2]

        groups = Groups.of(map(power, series.densities(window)), point.bundles)
        padded = PADDING * samples * float(window.times[1] - window.times[0])

        def fit(column: int) -> Table:
            own = groups.parts(np.s_[:, column])
            _check_peak(own.means()[0], int(own.runs.max()))
            found = own.bootstrap(lambda mean: padded / vertex(np.log(mean), _peak(mean)))
            return own.fitted(name, {}, found)

        name = "leading period (steps)"
        fits = [or_problem(name, {}, n, fit, column) for column, n in enumerate(groups.runs[0])]
        return point.counted(stacked(fits, {"species": series.species}), window.end)

    return over_runs(results, at, Rule(survivors))


def _peak(power: np.ndarray) -> int:
    peak = int(power.argmax())
    if not power[peak] > ROUNDING:
        raise NoAnswer("the density is constant")
    if peak < FEWEST_CYCLES * PADDING:
        raise NoAnswer("no oscillation leads that fits three times into the window")
    if peak == len(power) - 1:
        raise NoAnswer("the leading period is two samples or less; record more often")
    return peak


def _check_peak(power: np.ndarray, runs: int) -> None:
    """A peak must stand above the slower frequencies, since noise is strongest at those."""
    peak = _peak(power)
    slower = power[PADDING : max(PADDING + 1, int(0.6 * peak))]
    independent = max(1.0, len(slower) / PADDING / 2)
    # Over all frequencies these chances add up to about FALSE_ALARM.
    chance = FALSE_ALARM * FEWEST_CYCLES * (PADDING / peak) ** 2
    if power[peak] < np.median(slower) * fdtri(2 * runs, 2 * runs * independent, 1 - chance):
        raise NoAnswer("no peak stands out of the noise; a longer window or more runs may show one")
