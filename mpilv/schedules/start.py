"""The lattice at time 0, drawn in blocks that the job alone fixes, so any rank can draw any."""

import functools
import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from mpilv.base.rows import blocks, rows_per_block
from mpilv.jit.chances import CERTAIN
from mpilv.jit.streams import PATCH, PATCH_SPLIT, START, START_SPLIT, binomial_share, new_stream
from mpilv.lattice.domain import Rows
from mpilv.lattice.settings import Lattice
from mpilv.models.initial import Initial, Mixture, individuals
from mpilv.models.model import Model
from mpilv.schedules.start_draws import Source, draw_states, drop_individuals

# Part of every trajectory.
_BLOCK_SITES = 2**18
# How many individuals fall into the first half of some blocks: by purpose, lane and node.
_Halvings = dict[tuple[int, ...], int]


class _RandomBox:
    """A box of sites with the given densities on those that are open."""

    def __init__(
        self,
        shape: tuple[int, ...],
        densities: Mapping[str, float],
        exclusive: bool,
        purposes: tuple[int, int],
        blocked: Rows | None,
    ) -> None:
        self.shape, self.exclusive, self.purposes = shape, exclusive, purposes
        self.block_rows = rows_per_block(shape, _BLOCK_SITES)
        self._blocked = blocked
        edges = [*range(0, shape[0], self.block_rows), shape[0]]
        # The rows, or else the open sites, that lie before each block: what it is weighed by.
        self._before, sites = edges, math.prod(shape)
        if blocked and not exclusive:
            counts = (np.count_nonzero(~blocked(*block)) for block in pairwise(edges))
            self._before = list(accumulate(map(int, counts), initial=0))
            sites = self._before[-1]
        exact = [Fraction(repr(density)) for density in densities.values()]
        self.totals = [individuals(density, sites) for density in densities.values()]
        self.is_empty = not any(exact)
        chances = [max(Fraction(0), 1 - sum(exact)), *exact[:-1]]
        self.limits = np.array([round(total * CERTAIN) for total in accumulate(chances)])

    def rows(self, keys: np.ndarray, first: int, end: int, known: _Halvings) -> np.ndarray:
        size = self.block_rows
        if self.is_empty:
            shape = len(keys), end - first, *self.shape[1:], len(self.totals)
            return np.zeros(shape[:-1], np.uint8) if self.exclusive else np.zeros(shape, np.uint16)
        drawn = [self._block(keys, n, known) for n in range(first // size, -(-end // size))]
        joined = drawn[0] if len(drawn) == 1 else np.concatenate(drawn, axis=1)
        return joined[:, first % size : first % size + end - first]

    def _block(self, keys: np.ndarray, number: int, known: _Halvings) -> np.ndarray:
        rows = min(self.block_rows, self.shape[0] - number * self.block_rows)
        shape, species = (len(keys), rows, *self.shape[1:]), len(self.totals)
        source = Source(new_stream(), keys, self.purposes[0], number)
        if self.exclusive:
            states, words = np.zeros(shape, np.uint8), np.empty(512, np.uint64)
            draw_states(source, self.limits, words, states.reshape(len(keys), -1))
            return states
        totals = np.array([self.totals] * len(keys))
        for lane, kind in np.ndindex(totals.shape) if rows < self.shape[0] else ():
            totals[lane, kind] = self._share(keys, lane, kind, number, known)
        numbers = np.zeros((*shape, species), np.uint16)
        if not self._blocked:
            drop_individuals(source, totals, numbers.reshape(len(keys), -1, species))
            return numbers
        is_open = ~self._blocked(number * self.block_rows, number * self.block_rows + rows)
        on_open = np.zeros((len(keys), np.count_nonzero(is_open), species), np.uint16)
        drop_individuals(source, totals, on_open)
        numbers[:, is_open] = on_open
        return numbers

    def _share(
        self, keys: np.ndarray, lane: int, species: int, block: int, known: _Halvings
    ) -> int:
        """A block's part of the total, by halving the blocks."""
        before, count, purpose = self._before, self.totals[species], self.purposes[1]
        # The roots are 2, 3, then 4 to 7 for four species, and so on, so no two trees share a node.
        root = 2 ** max(1, (len(self.totals) - 1).bit_length()) + species
        low, high, node = 0, len(before) - 1, root
        while high - low > 1:
            middle, name = (low + high) // 2, (purpose, lane, node)
            if name not in known:
                part, whole = before[middle] - before[low], before[high] - before[low]
                key, known[name] = keys[lane], count
                if part < whole:
                    known[name] = binomial_share(
                        new_stream(), key, purpose, node, count, part, whole
                    )
            if block < middle:
                high, count, node = middle, known[name], 2 * node
            else:
                low, count, node = middle, count - known[name], 2 * node + 1
        return count


class _Part:
    """A mixture in a box of the lattice: all of it, or a patch."""

    def __init__(
        self,
        lattice: Lattice,
        model: Model,
        mixture: Mixture,
        corner: tuple[int, ...],
        shape: tuple[int, ...],
        purposes: tuple[int, int],
    ) -> None:
        self.lattice, self.habitats = lattice, model.landscape
        self.corner, self.shape = corner, shape
        self.is_empty = not any(mixture.densities.values())
        self._across = [slice(at, at + side) for at, side in zip(corner, shape, strict=True)][1:]
        # Species that share sites are dropped apart, and so rounded by class only if they must be.
        by_class = mixture.densities if model.exclusive and mixture.by_class else mixture.by_class
        alike = {name: 0.0 if name in by_class else d for name, d in mixture.densities.items()}
        blocked = self._blocked if lattice.blocked else None
        self._everywhere = _RandomBox(shape, alike, model.exclusive, purposes, blocked)
        self._in_classes: list[tuple[Rows, _RandomBox]] = []
        for number, habitat in enumerate(self.habitats.class_names if by_class else ()):
            densities = {
                name: d * (name in by_class) for name, d in mixture.in_class(habitat).items()
            }
            if any(densities.values()):
                own = purposes[0] | number + 1 << 48, purposes[1] | number + 1 << 48
                barred = functools.partial(self._barred, number)
                box = _RandomBox(shape, densities, model.exclusive, own, barred)
                self._in_classes.append((barred, box))

    def _blocked(self, first: int, end: int) -> np.ndarray:
        top = self.corner[0]
        return self.lattice.blocked_rows(top + first, top + end)[:, *self._across]

    def _barred(self, habitat: int, first: int, end: int) -> np.ndarray:
        """The sites that are blocked, or of another class."""
        top = self.corner[0]
        classes = self.habitats.class_rows(self.lattice.shape, top + first, top + end)
        return self._blocked(first, end) | (classes[:, *self._across] != habitat)

    def rows(self, keys: np.ndarray, first: int, end: int, known: _Halvings) -> np.ndarray:
        rows = self._everywhere.rows(keys, first, end, known)
        for barred, box in self._in_classes:
            within = ~barred(first, end)
            rows[:, within] += box.rows(keys, first, end, known)[:, within]
        return rows

    def draw_into(self, rows: np.ndarray, first: int, keys: np.ndarray, known: _Halvings) -> None:
        """`rows` of the lattice begin at `first`. The box may lie above or below them."""
        top = self.corner[0] - first
        low, high = max(0, top), min(rows.shape[1], top + self.shape[0])
        if low < high:
            rows[:, low:high, *self._across] = self.rows(keys, low - top, high - top, known)


class Start:
    def __init__(self, lattice: Lattice, model: Model, initial: Initial) -> None:
        self.lattice, self.shape, self.initial = lattice, lattice.shape, initial
        self.names = model.species_names
        self.exclusive = model.exclusive
        self.block_rows = rows_per_block(self.shape, _BLOCK_SITES)
        part = functools.partial(_Part, lattice, model)
        if not initial.file:
            self._all = part(initial, (0,) * len(self.shape), self.shape, (START, START_SPLIT))
        # The high half of a purpose gives each patch streams of its own, and each class.
        self._patches = [
            part(each, each.corner(self.shape), each.size, (PATCH | k << 32, PATCH_SPLIT | k << 32))
            for k, each in enumerate(initial.patches)
        ]

    @functools.cached_property
    def occupied_rows(self) -> list[tuple[int, int]]:
        """Ranges of rows, in order and apart, outside which every start is empty."""
        if file := self.initial.file:
            held = (
                first + np.flatnonzero(rows.reshape(len(rows), -1).any(axis=1))
                for first, rows in file.blocks()
            )
            ranges = [(int(rows[0]), int(rows[-1]) + 1) for rows in held if len(rows)]
        else:
            ranges = [(each.corner[0], each.corner[0] + each.shape[0]) for each in self._patches]
            ranges += [(self.shape[0] // 2, self.shape[0] // 2 + 1)] * bool(self.initial.single)
            ranges += [(0, self.shape[0])] * (not self._all.is_empty)
        joined: list[tuple[int, int]] = []
        for first, end in sorted(ranges):
            if joined and first <= joined[-1][1]:
                first, end = joined[-1][0], max(end, joined.pop()[1])
            joined.append((first, end))
        return joined

    def blocks(self, keys: np.ndarray, first: int, end: int) -> Iterator[tuple[int, np.ndarray]]:
        """Rows as a snapshot has them, for each of `keys`. Each block comes with its first row."""
        known: _Halvings = {}
        for low, high in blocks(first - first % self.block_rows, end, self.block_rows):
            low = max(low, first)
            if self.initial.file:
                dtype = np.uint8 if self.exclusive else np.uint16
                rows = self.initial.file.rows(low, high).astype(dtype, order="C")
                self._clear_blocked(rows[None], low)
                yield low, np.broadcast_to(rows, (len(keys), *rows.shape))
                continue
            rows = self._all.rows(keys, low, high, known)
            for patch in self._patches:
                patch.draw_into(rows, low, keys, known)
            if self.initial.single and low <= self.shape[0] // 2 < high:
                species = self.names.index(self.initial.single)
                one = species + 1 if self.exclusive else np.eye(len(self.names))[species]
                middle: Any = (self.shape[0] // 2 - low, *self.lattice.middle[1:])
                rows[:, *middle] = one
            self._clear_blocked(rows, low)
            yield low, rows

    def _clear_blocked(self, rows: np.ndarray, first: int) -> None:
        if self.lattice.blocked:
            rows[:, self.lattice.blocked_rows(first, first + rows.shape[1])] = 0
