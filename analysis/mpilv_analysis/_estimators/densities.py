"""Densities: over time, over a late window, and across a habitat's border."""

import numpy as np
import xarray as xr

from mpilv.estimates.counting import Rule
from mpilv.estimates.datasets import require
from mpilv.estimates.groups import Groups
from mpilv.estimates.means import mean_of
from mpilv.estimates.points import over_runs
from mpilv.estimates.runs import Block, Point
from mpilv.estimates.series import (
    Series,
    add_empty,
    require_counts,
    series_at,
    with_counts,
    with_empty,
)
from mpilv.estimates.tables import Table


def density(
    results: xr.Dataset,
    *,
    start: float = 0,
    stop: float | None = None,
    region: str | None = None,
    survivors: bool | str = False,
    empty: bool = False,
    last_state: bool = False,
) -> xr.Dataset:
    """Individuals per site: the mean over the runs at each time.

    A run that stopped counts until then, so later values are means over survivors. With
    `last_state` they are means over all runs. With `[rare]` they are those of the surviving weight.

    Args:
        results: Those of `mpilv.open`, or a selection.
        start: The window's first time.
        stop: The window's last time; by default the run's.
        region: A recorded region, in place of the whole lattice.
        survivors: True counts a run only while all species live; a name, while that one does.
        empty: Add the share of empty sites, as one more label of `species`.
        last_state: Go on counting a run that the job's `stop` has ended, as it was then.

    Returns:
        Individuals per site, as `value` ± `error` by sweep point, `time` (steps) and `species`.

    Example:
        The prey boom when the rich season begins at time 50, until the predators catch up.

        >>> import mpilv, mpilv_analysis
        >>> job = {"seed": 1, "realizations": 8, "steps": 100, "model": {"kind": "seasonal"}}
        >>> density = mpilv_analysis.density(mpilv.ensemble(job))
        >>> density.value.sel(time=[50, 70, 90]).to_pandas().round(2)
        species  predator  prey
        time
        50           0.04  0.85
        70           0.71  4.39
        90           2.55  0.53
    """
    results = with_counts(results, region, last_state)

    def at(point: Point) -> Table:
        series = series_at(point, region, empty)
        return series.density(series.window(start, stop, whole=False))

    return over_runs(results, at, Rule(survivors, last_state))


def late_density(
    results: xr.Dataset,
    *,
    start: float | None = None,
    stop: float | None = None,
    periods: int | None = None,
    period: float | None = None,
    region: str | None = None,
    survivors: bool | str = False,
    empty: bool = False,
    last_state: bool = False,
) -> xr.Dataset:
    """The density averaged over a window.

    Each sample is weighted by the time that it stands for. A run counts if it lasts to the window's
    end. With `last_state`, and `start` at the last step, this is an epidemic's final size; that
    needs no recorded counts.

    Args:
        results: Those of `mpilv.open`, or a selection.
        start: The window's first time; by default half the run.
        stop: The window's last time; by default the run's.
        periods: Take only the window's last so many whole periods.
        period: The season's length in steps, in place of the job's.
        region: A recorded region, in place of the whole lattice.
        survivors: True counts a run only while all species live; a name, while that one does.
        empty: Add the share of empty sites, as one more label of `species`.
        last_state: Go on counting a run that the job's `stop` has ended, as it was then.

    Returns:
        Individuals per site, as `value` ± `error` by sweep point and `species`.

    Example:
        Better hunters leave fewer prey.

        >>> import mpilv, mpilv_analysis
        >>> job = {"seed": 1, "realizations": 4, "steps": 300, "model": {"kind": "seasonal"},
        ...        "sweep": {"model.predation": [0.1, 0.2]}}
        >>> mpilv_analysis.late_density(mpilv.ensemble(job), periods=2).value.to_pandas().round(2)
        species          predator  prey
        model.predation
        0.1                  1.03  0.95
        0.2                  0.54  0.55
    """
    results = with_counts(results, region, last_state)

    def at(point: Point) -> Table:
        series = series_at(point, region, empty)
        return series.late_density(series.late_window(start, stop, periods, period))

    is_plain = not (survivors or last_state or empty) and region is None and periods is None
    return over_runs(results, at, Rule(survivors, last_state), fold=is_plain)


