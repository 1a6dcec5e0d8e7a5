"""Mean and median extinction times, where some runs ended first."""

import numpy as np

from mpilv.estimates import intervals, jobs
from mpilv.estimates.counting import AT_LIMIT, OUTLIVED
from mpilv.estimates.datasets import is_weighted
from mpilv.estimates.groups import UNSTABLE
from mpilv.estimates.life_tables import LifeTable, rounded
from mpilv.estimates.runs import Point
from mpilv.estimates.tables import NoAnswer, Table, estimate, no_estimate
from mpilv.estimates.weighted_lifetimes import NEVER_SETTLES, Lifetime
from mpilv.estimates.weights import Weights, by_factors

FEWEST_IN_TAIL = 10
# What `extinction_time` gives, and why each may be missing.
TYPICAL_TIMES = {
    "mean": "the longest run ended with no extinction; raise steps, or see extrapolated_mean",
    "median": "half the runs or more ended with no extinction; raise steps",
    "restricted_mean": "",
    "extrapolated_mean": "too few runs died out to extrapolate from; raise steps",
}
NEVER_FIRST = "no run had this extinction before something else ended it"
FALLING = "the rate of extinctions is still falling, so it cannot be extrapolated"
ONLY_EXTRAPOLATED = "weighted ensembles give only the extrapolated_mean"
_NAME, _COORDS = "extinction time (steps)", {"quantity": list(TYPICAL_TIMES)}


def extinction_time_at(point: Point, species: str | None) -> Table:
    if is_weighted(point.results):
        return point.tallied(_from_weights(Weights(point, species)), {})
    table = LifeTable.at(point, species)
    ended = table.tallies(np.inf)
    tallies = {OUTLIVED: ended["competing"], AT_LIMIT: ended["escaped"]}
    tallies |= {"censored": ended["censored"], "rounded": rounded(point, table.in_steps)}
    seasons = point.job_point.model.seasons() if jobs.mentions(point.results, "series") else {}
    runs_out = any(season.end < np.inf for season in seasons.values())
    return point.tallied(_estimate(table, runs_out), tallies)


def _from_weights(weights: Weights) -> Table:
    value, error, problem = np.nan, np.nan, ""
    try:
        value, error = Lifetime(weights).mean()
    except NoAnswer as reason:
        problem = str(reason)
    problems = [ONLY_EXTRAPOLATED] * (len(TYPICAL_TIMES) - 1) + [problem]
    interval = by_factors(value, error, weights.runs)
    return estimate(_NAME, _COORDS, value, error, weights.runs, interval=interval, problem=problems)


def _estimate(table: LifeTable, runs_out: bool) -> Table:
    """`runs_out` if a series does, so that the job says nothing of later times."""
    name, coords = _NAME, _COORDS
    kept = table.without_competing()
    if table.diverted.any() and not table.lost.any():
        return no_estimate(name, coords, kept.runs, NEVER_FIRST)
    value, error = table.bootstrap(_typical_times)
    error[0] = error[2]
    unstable = np.where(np.isnan(error) & (kept.runs > 1), UNSTABLE, "")
    problem = np.where(np.isnan(value), list(TYPICAL_TIMES.values()), unstable).astype(object)
    if table.undecided[-1] > 0:
        # These are asked of the runs themselves. A resample with fewer extinctions still counts.
        if runs_out:
            problem[3] = NEVER_SETTLES
        elif table.lost.sum() < 2 * FEWEST_IN_TAIL:
            problem[3] = TYPICAL_TIMES["extrapolated_mean"]
        elif _rate_falls(table):
            problem[3] = FALLING
    interval = _time_intervals(kept, value, error)
    return estimate(name, coords, value, error, kept.runs, interval=interval, problem=problem)


def _tail(table: LifeTable) -> tuple[np.ndarray, np.ndarray]:
    """The times of the later half of the extinctions, and how long runs were at risk up to each."""
    total, so_far = table.lost.sum(), np.cumsum(table.lost)
    # Where many extinctions share a step, that half may hold too few.
    late = (so_far - table.lost >= total / 2) | (total - so_far < FEWEST_IN_TAIL)
    return late, np.cumsum((np.diff(table.times, prepend=0) * table.at_risk)[late])


def _rate_falls(table: LifeTable) -> bool:
    """At a constant rate, the late extinctions are spread evenly over the time at risk."""
    late, exposure = _tail(table)
    lost = table.lost[late]
    early_by = 0.5 - lost @ exposure / lost.sum() / exposure[-1]
    # By enough to matter, and by more than chance gives once in 10,000 ensembles.
    return bool(early_by > max(0.15, 3.7 / np.sqrt(12 * lost.sum())))


def _typical_times(table: LifeTable) -> np.ndarray:
    curve, times, undecided = table.curve, table.times, table.undecided[-1]
    late, exposure = _tail(table)
    lost, ended = table.lost[late].sum(), (table.lost + table.diverted)[late].sum()
    if table.diverted.any():
        eventually = 1 - curve[-1] + (undecided * lost / ended if lost else 0)
        curve = 1 - (1 - curve) / eventually
    restricted = float(np.diff(times, prepend=0) @ np.append(1.0, curve[:-1]))
    # Where the curve rests at one half, the median lies midway, as for an even number of runs.
    halfway = [times[curve <= 0.5 + slack][:1] for slack in (1e-9, -1e-9)]
    median = np.concatenate(halfway).mean() if len(halfway[0]) else np.nan
    if undecided == 0:
        return np.array([restricted, median, restricted, restricted])
    lifetime = exposure[-1] / ended if lost else np.nan
    return np.array([np.nan, median, restricted, restricted + curve[-1] * lifetime])


def _time_intervals(table: LifeTable, value: np.ndarray, error: np.ndarray) -> intervals.Interval:
    low, high = intervals.of_skewed_mean(value, error, table.units)
    if table.runs > 1:
        low[1], high[1] = table.median_interval(low[1], high[1])
    if table.undecided[-1] > 0:
        # Where few runs died, their scatter says little: allow for one more that dies at once,
        # or for √n more in a bundle of n.
        unseen = value[2] / np.sqrt(table.runs * table.units)
        reach = intervals.student(table.units) * np.hypot(error[2], unseen)
        low[2], high[2] = np.maximum(value[2] - reach, 0), np.minimum(high[2], table.times[-1])
    return low, high
