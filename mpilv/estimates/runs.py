"""The runs at one sweep point: which of them count, and reading them a block at a time."""

import functools
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from mpilv.base.errors import InputError
from mpilv.estimates import counting, jobs
from mpilv.estimates.bundles import Bundles, bundles_of
from mpilv.estimates.counting import Census, Rule, Tallies
from mpilv.estimates.datasets import labels, place_of, record_key, require
from mpilv.estimates.means import Mean, mean_of
from mpilv.estimates.tables import NoAnswer, Table

# Values per block. Small enough that the passes over a block stay in the cache.
BLOCK_VALUES = 2**18

_APART = "pool only runs of one job with different seeds, or estimate each file on its own"
_SELECT = "choose runs with .sel or .isel"


@dataclass(frozen=True)
class Window:
    """The entries of a time axis that one point recorded between two times."""

    times: np.ndarray
    places: np.ndarray
    reach: np.ndarray  # the last time that went into each, which is later only for a sum

    def __getitem__(self, which: Any) -> "Window":
        return Window(self.times[which], self.places[which], self.reach[which])

    @property
    def end(self) -> float:
        return self.reach[-1]

    @property
    def is_regular(self) -> bool:
        """Whether the times have one interval, apart from a shorter one before the last step."""
        gaps = np.diff(self.times)
        return len(gaps) < 2 or bool((gaps[:-1] == gaps[0]).all() and gaps[-1] <= gaps[0])

    @property
    def weights(self) -> np.ndarray:
        """For a mean over time: equal if the times are regular, and else the trapezoid rule's."""
        gaps = np.diff(self.times, prepend=self.times[0], append=self.times[-1])
        spans = np.ones(len(self.times)) if self.is_regular else gaps[:-1] + gaps[1:]
        return spans / spans.sum()


