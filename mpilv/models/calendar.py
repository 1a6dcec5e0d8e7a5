"""How a model's seasons combine.

Values whose seasons have the same lengths share one cycle, so random ones switch together, and
drawn ones take the same row. A phase is a choice of one stage from each cycle.
"""

import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from mpilv.base.errors import InputError
from mpilv.models.seasons import Season

CHUNK = 4096  # steps
MOST_PHASES_WITH_SERIES = 2**20
_STRETCHES = 256  # about so many are laid out at a time
# A change this close after a time counts as made, so that ten periods of 0.1 are one step.
_MARGIN = 1e-9


class Cycle:
    """That of some seasons with the same lengths. It is fixed, or it `switches`, or has `shares`.

    Each length has a row of their levels. A row is a stage, but the equal rows of a series are one.
    """

    def __init__(self, seasons: Sequence[Season]) -> None:
        first = seasons[0]
        self.lengths, self.random, self.shares = first.lengths, first.random, first.shares
        self.switches = self.random and not self.shares
        self.once = any(each.once for each in seasons)
        self.stationary = any(each.stationary for each in seasons)
        self.is_aligned, self.ends = not first.changes_within_steps, np.cumsum(self.lengths)
        self.rows = self.stage_of_row = np.arange(len(self.lengths))  # `rows` are by stage
        if any(each.series for each in seasons):
            levels = np.array([each.levels for each in seasons]).T
            _, self.rows, stages = np.unique(levels, True, True, axis=0)
            # A sum of 10,000 twelfths would drift past the margin.
            self.ends, self.stage_of_row = (self.stage_of_row + 1) * self.lengths[0], stages.ravel()
        self.stages = len(self.rows)

    def stages_at(self, times: np.ndarray) -> np.ndarray:
        """Of a fixed cycle."""
        nudged = times.astype(np.int64) if self.is_aligned else times * (1 + 2**-50) + _MARGIN
        return self.stage_of_row[np.searchsorted(self.ends, nudged % self.ends[-1], "right")]

    def stages_drawn(self, uniforms: np.ndarray) -> np.ndarray:
        """By its `shares`, or else by the time that it spends in each."""
        return self.stage_of_row[self._limits.searchsorted(uniforms * self._limits[-1], "right")]

    @functools.cached_property
    def _limits(self) -> np.ndarray:
        return np.cumsum(self.shares or self.lengths)


class Calendar:
    def __init__(self, seasons: Mapping[str, Season], steps: int) -> None:
        self.seasons = seasons
        sharing: dict[tuple[object, ...], list[str]] = {}
        for name, season in seasons.items():
            if not season.constant:
                sharing.setdefault((season.lengths, season.random, season.shares), []).append(name)
        names = [sharing[key] for key in sorted(sharing)]
        self.cycles = [Cycle([seasons[name] for name in each]) for each in names]
        self._cycle_of = {name: k for k, each in enumerate(names) for name in each}
        stages = [cycle.stages for cycle in self.cycles]
        self.phase_count = math.prod(stages)
        if self.phase_count > MOST_PHASES_WITH_SERIES and any(s.series for s in seasons.values()):
            raise InputError(
                f"model has series and seasons that combine in {self.phase_count:,} ways, and "
                f"{MOST_PHASES_WITH_SERIES:,} is the most; put the series into one table"
            )
        # What each stage of a cycle adds to the phase.
        self.strides = [math.prod(stages[k + 1 :]) for k in range(len(stages))]
        self.random = any(cycle.random for cycle in self.cycles)
        self.chunk_steps = min(CHUNK, steps + 1)
        # The times of the changes that are for good.
        self.lasting_changes = [cycle.lengths[0] for cycle in self.cycles if cycle.once]
        self.last_phase = self.phase_count - 1 if all(c.once for c in self.cycles) else None
        self.changes_within_steps = not all(cycle.is_aligned for cycle in self.cycles)
        self.fixed_chunk = functools.lru_cache(maxsize=4)(self._fixed_chunk)

    def stages_in(self, phases: np.ndarray, cycle: int) -> np.ndarray:
        return phases // self.strides[cycle] % self.cycles[cycle].stages

    def levels(self, name: str) -> np.ndarray:
        """A value's level in each phase."""
        season = self.seasons[name]
        if season.constant:
            return np.full(self.phase_count, season.levels[0])
        k = self._cycle_of[name]
        by_stage = np.array(season.levels)[self.cycles[k].rows]
        return by_stage[self.stages_in(np.arange(self.phase_count), k)]

    def recorded(self, name: str, phases: np.ndarray, times: np.ndarray) -> np.ndarray:
        """A value in those phases, which hold at those times. NaN once its series has run out."""
        return np.where(times < self.seasons[name].end, self.levels(name)[phases], np.nan)

    def phases_from(self, time: float) -> np.ndarray:
        """Those that may occur at that time or later."""
        phases = np.arange(self.phase_count)
        for k, cycle in enumerate(self.cycles):
            if cycle.once and cycle.lengths[0] <= time:
                phases = phases[self.stages_in(phases, k) > 0]
        return phases

    def fixed_phases(self, times: np.ndarray) -> np.ndarray:
        """The phases at those times, with every random cycle in its first stage."""
        phases = np.zeros(len(times), np.int64)
        for cycle, stride in zip(self.cycles, self.strides, strict=True):
            if not cycle.random:
                phases += stride * cycle.stages_at(times)
        return phases

    def stretches(
        self, step: int, within: float, phases: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Cut the steps from `step` on, which begin in `phases`, wherever a season changes.

        Return the phases of some of the parts from the time `step + within` on, and where in its
        step each ends. The cuts do not depend on the time from which one asks.
        """
        cuts = [np.arange(step, step + min(len(phases), _STRETCHES) + 1, dtype=float)]
        for ends in (cycle.ends for cycle in self.cycles if not cycle.is_aligned):
            cycles = (step + within) // ends[-1] + np.arange(-2, 3 + _STRETCHES // len(ends))
            cuts.append((cycles[:, None] * ends[-1] + ends).ravel())
        times = np.concatenate(cuts)
        times = np.unique(times[(step <= times) & (times <= min(each[-1] for each in cuts))])
        steps = times[:-1].astype(np.int64)
        found = phases[steps - step] + self.fixed_phases(times[:-1]) - self.fixed_phases(steps)
        ends = times[1:] - steps
        ahead = (steps > step) | (ends > within)
        return found[ahead], ends[ahead]

    def steps_in_phase(self, times: np.ndarray) -> np.ndarray:
        """How long ago a cycle last began a row, of those that do so at fixed times."""
        ages = times
        for cycle in self.cycles:
            if not cycle.switches:
                starts, within = np.append(0, cycle.ends), times % cycle.ends[-1]
                ages = np.minimum(ages, within - starts[starts.searchsorted(within, "right") - 1])
        return ages

    def _fixed_chunk(self, chunk: int) -> np.ndarray:
        return self.fixed_phases(chunk * CHUNK + np.arange(self.chunk_steps))
