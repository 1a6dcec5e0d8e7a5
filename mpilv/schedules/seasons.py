"""Which phase of a calendar each step has, in realizations whose seasons may be random."""

import zlib
from collections.abc import Sequence

import numpy as np
from numpy import uint64 as u64

from mpilv.jit.compiling import kernel
from mpilv.jit.streams import SEASONS, new_stream, seed_single, single_word, uniform
from mpilv.models.calendar import CHUNK, Calendar

BITS = 62
# Places in the seasons' streams, beyond those of the cycles that switch.
_STARTS, _YEARS = 2**32, 2**33


def switching_chances(lengths: Sequence[float]) -> list[int]:
    """After a step in each stage of a random cycle, in units of 2 to the power of −BITS."""
    return [round(2**BITS / mean) for mean in lengths]


class SeasonSequence:
    """Of the realizations with those keys. It only moves forwards."""

    def __init__(self, calendar: Calendar, keys: np.ndarray) -> None:
        self.calendar, self.keys, self._chunk = calendar, keys, -1
        if calendar.random:
            self._next_stages = np.zeros((len(calendar.cycles), len(keys)), np.int64)
            for k, cycle in enumerate(calendar.cycles):
                if cycle.stationary:
                    self._next_stages[k] = self._drawn(k, _STARTS + k, 0, 1)[:, 0]

    @classmethod
    def first_phase(cls, calendar: Calendar, key: np.ndarray) -> int:
        return int(cls(calendar, key[None]).phases(0, 1).item())

    def phases(self, first: int, end: int) -> np.ndarray:
        """Those of the steps from `first` on: at least one, and none from `end` on.

        There is a row for each realization, or one for all if nothing is random.
        """
        chunk, start = divmod(first, CHUNK)
        if not self.calendar.random:
            self._phases = self.calendar.fixed_chunk(chunk)[None]
        while self.calendar.random and self._chunk < chunk:
            self._draw_chunk()
        return self._phases[:, start : start + end - first]

    def at(self, times: np.ndarray) -> np.ndarray:
        """For each realization, at times that are in order."""
        phases = np.empty((len(self.keys), len(times)), np.int64)
        for chunk in np.unique(times // CHUNK).tolist():
            low, high = np.searchsorted(times, [chunk * CHUNK, (chunk + 1) * CHUNK])
            phases[:, low:high] = self.phases(chunk * CHUNK, 2**62)[:, times[low:high] % CHUNK]
        return phases

    def _draw_chunk(self) -> None:
        calendar = self.calendar
        self._chunk += 1
        self._phases = np.tile(calendar.fixed_chunk(self._chunk), (len(self.keys), 1))
        stages = np.empty_like(self._phases)
        for k, cycle in enumerate(calendar.cycles):
            if cycle.switches:
                chances = np.array(switching_chances(cycle.lengths), np.uint64)
                first = self._next_stages[k]
                _draw_stages(new_stream(), self.keys, self._chunk, k, chances, first, stages)
                self._phases += stages * calendar.strides[k]
            elif cycle.shares:
                years = (self._chunk * CHUNK + np.arange(calendar.chunk_steps)) // cycle.lengths[0]
                drawn = self._drawn(k, self._place_of_years(k), years[0], years[-1] + 1)
                self._phases += drawn[:, years - years[0]] * calendar.strides[k]

    def _place_of_years(self, k: int) -> int:
        """It rests on no other season, so that common random numbers give common years."""
        cycles, lengths = self.calendar.cycles, self.calendar.cycles[k].lengths
        twins = sum(each.lengths == lengths for each in cycles[:k] if each.shares)
        return _YEARS + zlib.crc32(f"{lengths[0]} {len(lengths)} {twins}".encode())

    def _drawn(self, k: int, place: int, first: int, end: int) -> np.ndarray:
        """A cycle's stages, by realization and year."""
        uniforms = np.empty((len(self.keys), end - first))
        _draw_years(new_stream(), self.keys, place, first, uniforms)
        return self.calendar.cycles[k].stages_drawn(uniforms)


@kernel
def _draw_years(
    stream: np.ndarray, keys: np.ndarray, place: int, first: int, uniforms: np.ndarray
) -> None:
    for lane in range(len(keys)):
        for year in range(uniforms.shape[1]):
            seed_single(stream, keys[lane], SEASONS, first + year, place)
            uniforms[lane, year] = uniform(single_word(stream))


@kernel
def _draw_stages(
    stream: np.ndarray,
    keys: np.ndarray,
    chunk: int,
    cycle: int,
    chances: np.ndarray,
    next_stages: np.ndarray,
    stages: np.ndarray,
) -> None:
    """After each step the stage ends with its chance."""
    for lane in range(len(keys)):
        seed_single(stream, keys[lane], SEASONS, chunk, cycle)
        stage = next_stages[lane]
        for step in range(stages.shape[1]):
            stages[lane, step] = stage
            stage ^= single_word(stream) >> u64(64 - BITS) < chances[stage]
        next_stages[lane] = stage
