"""Clusters: the sites that hold a species and are joined as neighbours.

Each rank joins its own sites by union-find. Where a lattice is split, the clusters that touch a
rank's first or last rows are then sent to the first rank, which joins them across the cuts.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import starmap
from typing import Any, Self

import numpy as np

from mpilv.base.tasks import Variable
from mpilv.base.team import Team
from mpilv.jit.compiling import inlined, kernel
from mpilv.lattice.domain import Domain, Rows
from mpilv.record.gathering import passed_round
from mpilv.record.observable import Observable, RecordContext, Sample
from mpilv.record.times import Summable, Switch
from mpilv.schema.descriptions import described
from mpilv.schema.fields import checks_together
from mpilv.schema.tables import KeyProblem

_DIMS = ("cluster_time", "species")
# A site's code is its number, followed by so many bits for its state.
_STATE_BITS = 6
_STATE = 2**_STATE_BITS - 1
_EXACT = {
    "cluster_exact_sizes": Variable(
        (*_DIMS, "cluster_entry"), "int64", "the sizes that occur, rising, and then 0"
    ),
    "cluster_exact_counts": Variable((*_DIMS, "cluster_entry"), "int64", "clusters of each"),
}
_Layer = Callable[[np.ndarray], np.ndarray]


class _Settings(Summable):
    exact: Switch = described(
        None,
        "Also store each size that occurs, and how many clusters have it. That takes 23 √sites "
        "bytes for each species and sample, and cannot stand beside `sum`.",
        unset="`false`",
    )

    @checks_together
    def _not_summed(self) -> Self:
        if self.exact and self.sum:
            raise KeyProblem("exact", "cannot stand beside sum; remove sum, and take fewer samples")
        return self


class Clusters(Observable):
    KEY, NAME = "clusters", "cluster"
    DESCRIPTION = (
        "The number and sizes of clusters. A cluster is the sites that hold a species and are "
        "joined as neighbours."
    )
    EXAMPLE = {"from": 500, "every": 100}
    SETTINGS, INSTANT = _Settings, True
    VARIABLES = {
        "cluster_count": Variable(_DIMS, "int64", "clusters"),
        "cluster_largest": Variable(_DIMS, "int64", "sites in the largest cluster"),
        "cluster_sizes": Variable(
            (*_DIMS, "cluster_size"), "int64", "clusters of this size up to just below twice that"
        ),
    }

    def __init__(self, context: RecordContext, settings: _Settings) -> None:
        super().__init__(context, settings)
        self.refuse_well_mixed()
        self.halo, self.bins = context.lattice.reach, context.lattice.sites.bit_length()
        # Clusters of k different sizes take k (k + 1) / 2 sites at least.
        self.entries = (math.isqrt(8 * context.lattice.sites + 1) - 1) // 2 if settings.exact else 0

    def memory(self) -> tuple[float, float]:
        sites = self.context.lattice.sites
        return sites * (1 + _index_type(sites).itemsize), 0

    def coords(self) -> dict[str, np.ndarray]:
        entries = {"cluster_entry": np.arange(self.entries)} if self.entries else {}
        return {"cluster_size": 2 ** np.arange(self.bins), **entries}

    def variables(self) -> dict[str, Variable]:
        return super().variables() | (_EXACT if self.entries else {})

    def measure(self, sample: Sample) -> Iterator[None]:
        view, team = sample.view, sample.view.domain.team
        # By state. Each rank has a row of its own in `largest`, so a sum collects them.
        histogram = np.zeros((self.species + 1, self.bins), np.int64)
        largest = np.zeros((team.size, self.species + 1), np.int64)
        exact = Counter[int]()  # by codes, with the size in place of a site's number

        def tally(states: np.ndarray, parents: np.ndarray) -> None:
            _tally(states, parents, histogram, largest[team.rank])
            if self.entries:
                roots = np.flatnonzero((parents < 0) & (states > 0))
                codes = -parents[roots].astype(np.int64) << _STATE_BITS | states[roots]
                codes, counts = np.unique(codes, return_counts=True)
                exact.update(dict(zip(codes.tolist(), counts.tolist(), strict=True)))

        for states_of in self._layers():
            forest = _Forest(view.domain)
            yield from team.in_slices(forest.reset(states_of, view.rows))
            yield from team.in_slices(forest.join(view.domain.bonds(forest.codes)))
            if team.size > 1:
                tally(*forest.joined_across_cuts())
            yield from team.in_slices(starmap(tally, starmap(forest.part, view.domain.blocks())))
        by_species = team.allreduce(histogram)[1:]
        self.put(sample, "cluster_count", by_species.sum(axis=1))
        self.put(sample, "cluster_largest", team.allreduce(largest).max(axis=0)[1:])
        self.put(sample, "cluster_sizes", by_species)
        if self.entries:
            for name, values in zip(_EXACT, self._listed(exact, team), strict=True):
                self.put(sample, name, values)

    def _listed(self, exact: Counter[int], team: Team) -> np.ndarray:
        """Collective. The sizes and the counts of all members, by species and entry."""
        for others in passed_round(team, np.array(list(exact.items()), np.int64).ravel()):
            exact.update(dict(others.reshape(-1, 2).tolist()))
        codes, counts = np.array(sorted(exact.items()), np.int64).reshape(-1, 2).T
        listed = np.zeros((2, self.species, self.entries), np.int64)
        for species in range(self.species):
            own = codes & _STATE == species + 1
            listed[:, species, : own.sum()] = codes[own] >> _STATE_BITS, counts[own]
        return listed

    def _layers(self) -> Iterator[_Layer]:
        """Each gives rows one state per site. Species that can share a site take turns."""
        if self.context.model.exclusive:
            yield lambda rows: rows
            return
        for species in range(self.species):
            yield partial(_holding, species)


class _Forest:
    """A tree for each cluster of a rank's own sites. A root's parent is minus the size."""

    def __init__(self, domain: Domain) -> None:
        self.domain, self.origin = domain, domain.first * domain.row_sites
        sites = (domain.end - domain.first) * domain.row_sites
        self.states, self.parents = np.empty(sites, np.uint8), np.empty(sites, _index_type(sites))
        self.cut: list[np.ndarray] = []  # the codes at both ends of bonds to other ranks

    def part(self, first: int, end: int) -> tuple[np.ndarray, np.ndarray]:
        span = self.domain.sites(first, end)
        return self.states[span], self.parents[span]

    def reset(self, states_of: _Layer, rows: Rows) -> Iterator[None]:
        """Make each site a cluster of its own."""
        for first, end in self.domain.blocks():
            states, parents = self.part(first, end)
            states[:], parents[:] = states_of(rows(first, end)).ravel(), -1
            yield

    def codes(self, first: int, end: int) -> np.ndarray:
        row = self.domain.row_sites << _STATE_BITS
        codes = np.arange(first * row, end * row, 1 << _STATE_BITS) | self.part(first, end)[0]
        return codes.reshape(end - first, *self.domain.shape[1:])

    def join(self, bonds: Iterable[tuple[np.ndarray, np.ndarray]]) -> Iterator[None]:
        for here, there in ((here.ravel(), there.ravel()) for here, there in bonds):
            if _join(self.parents, self.origin, here, there):
                ends = np.stack([here, there], axis=1)
                sites = (ends >> _STATE_BITS) - self.origin
                self.cut.append(ends[((sites < 0) | (sites >= len(self.parents))).any(axis=1)])
            yield

    def joined_across_cuts(self) -> tuple[np.ndarray, np.ndarray]:
        """Collective. Take out the clusters at the cuts; the first rank gets them as a forest."""
        team, own = self.domain.team, self._take_out_borders()
        is_first = team.rank == 0
        others = [each for each in passed_round(team, own.ravel()) if is_first]
        if not is_first:
            return self.part(0, 0)
        here, there, sizes = np.concatenate([own.ravel(), *others]).reshape(-1, 3).T
        codes, places = np.unique(np.concatenate([here, there]), return_inverse=True)
        states, parents = (codes & _STATE).astype(np.uint8), np.full(len(codes), -1)
        weights = np.zeros(len(codes), np.int64)
        np.maximum.at(weights, places[: len(here)], sizes)
        renumbered = places << _STATE_BITS | states[places]
        _join(parents, 0, renumbered[: len(here)], renumbered[len(here) :])
        roots, totals = _roots(parents, np.arange(len(codes))), np.zeros_like(weights)
        np.add.at(totals, roots, weights)
        return states, -totals

    def _take_out_borders(self) -> np.ndarray:
        """Rows of two codes to be joined, and the size that the first brings with it."""
        count, depth = len(self.states), self.domain.lattice.reach * self.domain.row_sites
        sites = np.union1d(np.arange(depth), np.arange(count - depth, count))
        sites = sites[self.states[sites] > 0]
        roots = _roots(self.parents, sites)
        ends = (np.stack([roots, sites], axis=1) + self.origin) << _STATE_BITS
        rows = [np.c_[ends | self.states[sites, None], -self.parents[roots]]]
        rows += [np.c_[bonds, np.zeros(len(bonds), np.int64)] for bonds in self.cut]
        self.states[roots] = 0
        return np.concatenate(rows)


def _holding(species: int, rows: np.ndarray) -> np.ndarray:
    return (rows[..., species] > 0) * np.uint8(species + 1)


def _index_type(sites: int) -> np.dtype:
    return np.dtype(np.int32 if sites < 2**31 else np.int64)


def _roots(parents: np.ndarray, sites: np.ndarray) -> np.ndarray:
    while ((above := parents[sites]) >= 0).any():
        sites = np.where(above >= 0, above, sites)
    return sites


@inlined
def _root(parents: np.ndarray, site: Any) -> Any:
    """On the way, it halves the path."""
    at = np.int64(site)
    while parents[at] >= 0:
        if parents[parents[at]] >= 0:
            parents[at] = parents[parents[at]]
        at = np.int64(parents[at])
    return at


@kernel
def _join(parents: np.ndarray, origin: int, here: np.ndarray, there: np.ndarray) -> int:
    """Join the ends of bonds that hold one species. Return how many lead out of the forest."""
    outside = 0
    for k in range(len(here)):
        state = here[k] & _STATE
        if not state or state != there[k] & _STATE:
            continue
        first, second = (here[k] >> _STATE_BITS) - origin, (there[k] >> _STATE_BITS) - origin
        if min(first, second) < 0 or max(first, second) >= len(parents):
            outside += 1
            continue
        large, small = _root(parents, first), _root(parents, second)
        if large != small:
            if parents[large] > parents[small]:
                large, small = small, large
            parents[large] += parents[small]
            parents[small] = large
    return outside


@kernel
def _tally(
    states: np.ndarray, parents: np.ndarray, histogram: np.ndarray, largest: np.ndarray
) -> None:
    for site in range(len(states)):
        state, size = states[site], -np.int64(parents[site])
        if state and size > 0:
            power = 0
            while size >> power > 1:
                power += 1
            histogram[state, power] += 1
            largest[state] = max(largest[state], size)
