"""Rates that are formulas, in the form that bundles look up."""

from collections.abc import Sequence
from itertools import combinations, product
from typing import Any

import numpy as np

from mpilv.base.distinct import distinct_rows
from mpilv.engines.one_per_site.bundle_formula_kernels import NeighbourRules
from mpilv.engines.one_per_site.bundle_formulas import PickTable, Site
from mpilv.engines.one_per_site.bundle_tables import (
    MOST_IN_VECTORS,
    CellCodes,
    PickEngine,
    in_whole_rows,
)
from mpilv.jit.byte_lanes import TABLE
from mpilv.jit.chances import CERTAIN
from mpilv.models.formula import OTHER, OWN
from mpilv.models.model import ALONE
from mpilv.schedules.bundled.protocol import accepted
from mpilv.schedules.bundled.rounding import chain, rounded, roundings

_MOST_ROUNDINGS = 128  # Each costs a comparison when picks are drawn.
_FLIPS = 2 / 3  # of the fastest neighbourhood counts, if single sites flip between two states


class FormulaBundles(CellCodes):
    count_neighbours = True

    def __init__(self, engine: PickEngine, limits: Sequence[float], translated: bool) -> None:
        super().__init__(engine)
        self._table = table = PickTable(engine.surroundings)
        self._neighbours, habitats = len(engine.lattice.offsets), engine.transitions.classes
        classes = range(len(engine.format.classes))
        self.hold(*((classes, classes) if len(habitats) > 1 else ([0], [0] * len(classes))))
        sites = [Site(s, habitat) for s in range(engine.species + 1) for habitat in habitats]
        self._sites = sites + [Site(ALONE, 0)] * len(self.fixed)
        self._rows, self._columns = (
            np.array([_place(kinds, table.kind(site, place)) for site in self._sites])
            for place, kinds in ((OWN, table.firsts), (OTHER, table.seconds))
        )
        states = [site.state for site in self._sites]
        self._weights = table.tabulation.weights[:, np.maximum(states, 0)]
        self._weights[:, len(sites) :] = 0

        rates, changes = table.filled()
        chances = rates * engine.picks.chance_per_rate
        has_pairs = any(table.seconds)
        strength = self._strength(chances, changes) if translated else chances.sum(axis=1).max()
        # Rounded, so that the order of NumPy's sums cannot change a trajectory.
        self.set_strength(strength := float(f"{strength:.6g}"))
        # A lane takes a whole number of its 256 bytes.
        taken = np.array([max(1, int(256 * accepted(limit, strength))) for limit in limits])
        totals = np.minimum(chances.cumsum(axis=1), 1).reshape(len(rates), 1, table.outcomes, -1)
        ends = np.rint(totals * (taken * CERTAIN // 256)[:, None, None]).astype(np.uint32)
        ends = ends.reshape(-1, *rates.shape[1:2], changes[0, ..., 0].size, rates.shape[-1])
        changes = (changes * len(habitats)).astype(np.uint8).reshape(table.outcomes, -1, 2)
        tables = self._in_vectors(ends, changes, has_pairs) or self._in_rows(ends, changes)
        self.rules = NeighbourRules(
            taken=np.tile(taken - 128, len(rates)),
            ghost=int(self.codes[self.ghost]) if self.ghost in self.fixed else -1,
            neighbours=self._neighbours,
            both_ways=translated,
            columns=len(table.seconds) * has_pairs,
            outcomes=table.outcomes,
            counting=self.counting,
            cells=len(self._sites),
            **tables,
        )
        looked_at = self._neighbours * len(self.rules.sums)
        if self.rules.in_vectors:
            self.cost = 0.9 + looked_at / 10 + table.outcomes * self.rules.entries / 100
        else:
            self.cost = 3 + looked_at / 5 + 2 * table.outcomes

    def _strength(self, chances: np.ndarray, changes: np.ndarray) -> float:
        """Where either site of a pair is the picked one. docs/inside-bundles.md has the reasons."""
        table, totals = self._table, chances.sum(axis=1)
        by_site = (changes != 0).transpose(3, 0, 1, 2)[:, None, ..., None]
        peak = np.mean([(chances * each).sum(axis=1).max() for each in by_site])
        only_flips = len(table.states) == 2 and not any(table.seconds)
        mixes = {*combinations(table.states, 1), *combinations(table.states, 2), (*table.states,)}
        activity = max(
            self._activity(totals, [self._sites.index(Site(state, habitat)) for state in states])
            for habitat, states in product(table.transitions.classes, mixes)
        )
        return max(peak * (_FLIPS if only_flips else 1), activity)

    def _activity(self, chances: np.ndarray, mix: list[int]) -> float:
        """The mean chance of a change, among neighbours that are drawn evenly from those cells.

        A site is in each state for as long as it takes to leave it, so their mean is harmonic.
        """
        weights, others = self._weights, self._engine.surroundings.degrees[-1] - 1
        (own, own_shares), (other, other_shares) = (_sums(w[mix], others) for w in weights)
        activity = np.zeros(len(chances))
        for b in mix:
            stays = np.zeros((len(chances), len(own)))
            for a in mix:
                entries = np.add.outer(own + weights[OWN, b], other + weights[OTHER, a])
                leaves = chances[:, self._rows[a], self._columns[b], entries] * other_shares
                stays += 1 / np.maximum(leaves.sum(axis=2), 2**-60)
            activity += (own_shares / stays).sum(axis=1)
        return float(activity.max())

    def _in_vectors(
        self, ends: np.ndarray, changes: np.ndarray, has_pairs: bool
    ) -> dict[str, Any] | None:
        """Pairs that cannot change may have any limits, and those that have the same share them."""
        acts, size = changes.max(axis=(0, 2)) > 0, ends.shape[-1]
        if len(self._sites) > TABLE or max(len(acts), size) > MOST_IN_VECTORS or not acts.any():
            return None
        cases, case_of = distinct_rows(np.moveaxis(ends, 2, 0)[acts])
        cases = np.moveaxis(cases, 0, 2).reshape(*ends.shape[:2], -1).astype(np.int64)
        if cases.shape[2] > MOST_IN_VECTORS or roundings(cases) > _MOST_ROUNDINGS:
            return None
        by_pair = np.zeros((1 + 2 * len(changes), len(acts)), np.uint8)
        by_pair[0, acts] = case_of * size
        by_pair[1:] = changes.swapaxes(1, 2).reshape(-1, len(acts))
        by_pair, cases = _padded(by_pair if has_pairs else by_pair[:, self._rows]), _padded(cases)
        rows, weights = self._rows * len(self._table.seconds), self._weights
        weights = weights[: 1 + weights[OTHER].any()]
        return {
            "limits": rounded(cases, chained=True),
            "by_cell": _by_cell(rows, self._columns, *weights),
            "sums": np.array([[OWN, 1], [OTHER, 1]][: len(weights)]),
            "by_pair": chain(by_pair).ravel(),
            "pairs": by_pair.shape[1],
            "entries": cases.shape[2],
            "in_vectors": True,
        }

    def _in_rows(self, ends: np.ndarray, changes: np.ndarray) -> dict[str, Any]:
        """An entry is added up in parts, each of as many digits as fit a byte."""
        pairs, size = ends.shape[2:]
        base = self._neighbours + 1
        part = max(base**k for k in range(9) if base**k <= 256)
        parts = {
            (place, part**k): self._weights[place] // part**k % part
            for place, k in product((OWN, OTHER), range(4))
        }
        parts = {key: weights for key, weights in parts.items() if weights.any()}
        return {
            "limits": in_whole_rows(ends, changes.repeat(size, axis=1)),
            "by_cell": _by_cell(self._rows, self._columns, *parts.values()),
            "sums": np.array([*parts], np.int64).reshape(-1, 2),
            "by_pair": np.empty(0, np.uint8),
            "pairs": pairs,
            "entries": pairs * size,
            "in_vectors": False,
        }


def _sums(weights: np.ndarray, terms: int) -> tuple[np.ndarray, np.ndarray]:
    """Those of so many weights that are drawn evenly, and the chance of each."""
    sums, shares = np.zeros(1, np.int64), np.ones(1)
    for _ in range(terms):
        sums, places = np.unique(np.add.outer(sums, weights).ravel(), return_inverse=True)
        shares = np.bincount(places, shares.repeat(len(weights))) / len(weights)
    return sums, shares


def _place(kinds: list[Site | None], kind: Site | None) -> int:
    """Any will do for a state that cannot occur."""
    return kinds.index(kind) if kind in kinds else 0


def _padded(tables: np.ndarray) -> np.ndarray:
    return np.pad(tables, [(0, 0)] * (tables.ndim - 1) + [(0, -tables.shape[-1] % TABLE)])


def _by_cell(*tables: np.ndarray) -> np.ndarray:
    return np.pad(np.array(tables, np.uint8), [(0, 0), (0, 256 - len(tables[0]))]).ravel()
