"""The share of runs that hold a species on each site."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from mpilv.base.errors import InputError
from mpilv.base.memory import available_memory, in_bytes
from mpilv.base.wording import abridged
from mpilv.estimates import counting, jobs
from mpilv.estimates.counting import Rule, Tallies
from mpilv.estimates.datasets import labels, require, sweep_axes
from mpilv.estimates.life_tables import share_interval
from mpilv.estimates.means import mean_of
from mpilv.estimates.points import over_runs
from mpilv.estimates.runs import BLOCK_VALUES, Point
from mpilv.estimates.tables import NoAnswer, Table, estimate
from mpilv.lattice.settings import AXES

_WORKING_BYTES, _RESULT_BYTES = 120, 80  # for each site and species, however many the runs
_RECORD = 'put snapshots = { realizations = "all" } under [record] and run the job again'


def occupancy(
    results: xr.Dataset, *, time: float | None = None, survivors: bool | str = False
) -> xr.Dataset:
    """The share of runs that hold a species on each site, from their snapshots.

    `snapshots = { realizations = "all" }` under `[record]` keeps the last step of every run.

    A run that has stopped takes no more snapshots. For a species that was extinct by then, or under
    `extinct_below`, it counts as holding no site. For one that still lived it is left out, with a
    warning, and `low` and `high` widen to allow for any fate of such runs. A site that a run has
    blocked at random counts as not held in that run.

    Args:
        results: Those of `mpilv.open`, or a selection.
        time: That of a snapshot; by default the last.
        survivors: True counts a run only while all species live; a name, while that one does.

    Returns:
        Shares of runs, as `value` ± `error` by sweep point, `species` and site, with NaN where a
        map blocks the site. `time` is that of the snapshots.

    Raises:
        InputError: If fewer than two runs have snapshots, if none was taken at `time`, or with
            `[rare]`.

    Example:
        A population spreads from the middle of a line, or dies out.

        >>> import mpilv, mpilv_analysis
        >>> job = {"seed": 1, "realizations": 100, "steps": 6, "lattice": {"shape": [7]},
        ...        "model": {"kind": "rules", "species": ["A"],
        ...                  "rules": ["A + 0 -> A + A @ 1", "A -> 0 @ 0.2"]},
        ...        "initial": {"single": "A"}, "stop": "any",
        ...        "record": {"snapshots": {"realizations": "all"}}}
        >>> found = mpilv_analysis.occupancy(mpilv.ensemble(job)).sel(species="A")
        >>> found.value.values.round(2).tolist(), int(found.absent)
        ([0.4, 0.52, 0.58, 0.57, 0.56, 0.44, 0.38], 27)
    """
    require(results, "final_counts")  # Only plain runs have them.
    if "snapshots" not in results:
        raise InputError(f"snapshots were not recorded; {_RECORD}")
    recorded = np.isin(labels(results, "realization"), labels(results, "snapshot_realization"))
    if recorded.sum() < 2:
        raise InputError(f"this needs the snapshots of many runs; raise realizations, or {_RECORD}")
    entries = math.prod(results.sizes.get(dim, 1) for dim in ("species", *AXES))
    points = math.prod(results.sizes[axis] for axis in sweep_axes(results))
    needed = entries * (_WORKING_BYTES + points * _RESULT_BYTES)
    if needed > (free := available_memory()):
        raise InputError(
            f"so many maps need {in_bytes(needed)} of memory, and {in_bytes(free)} is free; choose "
            "fewer sweep points with --at, or fewer species or sites with .sel"
        )
    return over_runs(results, lambda point: _occupancy_at(point, time), Rule(survivors))


def numbers_in_snapshots(results: xr.Dataset, species: list[str]) -> list[int]:
    """The states that stand for them: their places among the file's species, from 1."""
    job, everyone = jobs.job_of(results), dict[str, None]()
    for point in job.each_point():  # A selection from `results` may have lost some.
        everyone |= dict.fromkeys(point.model.species_names)
        if everyone.keys() >= {*species}:
            return [[*everyone].index(name) + 1 for name in species]
    raise InputError("the joined files differ in their species; take each file on its own")


