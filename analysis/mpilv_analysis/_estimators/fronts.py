"""Fronts along the first axis.

A front's place is that which has a fixed number of individuals ahead of it. Whatever keeps its
shape moves as that place does, so a pulse is measured like a step, with no level to choose.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.ndimage import minimum_filter1d

from mpilv.base.errors import InputError
from mpilv.estimates import intervals
from mpilv.estimates.counting import EXTINCT, LEFT_OUT, Rule
from mpilv.estimates.datasets import require
from mpilv.estimates.means import mean_of
from mpilv.estimates.points import over_runs
from mpilv.estimates.runs import Block, Point, Window
from mpilv.estimates.tables import NoAnswer, Table, estimate, or_problem, stacked

MOST_PROFILES = 6
_NAME = "front speed (sites per step)"
_AHEAD = 1 / 4  # of the fewest individuals that a run has in the window
_CLEARANCE = 1 / 50  # of the axis, that must lie untouched before a front


def line_profiles(
    results: xr.Dataset,
    *,
    start: float = 0,
    stop: float | None = None,
    survivors: bool | str = False,
) -> xr.Dataset:
    """The mean density along the first axis, at a few times spread over a window."""
    require(results, "line_counts")

    def at(point: Point) -> Table:
        window = point.window("line_counts", "line_time", start, stop, whole=False)
        wanted = np.linspace(window.times[0], window.times[-1], MOST_PROFILES)
        chosen = window.times.searchsorted(wanted)
        window, sites = window[np.unique(chosen)], point.extents("line_sites", "line_position")

        def densities(block: Block) -> np.ndarray:
            samples = block.read("line_samples", "line_time", line_time=window.places)
            return (
                _counts(block, window) / samples[..., None, None] / sites[block.runs, None, :, None]
            )

        coords = {"time": window.times, "position": point.labels("line_position")}
        found = point.mean("line_counts", densities)
        table = found.estimate("density", coords | {"species": point.labels("species")})
        return point.counted(table, window.reach)

    return over_runs(results, at, Rule(survivors))


def front_speed(
    results: xr.Dataset,
    *,
    start: float | None = None,
    stop: float | None = None,
    survivors: bool | str = False,
) -> xr.Dataset:
    """The sites per step by which each species advances along the first axis, where it is absent.

    Two fronts that run apart are averaged. Runs in which it dies out, or that stop, are left out.

    Args:
        results: Those of a job with `record.line`, or a selection.
        start: The window's first time; by default half its last.
        stop: The window's last time; by default the last at which all fronts have room ahead.
        survivors: True counts a run only while all species live; a name, while that one does.

    Returns:
        Sites per step, as `value` ± `error` by sweep point and `species`; negative for a retreat.
        `problem` says why a value is missing.

    Example:
        On a ring, an individual at the edge picks its empty neighbour half of the time.

        >>> import mpilv, mpilv_analysis
        >>> job = {"seed": 1, "realizations": 16, "steps": 400, "lattice": {"shape": [1000]},
        ...        "model": {"kind": "rules", "species": ["A"], "rules": ["A + 0 -> A + A @ 1"]},
        ...        "initial": {"single": "A"}, "record": {"line": 20}}
        >>> mpilv_analysis.front_speed(mpilv.ensemble(job))[["value", "error"]].to_pandas().round(2)
                 value  error
        species
        A          0.5   0.01
    """
    require(results, "line_counts")

    def at(point: Point) -> Table:
        lattice, positions = point.job_point.lattice, point.labels("line_position")
        if not np.array_equal(positions[: lattice.shape[0]], np.arange(lattice.shape[0])):
            raise InputError("a front's speed needs all of line_position; leave out the selection")
        point.window("line_counts", "line_time", start or 0, stop, whole=False)  # It checks them.
        recorded = point.window("line_counts", "line_time", 0, stop, whole=False)

        def fit(species: str) -> Table:
            fronts = _Fronts(point, point.column_of(species), lattice.shape[0], lattice.walls[0])
            return fronts.speed(recorded, start, stop)

        names = point.labels("species")
        fits = [or_problem(_NAME, {}, 0, fit, name) for name in names]
        fits = [one if LEFT_OUT in one.columns else point.tallied(one, {}) for one in fits]
        return stacked(fits, {"species": names})

    return over_runs(results, at, Rule(survivors))


def _counts(block: Block, window: Window) -> np.ndarray:
    dims = ("line_time", "line_position", "species")
    return block.read("line_counts", *dims, line_time=window.places)


class _Room(NamedTuple):
    """What lies ahead of one run's fronts."""

    samples: int  # how many were taken before it was used up
    cut: int  # a position within it, at which a ring is opened
    directions: list[int]


