"""Which season it is at each step.

Values whose seasons have the same lengths share one rhythm, so random ones switch together. A phase
is a choice of one stage from each rhythm.
"""

import functools
import math
from collections.abc import Mapping

import numpy as np

from mpilv.kernels.starts import SEASON_BITS, draw_seasons
from mpilv.kernels.streams import new_stream
from mpilv.models.seasons import Season

CHUNK = 4096  # steps


class Calendar:
    def __init__(self, seasons: Mapping[str, Season], steps: int) -> None:
        self.seasons = seasons
        varying = {(s.lengths, s.random) for s in seasons.values() if not s.constant}
        self.rhythms = sorted(varying)
        self.random = any(random for _, random in self.rhythms)
        self.stages = tuple(len(lengths) for lengths, _ in self.rhythms)
        self.phase_count = math.prod(self.stages)
        self.chunk_steps = min(CHUNK, steps + 1)
        self.fixed_chunk = functools.lru_cache(maxsize=4)(self._fixed_chunk)

    def levels(self, name: str) -> np.ndarray:
        """A value's level in each phase."""
        season = self.seasons[name]
        if season.constant:
            return np.full(self.phase_count, season.levels[0])
        rhythm = self.rhythms.index((season.lengths, season.random))
        return np.array(season.levels)[np.indices(self.stages)[rhythm].ravel()]

    def fixed_phases(self, times: np.ndarray) -> np.ndarray:
        """The phases at those times, with every random rhythm in its first stage."""
        phases = np.zeros(len(times), np.int64)
        for lengths, random in self.rhythms:
            phases *= len(lengths)
            if not random:
                ends = np.cumsum(lengths)
                phases += np.searchsorted(ends, times % ends[-1], "right")
        return phases

    def _fixed_chunk(self, chunk: int) -> np.ndarray:
        return self.fixed_phases(chunk * CHUNK + np.arange(self.chunk_steps))


class Weather:
    """One realization's way through a calendar. It only moves forwards."""

    def __init__(self, calendar: Calendar, key: np.ndarray) -> None:
        self.calendar, self.key = calendar, key
        self._chunk, self._next_stages = -1, [0] * len(calendar.rhythms)

    def phases(self, first: int, end: int) -> np.ndarray:
        """Those of the steps from `first` on: at least one, and none from `end` on."""
        chunk, start = divmod(first, CHUNK)
        if not self.calendar.random:
            self._phases = self.calendar.fixed_chunk(chunk)
        while self.calendar.random and self._chunk < chunk:
            self._draw_chunk()
        return self._phases[start : start + end - first]

    def _draw_chunk(self) -> None:
        calendar = self.calendar
        self._chunk += 1
        self._phases = calendar.fixed_chunk(self._chunk).copy()
        stages = np.empty_like(self._phases)
        for k, (lengths, random) in enumerate(calendar.rhythms):
            if random:
                chances = np.array([round(2**SEASON_BITS / mean) for mean in lengths], np.uint64)
                self._next_stages[k] = draw_seasons(
                    new_stream(), self.key, self._chunk, k, chances, self._next_stages[k], stages
                )
                self._phases += stages * math.prod(calendar.stages[k + 1 :])
