"""The lattice at time 0, drawn in blocks that the job alone fixes, so any rank can draw any."""

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from itertools import accumulate

import numpy as np

from mpilv.base.rows import blocks, rows_per_block
from mpilv.job.point import Point
from mpilv.kernels.starts import draw_states, drop_individuals
from mpilv.kernels.streams import (
    CERTAIN,
    PATCH,
    PATCH_SPLIT,
    START,
    START_SPLIT,
    binomial_share,
    new_stream,
)
from mpilv.models.model import OnePerSite

# Part of every trajectory.
_BLOCK_SITES = 2**18


class _RandomBox:
    """A box of sites with the given densities."""

    def __init__(
        self,
        shape: tuple[int, ...],
        densities: Mapping[str, float],
        one_per_site: bool,
        purposes: tuple[int, int],
    ) -> None:
        self.shape, self.one_per_site, self.purposes = shape, one_per_site, purposes
        self.block_rows = rows_per_block(shape, _BLOCK_SITES)
        # As the user wrote them: 0.29 of 100 sites is 29, though not in binary.
        exact = [Fraction(repr(density)) for density in densities.values()]
        self.totals = [math.floor(density * math.prod(shape)) for density in exact]
        chances = [max(Fraction(0), 1 - sum(exact)), *exact[:-1]]
        self.limits = np.array([round(total * CERTAIN) for total in accumulate(chances)])

    def rows(self, key: np.ndarray, first: int, end: int, shares: dict[int, int]) -> np.ndarray:
        size = self.block_rows
        drawn = [self._block(key, n, shares) for n in range(first // size, -(-end // size))]
        joined = drawn[0] if len(drawn) == 1 else np.concatenate(drawn)
        return joined[first % size : first % size + end - first]

    def _block(self, key: np.ndarray, number: int, shares: dict[int, int]) -> np.ndarray:
        shape = (min(self.block_rows, self.shape[0] - number * self.block_rows), *self.shape[1:])
        if self.one_per_site:
            states = np.empty(shape, np.uint8)
            purpose, words = self.purposes[0], np.empty(512, np.uint64)
            draw_states(new_stream(), key, purpose, number, self.limits, words, states.ravel())
            return states
        numbers = np.zeros((*shape, 2), np.uint16)
        predators, prey = self._share(key, number, 0, shares), self._share(key, number, 1, shares)
        flat = numbers.reshape(-1, 2)
        drop_individuals(new_stream(), key, self.purposes[0], number, predators, prey, flat)
        return numbers

    def _share(self, key: np.ndarray, block: int, species: int, shares: dict[int, int]) -> int:
        """A block's part of the total, by halving the blocks. `shares` keeps each halving."""
        size, count = self.block_rows, self.totals[species]
        low, high, node = 0, -(-self.shape[0] // size), 2 + species
        while high - low > 1:
            middle = (low + high) // 2
            if node not in shares:
                part, whole = (middle - low) * size, min(high * size, self.shape[0]) - low * size
                purpose = self.purposes[1]
                shares[node] = binomial_share(new_stream(), key, purpose, node, count, part, whole)
            if block < middle:
                high, count, node = middle, shares[node], 2 * node
            else:
                low, count, node = middle, count - shares[node], 2 * node + 1
        return count


class Start:
    def __init__(self, point: Point) -> None:
        self.shape, self.initial = point.lattice.shape, point.initial
        self.names = point.model.species_names
        self.one_per_site = isinstance(point.model, OnePerSite)
        self.block_rows = rows_per_block(self.shape, _BLOCK_SITES)
        if not self.initial.file:
            densities = self.initial.densities
            self._all = _RandomBox(self.shape, densities, self.one_per_site, (START, START_SPLIT))
        if patch := self.initial.patch:
            purposes = PATCH, PATCH_SPLIT
            self._patch = _RandomBox(patch.size, patch.densities, self.one_per_site, purposes)

    @property
    def density(self) -> float:
        """A bound on the mean number of individuals per site."""
        if self.initial.file:
            total = sum(int(block.sum()) for _, block in self.initial.file.blocks())
            return total / math.prod(self.shape)
        patch = self.initial.patch
        extra = sum(patch.densities.values()) * math.prod(patch.size) if patch else 0
        return sum(self.initial.densities.values()) + (extra + 1) / math.prod(self.shape)

    @property
    def most_per_site(self) -> int:
        """A random start passes this with a chance below 10⁻⁴⁰ per site."""
        if self.initial.file:
            return 2 * self.initial.file.largest
        parts = filter(None, (self.initial, self.initial.patch))
        return math.ceil(100 + 2 * max(sum(part.densities.values()) for part in parts))  # type: ignore[attr-defined]

    def blocks(self, key: np.ndarray, first: int, end: int) -> Iterator[tuple[int, np.ndarray]]:
        """Rows as a snapshot has them, each block with its first row."""
        shares: dict[int, int] = {}
        patch_shares: dict[int, int] = {}
        for low, high in blocks(first - first % self.block_rows, end, self.block_rows):
            low = max(low, first)
            if self.initial.file:
                dtype = np.uint8 if self.one_per_site else np.uint16
                yield low, self.initial.file.rows(low, high).astype(dtype, order="C")
                continue
            rows = self._all.rows(key, low, high, shares)
            if self.initial.patch:
                self._add_patch(key, rows, low, patch_shares)
            if self.initial.single and low <= self.shape[0] // 2 < high:
                species = self.names.index(self.initial.single)
                middle = (self.shape[0] // 2 - low, *(side // 2 for side in self.shape[1:]))
                rows[middle] = species + 1 if self.one_per_site else np.eye(2)[species]
            yield low, rows

    def _add_patch(
        self, key: np.ndarray, rows: np.ndarray, first: int, shares: dict[int, int]
    ) -> None:
        size = self._patch.shape
        corner = [(side - length + 1) // 2 for side, length in zip(self.shape, size, strict=True)]
        low, high = max(first, corner[0]), min(first + len(rows), corner[0] + size[0])
        if low < high:
            across = (slice(c, c + length) for c, length in zip(corner[1:], size[1:], strict=True))
            drawn = self._patch.rows(key, low - corner[0], high - corner[0], shares)
            rows[(slice(low - first, high - first), *across)] = drawn
