"""`blocked = { random = 0.2 }`: sites that each realization blocks anew.

Each site draws a random word, and those with the least are blocked. So their number is exact, all
sets of that size are equally likely, any rank can know any site, and with the same words a larger
share blocks the same sites and more.
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from mpilv.base.rows import blocks, rows_per_block
from mpilv.base.stop_checks import check_for_stop
from mpilv.maps.keys import MAP_OPTIONS, fetch_blocked
from mpilv.schema.fields import Known
from mpilv.schema.tables import check_keys, inside_key, number
from mpilv.store.inputs import InputArray

_BLOCK_SITES = 2**18  # part of every trajectory
_KEPT_BLOCKS = 512  # of a bit for each site
_LAST = 2**64 - 1  # the word of a site that cannot be drawn


@dataclass(frozen=True)
class Dilution:
    """A `share` of the sites that `fixed` leaves open. Without a `key`, none is drawn yet."""

    share: float
    fixed: InputArray | None
    shape: tuple[int, ...]
    key: tuple[int, ...] | None = None  # a realization's
    spared: tuple[int, ...] | None = None  # a site that stays open

    @property
    def candidates(self) -> int:
        return math.prod(self.shape) - (self.fixed.nonzero if self.fixed else 0)

    @property
    def count(self) -> int:
        return round(Fraction(repr(self.share)) * self.candidates)

    @property
    def nonzero(self) -> int:
        """The blocked sites of both kinds."""
        return math.prod(self.shape) - self.candidates + self.count

    def table(self) -> dict[str, Any]:
        return {"random": self.share} | ({"file": self.fixed.table()} if self.fixed else {})

    def rows(self, first: int, end: int) -> np.ndarray:
        """True on the blocked sites of both kinds."""
        rows = np.zeros((end - first, *self.shape[1:]), bool)
        if self.key:
            size = self._block_rows
            for start, stop in blocks(first - first % size, end, size):
                low, part = max(start, first), rows[max(start, first) - first : stop - first]
                bits = np.unpackbits(self._drawn(start), count=(stop - start) * part[0].size)
                part[:] = bits.reshape(-1, *self.shape[1:])[low - start :]
        return rows | (self.fixed.rows(first, end) != 0) if self.fixed else rows

    @property
    def _block_rows(self) -> int:
        return rows_per_block(self.shape, _BLOCK_SITES)

    @functools.cached_property
    def _kept(self) -> dict[int, np.ndarray]:
        return {}

    def _drawn(self, first: int) -> np.ndarray:
        """The block that begins with that row, in bits."""
        if first not in self._kept:
            if len(self._kept) == _KEPT_BLOCKS:
                self._kept.clear()
            self._kept[first] = np.packbits(self._words(first) < self._least_open_word)
        return self._kept[first]

    @functools.cached_property
    def _least_open_word(self) -> np.uint64:
        """It lies within the margin but for a chance below 10⁻²⁰, by Hoeffding's inequality."""
        share, margin = self.count / self.candidates, 6 / math.sqrt(self.candidates)
        low, high = (
            np.uint64(min(max(0, int((share + m) * 2**64)), _LAST)) for m in (-margin, margin)
        )
        below, near = 0, []
        for words in map(self._words, range(0, self.shape[0], self._block_rows)):
            check_for_stop()
            below += int(np.count_nonzero(words < low))
            near.append(words[(low <= words) & (words <= high)])
        return np.partition(np.concatenate(near), self.count - below)[self.count - below]

    def _words(self, first: int) -> np.ndarray:
        # Checking a job should not wait for the compiler.
        from mpilv.jit.simd import LANES
        from mpilv.jit.streams import DILUTION, draw_words, new_stream

        end = min(first + self._block_rows, self.shape[0])
        sites = (end - first) * math.prod(self.shape[1:])
        drawn = np.empty(sites + -sites % LANES, np.uint64)
        draw_words(new_stream(), np.array(self.key, np.uint64), DILUTION, 0, first, drawn)
        words = drawn[:sites].reshape(-1, *self.shape[1:])
        if self.fixed:
            words[self.fixed.rows(first, end) != 0] = _LAST
        if self.spared and first <= self.spared[0] < end:
            words[self.spared[0] - first, *self.spared[1:]] = _LAST
        return words


def parse_blocked(given: Any, known: Known) -> InputArray | Dilution | None:
    """A share of 0 is the same job as none."""
    if isinstance(given, float):
        raise ValueError(f"must be a map, or a share as in {{ random = {given} }}")
    if not isinstance(given, Mapping):
        return fetch_blocked(given)
    check_keys(given, ["random", "file", *MAP_OPTIONS])
    if "random" not in given:
        return fetch_blocked(given)
    of_a_map = {key: value for key, value in given.items() if key != "random"}
    fixed = fetch_blocked(of_a_map) if of_a_map else None
    with inside_key("random"):
        dilution = Dilution(number(given["random"], 0, 1), fixed, known["shape"])
        if dilution.count == dilution.candidates:
            raise ValueError(f"blocks all {dilution.count:,} sites; lower it")
    return dilution if dilution.share else fixed