class Point:
    """The results at one sweep point. `joined` are axes along which files were concatenated."""

    def __init__(self, results: xr.Dataset, joined: Sequence[str], rule: Rule) -> None:
        self.results, self.joined, self.rule = results, joined, rule
        statuses = np.atleast_1d(results["status"].values)
        self.finished = statuses > 0
        self.statuses = statuses[self.finished]
        self.numbers = np.cumsum(self.finished) - 1  # of each finished run, among those
        self.unfinished = int((statuses == 0).sum())  # One that `where` has masked is NaN.

    def labels(self, dim: str) -> np.ndarray:
        return labels(self.results, dim)

    @functools.cached_property
    def bundles(self) -> Bundles:
        if not jobs.is_bundled(self.results) or len(self.finished) == 1:
            return None
        return bundles_of(self.labels("realization"), self.finished)

    @functools.cached_property
    def has_species(self) -> np.ndarray:
        """For each label of `species`, whether the model has it here. A sweep may change that."""
        if "final_counts" not in self.results:
            return np.ones(len(self.labels("species")), bool)
        counted = np.isfinite(self.per_run("final_counts", "species"))
        if (counted != counted[0]).any():
            raise InputError(f"the pooled runs differ in their species; {_APART}")
        return counted[0]

    def column_of(self, species: str) -> int:
        column = place_of(self.results, "species", species)
        if not self.has_species[column]:
            raise NoAnswer(f"the model has no species {species} at this point")
        return column

    @functools.cached_property
    def must_live(self) -> list[int]:
        """The columns of the species that `survivors` asks for."""
        if isinstance(survivors := self.rule.survivors, bool | np.bool_ | None):
            return list(range(len(self.has_species))) if survivors else []
        return [self.column_of(survivors)]

    @functools.cached_property
    def ends(self) -> np.ndarray:
        return self.per_run("end_time")

    @functools.cached_property
    def recorded(self) -> Census:
        return Census.of(self.statuses, self.ends)

    @functools.cached_property
    def followed(self) -> Census:
        """How long each run is known, whether or not it survives."""
        if self.rule.last_state:
            steps = np.broadcast_to(self.read("steps", "realization"), self.finished.shape)
            return self.recorded.extended(self.statuses == counting.STOPPED, steps[self.finished])
        return self.recorded

    @functools.cached_property
    def census(self) -> Census:
        census = self.followed
        if self.rule.only is not None:
            column = self.column_of(self.rule.only)
            lost = np.isfinite(self.per_run("extinction_time", "species")[:, column])
            if "final_counts" in self.results:  # With `extinct_below` some may be left.
                lost &= self.per_run("final_counts", "species")[:, column] == 0
            census = census.extended(lost, np.inf)
        if self.must_live:
            lost = self.per_run("extinction_time", "species")[:, self.must_live]
            census = census.surviving(np.fmin.reduce(lost, axis=1))
        return census

    def counted(self, table: Table, times: Any, *, otherwise: str | None = None) -> Table:
        """With the tallies at one time, or at the times along the table's first dimension.

        `otherwise` is the reason why a run that counts may still have no value. Without one,
        an entry for which no run has a value is taken as padding.
        """
        times = np.reshape(times, (-1,) + (1,) * (len(table.coords) - 1) if table.coords else ())
        tallies = self.census.left_out(times)
        rest = len(self.statuses) - table["runs"] - sum(tallies.values())
        if otherwise is None:
            tallies[counting.UNDEFINED] = np.where(table["runs"] > 0, rest, 0)
        else:
            tallies[otherwise] = tallies.get(otherwise, 0) + rest
        if self.rule.last_state:
            until = self.census.until
            held = self.ends + 1 < until
            began = counting.reached(self.ends[held] + 1, times)
            tallies["held"] = began - counting.reached(until[held], times)
        return self.tallied(table, tallies)

    def tallied(self, table: Table, tallies: Tallies) -> Table:
        """With these and the unfinished runs, but none for a species that the model lacks here."""
        absent, exists = self.labels("species")[~self.has_species], np.array(True)
        for dim, own in table.coords.items():
            is_species = dim in ("species", "other_species") and len(absent)
            exists = exists[..., None] & (~np.isin(own, absent) if is_species else True)
        tallies = {counting.UNFINISHED: self.unfinished} | tallies
        return table.tallied(counting.summed_up({key: n * exists for key, n in tallies.items()}))

    def reach(self, axis: str) -> np.ndarray:
        """The last time that went into each entry of an axis. A sum is labelled by its first."""
        times = self.labels(axis)
        if axis != "time" and jobs.mentions(self.results, "sum"):
            settings: Any = getattr(self.job_point.record, record_key(axis), None)
            if getattr(settings, "sum", False):
                return np.maximum(times, settings.within(self.steps).max(initial=0))
        return times

    def constant(self, name: str, *dims: str, **chosen: Any) -> np.ndarray:
        """Like `read`, for what all runs share. `xarray.concat` and `where` give each a copy."""
        if name not in self.results.variables or "realization" not in self.results[name].dims:
            return self.read(name, *dims, **chosen)
        copies = self.per_run(name, *dims, **chosen)
        if not ((copies == copies[0]) | (np.isnan(copies) & np.isnan(copies[0]))).all():
            raise InputError(f"the pooled runs differ in {name}; {_APART}")
        return copies[0]

    def extents(self, name: str, *dims: str, **chosen: Any) -> np.ndarray:
        """A number of open sites or pairs, for each finished run. Only dilution makes it differ."""
        if jobs.mentions(self.results, "random") and "realization" in self.results[name].dims:
            return self.per_run(name, *dims, **chosen)
        shared = self.constant(name, *dims, **chosen)
        return np.broadcast_to(shared, (self.finished.sum(), *shared.shape))

    def read(self, name: str, *dims: str, **chosen: Any) -> np.ndarray:
        """A variable as floats, with the axes `dims`, at the places `chosen` along some axes."""
        if name not in self.results.variables:
            require(self.results, name)
        variable = self.results.variables[name]
        # A file is read much faster by slices than by lists of places.
        spans = {dim: _span(places) for dim, places in chosen.items() if dim in variable.dims}
        variable = variable.isel(spans)
        values = variable.values
        if values.dtype.kind != "f":  # opened by plain xarray
            values = np.where(values < 0, np.nan, values)
        if extra := set(variable.dims) - set(dims):
            raise InputError(f"{name} has gained the dimension {extra.pop()}; {_SELECT}")
        if variable.dims != dims:
            values = xr.Variable(variable.dims, values).set_dims(dims).values
        for dim, places in chosen.items():
            if isinstance(places, np.ndarray) and len(places) != values.shape[dims.index(dim)]:
                values = values.take(places - places[0], axis=dims.index(dim))
        return values.astype(float, copy=False)

    def blocks(self, values_per_run: int) -> Iterator["Block"]:
        size = max(1, BLOCK_VALUES // max(1, values_per_run))
        for first in range(0, len(self.finished), size):
            if self.finished[first : first + size].any():
                yield Block(self, slice(first, first + size))

    def blocks_of(self, name: str) -> Iterator["Block"]:
        """Of a size that suits that variable."""
        return self.blocks(self.results[name].size // len(self.finished))

    def mean(self, name: str, by_run: Callable[["Block"], np.ndarray]) -> Mean:
        """Over the runs, of what a function makes of each block of that variable."""
        return mean_of(map(by_run, self.blocks_of(name)), self.bundles)

    def per_run(self, name: str, *dims: str, **chosen: Any) -> np.ndarray:
        """A small variable for all finished runs."""
        return Block(self, slice(None)).read(name, *dims, **chosen)

    @property
    def steps(self) -> int:
        """Of the longest job, if runs were pooled."""
        return int(np.nanmax(self.read("steps", "realization")))

    def window(
        self, name: str, axis: str, start: float | None, stop: float | None, *, whole: bool = True
    ) -> Window:
        """The times from `start` (by default half the run) to `stop` at which `name` has values.

        If `whole`, some run must have been followed to the window's end.
        """
        for option, value in (("start", start), ("stop", stop)):
            if value is not None and not value >= 0:
                raise InputError(f"{option} must be a time of 0 or later, not {value}")
        if start is not None and stop is not None and start > stop:
            raise InputError(f"start ({start:g}) must not be after stop ({stop:g})")
        times = self.labels(axis)
        last_known = self.followed.until.max() - 1
        end = min(self.steps, times.max(), math.inf if stop is None else stop)
        if whole and last_known < end:
            cure = f"set stop to {last_known:.0f} or earlier"
            if (self.statuses == counting.SITE_LIMIT).any():
                cure += ", or raise model.site_limit"
            elif name == "counts":
                cure += ", or take the late density with last_state"
            raise NoAnswer(f"no run lasted until time {end:g}; {cure}")
        # The axis is the union over the sweep. The longest run tells which times are this point's.
        longest = int(np.flatnonzero(self.finished)[self.ends.argmax()])
        others = [str(d) for d in self.results[name].dims if d not in ("realization", axis)]
        sample = self.read(name, axis, *others, realization=longest)
        own = np.isfinite(sample).reshape(len(times), -1).any(axis=1)
        own = (own | (times > self.ends.max())) & (times <= min(end, last_known))
        if start is None:
            start = end / 2 if (own & (times >= end / 2)).any() else 0
        places = np.flatnonzero(own & (times >= start))
        if not len(places):
            if start > end:
                raise NoAnswer(f"start ({start:g}) is after the last sample, at time {end:g}")
            last = end if stop is None else stop
            raise NoAnswer(f"{name} has no sample at times from {start:g} to {last:g}")
        return Window(times[places], places, self.reach(axis)[places])

    @functools.cached_property
    def job_point(self) -> Any:
        """The job's values here: `.model`, `.lattice` and `.steps`."""
        if self.joined:
            warnings.warn(
                f"the files that were joined along '{self.joined[0]}' are all taken to have the "
                "first one's job; if their models or lattices differ, estimate each on its own",
                stacklevel=1,
            )
        return jobs.job_point(self.results)


@dataclass(frozen=True)
class Block:
    """The finished runs among some neighbouring realizations."""

    point: Point
    rows: slice

    def read(self, name: str, *dims: str, **chosen: Any) -> np.ndarray:
        """Like `Point.read`, with a first axis for the runs. It must not be written to.

        Along a time axis that is `chosen`, a run has NaN where it does not count.
        """
        values = self.point.read(name, "realization", *dims, realization=self.rows, **chosen)
        finished = self.point.finished[self.rows]
        values = values if finished.all() else values[finished]
        for axis in (dim for dim in dims if dim in chosen and dim.endswith("time")):
            counts = self.counts_at(self.point.reach(axis)[chosen[axis]])
            if not counts.all():
                others = [place for place, dim in enumerate(dims, 1) if dim != axis]
                values = np.where(np.expand_dims(counts, others), values, np.nan)
        return values

    @property
    def runs(self) -> np.ndarray:
        """Their places among the point's finished runs."""
        return self.point.numbers[self.rows][self.point.finished[self.rows]]

    def counts_at(self, times: np.ndarray) -> np.ndarray:
        """Whether each run counts at each of the times."""
        return times < self.point.census.until[self.runs, None]

    def held(self, window: Window) -> np.ndarray:
        """Whether each run has ended and still counts, as `last_state` and `only` let it."""
        is_over = window.times >= self.point.recorded.until[self.runs, None]
        return is_over & self.counts_at(window.reach)


def _span(places: Any) -> Any:
    return slice(places[0], places[-1] + 1) if isinstance(places, np.ndarray) else places
