"""Oscillations at multiples of the forcing's period."""

import numpy as np
import xarray as xr

from mpilv.estimates.counting import Rule
from mpilv.estimates.groups import Groups
from mpilv.estimates.means import mean_of
from mpilv.estimates.options import count_option
from mpilv.estimates.points import over_runs
from mpilv.estimates.runs import Point
from mpilv.estimates.series import Series, forcing_period, require_counts
from mpilv.estimates.tables import NoAnswer, Table, estimate
from mpilv_analysis._estimators.oscillations import ROUNDING


def subharmonics(
    results: xr.Dataset,
    *,
    orders: int = 4,
    period: float | None = None,
    start: float | None = None,
    stop: float | None = None,
    region: str | None = None,
    survivors: bool | str = False,
    of_mean: bool = False,
) -> xr.Dataset:
    """The amplitude above the noise at 1, 2, … times the forcing's period.

    It is taken run by run, so runs that double in opposite phase do not cancel.

    Args:
        results: Those of a job with counts at 8 or more even times, or a selection.
        orders: The highest multiple of the period.
        period: The season's length in steps, in place of the job's.
        start: The window's first time; by default half the run.
        stop: The window's last time; by default the run's.
        region: A recorded region, in place of the whole lattice.
        survivors: True counts a run only while all species live; a name, while that one does.
        of_mean: Measure the ensemble's mean density, rather than each run.

    Returns:
        Amplitudes in individuals per site, as `value` ± `error` by sweep point, `order` and
        `species`. `problem` says why a value is missing. A subharmonic is present where `low` is
        above 0.

    Example:
        These prey repeat with every season, and show no doubled period.

        >>> import mpilv, mpilv_analysis
        >>> job = {"seed": 1, "realizations": 4, "lattice": {"shape": [64, 64]},
        ...        "model": {"kind": "seasonal"}}
        >>> lines = mpilv_analysis.subharmonics(mpilv.ensemble(job), orders=2).sel(species="prey")
        >>> lines.to_pandas()[["value", "low", "high"]].round(2)
               value   low  high
        order
        1       0.92  0.89  0.94
        2       0.01  0.00  0.02
    """
    require_counts(results, region)
    all_orders = np.arange(1, count_option("orders", orders) + 1)

    def at(point: Point) -> Table:
        series = Series(point, region)
        forcing = forcing_period(point, period)
        window = series.even_window(start, stop)
        if forcing <= 2 * (window.times[1] - window.times[0]):
            raise NoAnswer("the forcing's period is two samples or less; record more often")
        probes, problems = zip(
            *(_probes(window.times, forcing, int(k)) for k in all_orders), strict=True
        )
        waves = np.concatenate(probes)

        def lines(densities: np.ndarray) -> np.ndarray:
            found = waves @ (densities - densities.mean(axis=1, keepdims=True))
            return found.reshape(len(found), len(all_orders), 3, -1).swapaxes(1, 2)

        coords = {"order": all_orders, "species": series.species}
        transforms = map(lines, series.densities(window))
        if of_mean:
            groups = Groups.of(([transform] for transform in transforms), point.bundles)
            power = groups.estimate("", coords, groups.jackknife(_excess), entries=0)
        else:
            excess = (_excess(transform.swapaxes(0, 1)) for transform in transforms)
            power = mean_of(excess, point.bundles).estimate("", coords, signed=True)
        value, error, low, high = (power[key] for key in ("value", "error", "low", "high"))
        found = estimate(
            "amplitude",
            coords,
            _root(value),
            _root(np.maximum(value, 0) + error) - _root(value),
            power["runs"],
            interval=(_root(low), _root(high)),
            problem=np.array(problems)[:, None],
        )
        return point.counted(found, window.end)

    return over_runs(results, at, Rule(survivors))


def _probes(times: np.ndarray, forcing: float, order: int) -> tuple[np.ndarray, str]:
    """Waves that pick out a subharmonic and the noise on either side, over whole cycles of it."""
    cycle = order * forcing
    cycles = int(len(times) * (times[1] - times[0]) // cycle)
    if cycles < 2:
        return np.zeros((3, len(times))), "the window is shorter than two cycles of that order"
    inside = times > times[-1] - cycles * cycle
    # Far enough aside to clear a line that phase slips have widened, yet short of the next order.
    aside = max(1, cycles // (4 * order))
    harmonics = np.array([cycles, cycles - aside, cycles + aside])[:, None]
    waves = np.exp(-2j * np.pi * harmonics * (times - times[0]) / (cycles * cycle))
    return waves * inside * 2 / inside.sum(), ""


def _excess(lines: np.ndarray) -> np.ndarray:
    line, below, above = np.abs(lines) ** 2
    return line - (below + above) / 2


def _root(power: np.ndarray) -> np.ndarray:
    return np.sqrt(np.where(power < ROUNDING, 0, power))