def peak_density(
    results: xr.Dataset,
    *,
    start: float | None = None,
    stop: float | None = None,
    periods: int | None = None,
    period: float | None = None,
    region: str | None = None,
    survivors: bool | str = False,
    of_mean: bool = False,
) -> xr.Dataset:
    """The mean of each run's highest density in a window.

    Noise biases a maximum upwards, though less with `of_mean`.

    Args:
        results: Those of `mpilv.open`, or a selection.
        start: The window's first time; by default half the run.
        stop: The window's last time; by default the run's.
        periods: Take only the window's last so many whole periods.
        period: The season's length in steps, in place of the job's.
        region: A recorded region, in place of the whole lattice.
        survivors: True counts a run only while all species live; a name, while that one does.
        of_mean: Take the highest value of the mean density instead.

    Returns:
        Individuals per site, as `value` ± `error` by sweep point and `species`.

    Example:
        >>> import mpilv, mpilv_analysis
        >>> job = {"seed": 1, "realizations": 8, "steps": 300, "model": {"kind": "seasonal"}}
        >>> mpilv_analysis.peak_density(mpilv.ensemble(job), periods=1).to_pandas().round(3)
                  value  error    low   high  runs  left_out
        species
        predator  3.276  0.012  3.248  3.304     8         0
        prey      3.223  0.012  3.194  3.252     8         0
    """
    require_counts(results, region)

    def at(point: Point) -> Table:
        series = Series(point, region)
        window = series.late_window(start, stop, periods, period)
        coords = {"species": series.species}
        if of_mean:
            groups = Groups.of(([run] for run in series.unbroken(window)), point.bundles)
            highest = groups.bootstrap(lambda mean: mean.max(axis=0))
            found = groups.estimate("peak density", coords, highest, entries=0)
        else:
            peaks = (densities.max(axis=1) for densities in series.densities(window))
            found = mean_of(peaks, point.bundles).estimate("peak density", coords)
        return point.counted(found, window.end)

    return over_runs(results, at, Rule(survivors))


def profile(
    results: xr.Dataset,
    *,
    start: float | None = None,
    stop: float | None = None,
    empty: bool = False,
    survivors: bool | str = False,
) -> xr.Dataset:
    """The late density against the distance from a habitat's centre.

    Args:
        results: Those of a job with `record.profile`, or a selection.
        start: The window's first time; by default half the run.
        stop: The window's last time; by default the run's.
        empty: Add the share of empty sites, as one more label of `species`.
        survivors: True counts a run only while all species live; a name, while that one does.

    Returns:
        Individuals per site, as `value` ± `error` by sweep point, `distance` (sites) and `species`.
        `border` is the distance at which the habitat ends.

    Example:
        Species 1 can escape within 16 sites of a centre, yet its predator, species 3, gains there.

        >>> import mpilv, mpilv_analysis
        >>> job = {"seed": 1, "realizations": 8, "steps": 200, "record": {"profile": 10},
        ...        "model": {"kind": "cyclic", "escape": 0.3}}
        >>> results = mpilv.ensemble(job)
        >>> mpilv_analysis.profile(results).value.sel(distance=[0, 30]).to_pandas().round(2)
        species      1     2     3
        distance
        0         0.27  0.30  0.36
        30        0.30  0.31  0.32
    """
    require(results, "profile_counts")

    def at(point: Point) -> Table:
        window = point.window("profile_counts", "profile_time", start, stop)
        places = window.places
        species = with_empty(point) if empty else point.labels("species")
        sites = point.extents("profile_sites", "profile_distance")[..., None]

        def averaged(block: Block) -> np.ndarray:
            dims = ("profile_time", "profile_distance", "species")
            counts = block.read("profile_counts", *dims, profile_time=places).sum(axis=1)
            samples = block.read("profile_samples", "profile_time", profile_time=places)
            densities = counts / samples.sum(axis=1)[:, None, None] / sites[block.runs]
            return add_empty(densities, 1.0) if empty else densities

        coords = {"distance": point.labels("profile_distance"), "species": species}
        found = point.mean("profile_counts", averaged).estimate("density", coords)
        return point.counted(found.adding(border=point.constant("profile_border")), window.end)

    return over_runs(results, at, Rule(survivors))
