"""Near an absorbing state: the decay of a density, spreading from a seed, and their exponents."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from mpilv.base.errors import InputError
from mpilv.estimates import intervals
from mpilv.estimates.counting import EXTINCT, Rule
from mpilv.estimates.datasets import labels, require
from mpilv.estimates.groups import Groups
from mpilv.estimates.points import over_runs
from mpilv.estimates.runs import Point, Window
from mpilv.estimates.series import Series, require_counts
from mpilv.estimates.tables import NoAnswer, Table, estimate, no_estimate, or_problem

CURVES = ("survival", "individuals", "squared_radius")
EXPONENTS = ("delta", "theta", "z")
FEWEST_SURVIVORS = 10
_NAME = "spreading exponent"


def decay_exponent(
    results: xr.Dataset,
    *,
    species: str | None = None,
    ratio: float = 4.0,
    stop: float | None = None,
    region: str | None = None,
    survivors: bool | str = False,
) -> xr.Dataset:
    """The effective exponent ln(ρ(t / ratio) / ρ(t)) / ln(ratio).

    It is constant for a power law, as at a threshold. ρ is the mean over all runs: one that was
    stopped after the species had died out counts as 0.

    Args:
        results: Those of `mpilv.open`, or a selection.
        species: By default the first.
        ratio: Of the two times; above 1.
        stop: The window's last time; by default the run's.
        region: A recorded region, in place of the whole lattice.
        survivors: True counts a run only while all species live; a name, while that one does.

    Returns:
        Exponents, as `value` ± `error` by sweep point, up to 60 values of `time` (steps) and that
        one `species`.

    Example:
        Walkers on a ring that annihilate when they meet thin out as 1/√t.

        >>> import mpilv, mpilv_analysis
        >>> rules = ["A + 0 -> 0 + A @ 1", "A + A -> 0 + 0 @ 1"]
        >>> job = {"seed": 1, "realizations": 8, "steps": 400, "lattice": {"shape": [10_000]},
        ...        "model": {"kind": "rules", "species": ["A"], "rules": rules}}
        >>> exponent = mpilv_analysis.decay_exponent(mpilv.ensemble(job)).sel(species="A", time=400)
        >>> print(f"{exponent.value:.2f} ± {exponent.error:.2f}")
        0.51 ± 0.01
    """
    require_counts(results, region)
    if not 1 < ratio < np.inf:
        raise InputError(f"ratio must be above 1, not {ratio}")
    name = str(labels(results, "species")[0] if species is None else species)

    def at(point: Point) -> Table:
        column = point.column_of(name)
        series = Series(point, region)
        window = series.window(1, stop, whole=False)
        times = window.times
        wanted = np.geomspace(times[0] * ratio, times[-1], 60)
        late = np.unique(np.searchsorted(times, wanted[wanted <= times[-1]]))
        early = np.searchsorted(times, times[late] / ratio, "right") - 1
        late, early = late[early >= 0], early[early >= 0]
        if not len(late):
            raise NoAnswer(f"the recorded times do not span a factor of {ratio:g}")
        places = np.concatenate([early, late])
        spans = np.log(times[late] / times[early])[:, None]

        def sampled() -> Iterator[list[np.ndarray]]:
            for block in series.blocks(window):
                counts = series.counts(block, window)[:, places, column]
                counts = np.where(block.held(window[places]), 0.0, counts)
                yield [counts, np.sign(counts[:, len(early) :, None])]

        def exponent(mean: np.ndarray, _alive: np.ndarray) -> np.ndarray:
            before, after = np.where(mean > 0, mean, np.nan).reshape(2, -1, 1)
            return np.log(before / after) / spans

        groups = Groups.of(sampled(), point.bundles)
        coords = {"time": times[late], "species": [name]}
        value, error = groups.jackknife(exponent)
        runs, units = groups.runs[len(late) :, None], groups.units[len(late) :, None]
        # Where runs die, a few survivors may show no decay by chance: allow for one more death.
        alive = groups.means()[1]
        one_death = np.where(alive < 1, 1 / (alive * runs) / spans, 0)
        interval = intervals.symmetric(value, np.hypot(error, one_death), units)
        found = estimate("effective decay exponent", coords, value, error, runs, interval=interval)
        return point.counted(found, window.reach[late])

    return over_runs(results, at, Rule(survivors, only=name))


def spreading(
    results: xr.Dataset,
    *,
    species: str | None = None,
    start: float = 1,
    stop: float | None = None,
    survivors: bool | str = False,
) -> xr.Dataset:
    """The share P of runs in which a species lives, its mean number N, and its squared radius R².

    N is a mean over all runs, and R² one over all their individuals. A run that was stopped after
    the species had died out counts as 0. With `survivors`, N is a mean over those instead.

    Args:
        results: Those of a job with `record.spread`, or a selection.
        species: By default the first.
        start: The window's first time.
        stop: The window's last time; by default the run's.
        survivors: True counts a run only while all species live; a name, while that one does.

    Returns:
        Numbers, as `value` ± `error` by sweep point, `time` (steps) and `quantity`, which labels P
        as "survival", N as "individuals" and R² (sites²) as "squared_radius".

    Example:
        The contact process on a ring, at its critical point.

        >>> import mpilv, mpilv_analysis
        >>> rules = ["A + 0 -> A + A @ 3.29785", "A -> 0 @ 1"]
        >>> job = {"seed": 1, "realizations": 400, "steps": 100, "lattice": {"shape": [256]},
        ...        "model": {"kind": "rules", "species": ["A"], "rules": rules},
        ...        "initial": {"single": "A"}, "record": {"spread": 10}}
        >>> results = mpilv.ensemble(job)
        >>> mpilv_analysis.spreading(results).value.sel(time=[10, 100]).to_pandas().round(2)
        quantity  survival  individuals  squared_radius
        time
        10            0.44         3.91           50.09
        100           0.30         8.25          894.94
    """
    require(results, "spread_counts", "spread_sums")
    name = str(labels(results, "species")[0] if species is None else species)

    def at(point: Point) -> Table:
        column = point.column_of(name)
        window = _unbroken(point, start, stop)
        groups = Groups.of(_samples(point, column, window), point.bundles)
        value, error = groups.jackknife(_curves)
        low, high = intervals.of_positive_mean(value, error, groups.units)
        # The runs that independent ones would need for this error, if bundles make it larger.
        worth = np.fmin(groups.runs, value * (1 - value) / np.where(error > 0, error, np.nan) ** 2)
        low[:, 0], high[:, 0] = intervals.of_proportion(value[:, 0], worth[:, 0])
        coords = {"time": window.times, "quantity": list(CURVES)}
        found = estimate("spreading", coords, value, error, groups.runs, interval=(low, high))
        return point.counted(found, window.reach)

    return over_runs(results, at, Rule(survivors, only=name))


def spreading_exponents(
    results: xr.Dataset,
    *,
    species: str | None = None,
    start: float | None = None,
    stop: float | None = None,
    survivors: bool | str = False,
) -> xr.Dataset:
    """δ, θ and z of P ~ t^−δ, N ~ t^θ and R² ~ t^(2/z), as slopes of `spreading`'s logarithms.

    Equal stretches of ln t have equal weight. There is no number if fewer than 10 runs survive the
    window, or if R² has passed a quarter of a full lattice's. Errors do not cover corrections to
    scaling, so try a later `start` too.

    Args:
        results: Those of a job with `record.spread`, or a selection.
        species: By default the first.
        start: The window's first time; by default the square root of its last.
        stop: The window's last time; by default the run's.
        survivors: True counts a run only while all species live; a name, while that one does.

    Returns:
        Exponents, as `value` ± `error` by sweep point and `quantity`, which labels "delta", "theta"
        and "z". `problem` says why a value is missing.

    Example:
        The critical contact process on a ring tends to δ = 0.159, θ = 0.314 and z = 1.581.

        >>> import mpilv, mpilv_analysis
        >>> rules = ["A + 0 -> A + A @ 3.29785", "A -> 0 @ 1"]
        >>> job = {"seed": 1, "realizations": 400, "steps": 100, "lattice": {"shape": [256]},
        ...        "model": {"kind": "rules", "species": ["A"], "rules": rules},
        ...        "initial": {"single": "A"}, "record": {"spread": 10}}
        >>> results = mpilv.ensemble(job)
        >>> mpilv_analysis.spreading_exponents(results)[["value", "error"]].to_pandas().round(2)
                  value  error
        quantity
        delta      0.18   0.02
        theta      0.31   0.02
        z          1.63   0.06
    """
    require(results, "spread_counts", "spread_sums")
    name = str(labels(results, "species")[0] if species is None else species)
    coords = {"quantity": list(EXPONENTS)}

    def fit(point: Point, groups: Groups, window: Window) -> Table:
        _require_free_survivors(point, groups, int(window.times[-1]))
        slope = _slope_weights(np.log(window.times))

        def exponents(means: np.ndarray) -> np.ndarray:
            of_survival, of_number, of_radius = slope @ np.log(_curves(means))
            return np.array([0 - of_survival, of_number, 2 / of_radius])

        found = groups.jackknife(exponents)
        stays = np.where(0 < found[0][2] < np.inf, "", "the radius does not grow")
        return groups.fitted(_NAME, coords, found, np.array(["", "", stays]))

    def at(point: Point) -> Table:
        try:
            column = point.column_of(name)
            window = _unbroken(point, 1 if start is None else start, stop)
            first = np.sqrt(window.times[-1]) if start is None else start
            window = window[window.times >= max(first, 1)]
            if len(window.times) < 3:
                raise NoAnswer(f"the window has {len(window.times)} samples, and 3 are needed")
            groups = Groups.of(_samples(point, column, window), point.bundles)
        except NoAnswer as reason:
            return point.tallied(no_estimate(_NAME, coords, len(point.statuses), str(reason)), {})
        found = or_problem(_NAME, coords, 0, fit, point, groups, window)
        return point.counted(found.tallied({"runs": groups.runs[-1, 0]}), window.end)

    return over_runs(results, at, Rule(survivors, only=name))


def _unbroken(point: Point, start: float, stop: float | None) -> Window:
    """Up to the first end of a run in which the species lived: leaving that out would bias P."""
    window = point.window("spread_counts", "spread_time", start, stop, whole=False)
    end = point.census.until[point.census.reasons != EXTINCT].min(initial=np.inf) - 1
    if end < window.times[0]:
        raise NoAnswer(f"a run ended at time {end:g}, before the window, with the species alive")
    return window[window.times <= end]


def _samples(point: Point, column: int, window: Window) -> Iterator[list[np.ndarray]]:
    times = {"spread_time": window.places}
    for block in point.blocks_of("spread_counts"):
        if (block.read("spread_samples", "spread_time", **times) > 1).any():
            raise NoAnswer("spread was summed over time; record it without sum")
        counts, squares = (
            block.read(name, "spread_time", "species", **times)[..., column]
            for name in ("spread_counts", "spread_sums")
        )
        values = np.stack([np.sign(counts), counts, squares], axis=-1)
        yield [np.where(block.held(window)[..., None], 0, values)]


def _curves(means: np.ndarray) -> np.ndarray:
    alive, individuals, squares = means.T
    return np.stack([alive, individuals, squares / individuals], axis=-1)


def _require_free_survivors(point: Point, groups: Groups, time: int) -> None:
    alive, _, squared_radius = _curves(groups.means()[0])[-1]
    if not np.round(alive * groups.runs[-1, 0]) >= FEWEST_SURVIVORS:
        raise NoAnswer(
            f"fewer than {FEWEST_SURVIVORS} runs survive until time {time}; "
            "set an earlier stop, or run more realizations"
        )
    if squared_radius > sum(side**2 / 12 for side in point.job_point.lattice.shape) / 4:
        raise NoAnswer(
            f"the radius at time {time} is over half that of a full lattice, whose borders then "
            "slow it; set an earlier stop, or use a larger lattice"
        )


def _slope_weights(x: np.ndarray) -> np.ndarray:
    """Of a least-squares line in which equal stretches of x count equally, however sampled."""
    weights = np.gradient(x)
    centred = x - np.average(x, weights=weights)
    return weights * centred / (weights @ centred**2)