def _occupancy_at(point: Point, time: float | None) -> Table:
    snapshots = _Snapshots(point, time)
    fates = _Fates(point, snapshots.time)
    size = max(1, BLOCK_VALUES // snapshots.is_open.size)
    by_site = (..., *[None] * len(snapshots.axes))

    def blocks() -> Iterator[np.ndarray]:
        for first in range(0, len(fates.seen), size):
            runs = slice(first, first + size)
            without = np.where(fates.absent[runs], 0.0, np.nan)[by_site]
            block = np.broadcast_to(without, (len(without), *snapshots.is_open.shape)).copy()
            for k in np.flatnonzero(fates.seen[runs]).tolist():
                block[k] = snapshots.holds(first + k)
            yield block

    value, error, runs, units = mean_of(blocks(), point.bundles)
    if not runs.any():
        why = counting.in_words(fates.tallies).partition(".")[0].lower()
        raise NoAnswer(f"no run counts at time {snapshots.time} ({why}); take an earlier snapshot")
    value = np.where(snapshots.is_open, value.clip(0, 1), np.nan)
    low, high = share_interval(value, error, runs, units)
    # The runs whose fate is unknown might all lack the species on a site, or all hold it.
    known = runs / (runs + fates.unknown.sum(axis=0)[by_site])
    interval = low * known, 1 - (1 - high) * known
    coords = {dim: point.labels(dim) for dim in ("species", *snapshots.axes)}
    found = estimate("occupancy", coords, value, error, runs * snapshots.is_open, interval=interval)
    tallies = {key: count * point.has_species for key, count in fates.tallies.items()}
    return found.adding(time=float(snapshots.time), **counting.summed_up(tallies))


class _Fates:
    """What is known of each finished run at a time. `absent` and `unknown` are by species too."""

    def __init__(self, point: Point, time: int) -> None:
        numbers = point.labels("realization")[point.finished]
        recorded = np.isin(numbers, point.labels("snapshot_realization"))
        self.seen = recorded & (time < point.census.until)
        missing = recorded & ~self.seen

        job = point.job_point
        least = dict(zip(job.model.species_names, job.thresholds, strict=True))
        thresholds = np.array([least.get(name, 1) for name in point.labels("species")])
        # One that has fallen under its threshold may have come back.
        extinct = np.isfinite(point.per_run("extinction_time", "species"))
        extinct &= point.per_run("final_counts", "species") < thresholds
        # Of a run that has ended, nobody knows that it would have been among the survivors.
        ended = missing[:, None] & (not point.must_live)
        self.absent, self.unknown = ended & extinct, ended & ~extinct

        reasons = point.census.reasons[:, None]
        reasons = np.where(ended & (reasons == counting.ENDED), counting.ALIVE, reasons)
        left_out = missing[:, None] & ~self.absent
        self.tallies: Tallies = {
            counting.UNFINISHED: point.unfinished,
            counting.UNRECORDED: (~recorded).sum(),
            **{str(why): (left_out & (reasons == why)).sum(axis=0) for why in np.unique(reasons)},
            "absent": (self.absent & (thresholds == 1)).sum(axis=0),
            "absent_below": (self.absent & (thresholds > 1)).sum(axis=0),
        }


class _Snapshots:
    """Those of one point at one time. Arrays run over the selected species and sites."""

    def __init__(self, point: Point, time: float | None) -> None:
        job, self.point = point.job_point, point
        times = point.labels("snapshot_time")
        own = times[np.isin(times, job.record.snapshots.within(point.steps))]
        if not len(own) or (time is not None and time not in own):
            listed = abridged(own.tolist(), 12)
            at = "among the selected times" if time is None else f"at time {time:g}"
            raise NoAnswer(f"no snapshot was taken {at}" + f"; they are at {listed}" * len(own[:1]))
        self.time = int(own.max() if time is None else time)
        self._frame = int(np.flatnonzero(times == self.time)[0])
        self._rows = {number: k for k, number in enumerate(point.labels("snapshot_realization"))}
        self._runs = np.flatnonzero(point.finished)
        self._numbers = point.labels("realization")

        self.axes = [axis for axis in AXES if axis in point.results.coords]
        shape = (*job.lattice.shape, 1, 1)[: len(self.axes)]  # A sweep's other lattices pad it.
        inside = ~job.lattice.blocked_rows(0, shape[0]).reshape(shape)
        places = (np.minimum(point.labels(dim), n) for dim, n in zip(self.axes, shape, strict=True))
        self.is_open = np.multiply.outer(point.has_species, np.pad(inside, (0, 1))[np.ix_(*places)])

        self._states = None
        if job.model.exclusive:
            own_species = point.labels("species")[point.has_species].tolist()
            self._states = np.full(len(point.has_species), -1)
            self._states[point.has_species] = numbers_in_snapshots(point.results, own_species)

    def holds(self, run: int) -> np.ndarray:
        """Whether each species is on each site, in that one of the finished runs."""
        place = int(self._runs[run])
        chosen = {"realization": place, "snapshot_time": self._frame}
        chosen["snapshot_realization"] = self._rows[self._numbers[place]]
        by_species = ["species"] * (self._states is None)
        frame = self.point.read("snapshots", *by_species, *self.axes, **chosen)
        if frame.size >= self.point.job_point.lattice.sites and np.isnan(frame).all():
            raise InputError("the pooled files differ in their snapshots; take each on its own")
        return frame > 0 if self._states is None else np.equal.outer(self._states, frame)