class _Fronts(NamedTuple):
    """Those of one species at one sweep point."""

    point: Point
    column: int
    side: int
    has_walls: bool

    def speed(self, recorded: Window, start: float | None, stop: float | None) -> Table:
        rooms = [self._room(run) for block in self._runs(recorded) for run in block]
        samples = min(room.samples for room in rooms)
        if not samples:
            raise NoAnswer("the species is everywhere from the first sample on, so it has no front")
        last = recorded.times[samples - 1]
        if stop is not None and samples < len(recorded.times):
            raise NoAnswer(f"a front runs out of room after time {last}; set stop to that")
        first = last / 2 if start is None else start
        window = recorded[(recorded.times >= first) & (recorded.times <= last)]
        if len(window.times) < 2:
            raise NoAnswer(f"there are not 2 samples from time {first:g} to {last}")
        in_turn = iter(rooms)
        speeds = (
            np.array([_speed(run, next(in_turn), window.times) for run in block])
            for block in self._runs(window)
        )
        value, error, runs, units = mean_of(speeds, self.point.bundles)
        interval = intervals.symmetric(value, error, units)
        problem = "" if runs else "in no run does the species live throughout the window"
        found = estimate(_NAME, {}, value, error, runs, interval=interval, problem=problem)
        return self.point.counted(found, window.end, otherwise=EXTINCT)

    def _runs(self, window: Window) -> Iterator[np.ndarray]:
        for block in self.point.blocks_of("line_counts"):
            yield _counts(block, window)[:, :, : self.side, self.column]

    def _room(self, counts: np.ndarray) -> _Room:
        present, width = counts > 0, max(1, round(_CLEARANCE * self.side))
        reached = np.where(present.any(axis=0), present.argmax(axis=0), len(counts))
        if not self.has_walls:
            clear = minimum_filter1d(reached, width, mode="wrap")
            return _Room(int(clear.max()), _middle_of_longest(clear == clear.max()), [1, -1])
        ends = {1: int(reached[-width:].min()), -1: int(reached[:width].min())}
        free = {direction: samples for direction, samples in ends.items() if samples}
        return _Room(min(free.values(), default=0), 0, list(free))


def _middle_of_longest(flags: np.ndarray) -> int:
    """Of the longest stretch of a ring in which they hold."""
    breaks = np.flatnonzero(~flags)
    if not len(breaks):
        return 0
    lengths = np.diff(breaks, append=breaks[0] + len(flags))
    return int(breaks[lengths.argmax()] + lengths.max() // 2) % len(flags)


def _speed(counts: np.ndarray, room: _Room, times: np.ndarray) -> float:
    ahead = _AHEAD * counts.sum(axis=1).min()
    if not ahead > 0:
        return np.nan
    counts, rows = np.roll(counts, -room.cut, axis=1), np.arange(len(times))
    distances = []
    for direction in room.directions:
        inwards = counts[:, ::-direction]
        passed = inwards.cumsum(axis=1)
        site = (passed >= ahead).argmax(axis=1)
        distances.append(site - (passed[rows, site] - ahead) / inwards[rows, site])
    return -np.polyfit(times, np.mean(distances, axis=0), 1)[0]
