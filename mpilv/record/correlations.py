"""Equal-time correlations, as raw sums over pairs of sites x in a region and x + r anywhere.

Both sites of a pair are open, and no wall lies between them.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Annotated, Any

import numpy as np

from mpilv.base.rows import blocks, rows_per_block
from mpilv.base.stop_checks import check_for_stop
from mpilv.base.tasks import Variable
from mpilv.lattice.domain import Margins, open_rows
from mpilv.lattice.settings import AXES
from mpilv.record.areas import RememberedRuns, mask_runs, region_mask, region_names
from mpilv.record.observable import Observable, RecordContext, Sample, text_labels
from mpilv.record.sums import add_pairs, add_runs, bit_planes
from mpilv.record.times import Summable, as_list
from mpilv.schema.descriptions import described
from mpilv.schema.fields import Check
from mpilv.schema.tables import Count, choice, suggestion

_DEFAULT_DISTANCE = 50
_MOST_OFFSETS = 2**24
_PRODUCTS_PER_CALL = 2**28
_BINS = ("pair_time", "pair_region", "direction", "distance")
_NOT_SUMMED = np.empty((0, 0), np.int64)


def _directions(value: Any) -> tuple[str, ...]:
    options = (*AXES, "radial")
    chosen = {choice(item, options) for item in as_list(value)}
    return tuple(option for option in options if option in chosen)


def _names(value: Any) -> tuple[str, ...]:
    names = as_list(value)
    if not all(isinstance(name, str) for name in names):
        raise ValueError(f'must be a name or a list of names, such as ["habitat"], not {value!r}')
    return tuple(dict.fromkeys(names))


class _Settings(Summable):
    max_distance: Count | None = described(
        None,
        "The longest distance, though never more than half a side. An axis costs that many "
        'passes over the lattice, and `"radial"` in a plane π times its square.',
        unset=f"{_DEFAULT_DISTANCE}",
    )
    directions: Annotated[tuple[str, ...], Check(_directions)] | None = described(
        None,
        "Along an axis, or over all pairs whose distance rounds to the same.",
        takes='any of `"x"`, `"y"`, `"z"` and `"radial"`',
        unset="each axis",
    )
    regions: Annotated[tuple[str, ...], Check(_names)] = described(
        ("lattice",),
        'Where a pair\'s first site lies: `"lattice"`, or any region of `record.regions`.',
        takes="a name or a list of names",
    )

    COSTLY = True


class Correlations(Observable):
    KEY, NAME = "correlations", "pair"
    DESCRIPTION = (
        "Equal-time pair correlations. These are sums over pairs of sites, for all pairs of "
        "species."
    )
    EXAMPLE = {"from": 500, "every": 100, "sum": True, "max_distance": 30}
    SETTINGS = _Settings
    VARIABLES = {
        "pair_sums": Variable(
            (*_BINS, "species", "other_species"), "int64", "sum of n_species(x) n_other(x + r)"
        ),
        "pair_origin_sums": Variable((*_BINS[:2], "species"), "int64", "sum of n_species(x)"),
        "pair_target_sums": Variable((*_BINS, "other_species"), "int64", "sum of n_other(x + r)"),
    }
    EXTENTS = {
        "pair_sites": Variable(("pair_region",), "int64", "sites in each region"),
        "pair_count": Variable(_BINS[1:], "int64", "pairs in each bin"),
    }

    def __init__(self, context: RecordContext, settings: _Settings) -> None:
        super().__init__(context, settings)
        self.refuse_network()
        axes = AXES[: len(self.shape)]
        self.regions, known = settings.regions, ["lattice", *region_names(context)]
        for name in self.regions:
            if name not in known:
                raise ValueError(f"has the unknown region {name!r}; {suggestion(name, known)}")
        self.directions = settings.directions or axes
        for direction in self.directions:
            if direction not in (*axes, "radial"):
                raise ValueError(f"has the direction {direction}, which the lattice lacks")
        spanned = [axis in self.directions or "radial" in self.directions for axis in axes]
        shortest = min(side for side, used in zip(self.shape, spanned, strict=True) if used)
        self.distance = min(settings.max_distance or _DEFAULT_DISTANCE, shortest // 2)
        self.margins = [self.distance * used for used in spanned]
        self.halo = self.margins[0]
        if "radial" in self.directions and (2 * self.distance) ** len(axes) > _MOST_OFFSETS:
            raise ValueError("has too many radial pairs; lower its max_distance")
        self.offsets, self.bins = self._offsets()
        self._runs = [RememberedRuns(partial(self._padded_runs, name)) for name in self.regions]
        # The region that every offset maps onto itself, so that its targets are its origins.
        is_closed = "lattice" in self.regions and not self._lacks_pairs
        self._closed = self.regions.index("lattice") if is_closed else None

    def coords(self) -> dict[str, np.ndarray]:
        return {
            "pair_region": text_labels(self.regions),
            "direction": text_labels(self.directions),
            "distance": np.arange(self.distance + 1),
        }

    @property
    def _lacks_pairs(self) -> bool:
        """Whether some sites have no partner at some distances."""
        return bool(self.context.lattice.borders or self.context.lattice.blocked)

    def variables(self) -> dict[str, Variable]:
        sources = Variable((*_BINS, "species"), "int64", "sum of n_species(x) over the pairs")
        return super().variables() | ({"pair_source_sums": sources} if self._lacks_pairs else {})

    def extents(self) -> list[np.ndarray]:
        all_blocks = list(blocks(0, self.shape[0], self._block_rows))
        sites = np.array([sum(runs(*b)[:, 1].sum() for b in all_blocks) for runs in self._runs])
        pairs = sites[:, None] * np.bincount(self.bins)
        if self._lacks_pairs:
            pairs = sum(self._open_pairs(*block) for block in all_blocks)
        return [sites, pairs.reshape(len(sites), len(self.directions), -1)]

    def _open_pairs(self, first: int, end: int) -> np.ndarray:
        plane = bit_planes(open_rows(self.context.lattice, first, end, self.margins), 1)
        pairs = np.zeros((len(self.regions), self.bins.max() + 1, 1, 1), np.int64)
        for runs, own in zip(self._runs, pairs, strict=True):
            check_for_stop()
            add_pairs(plane, runs(first, end), self.offsets, self.bins, own, _NOT_SUMMED)
        return pairs[..., 0, 0]

    def measure(self, sample: Sample) -> Iterator[None]:
        domain, species = sample.view.domain, self.species
        bins = (len(self.regions), len(self.directions) * (self.distance + 1))
        kinds = species + self._lacks_pairs  # The open sites count as one more species.
        pairs = np.zeros((*bins, kinds, kinds), np.int64)
        targets = np.zeros((*bins, kinds), np.int64)
        origins = np.zeros((len(self.regions), kinds), np.int64)
        padded = Margins(domain, sample.view.rows, self.margins)

        def work() -> Iterator[None]:
            for first, end in blocks(domain.first, domain.end, self._block_rows):
                planes = self.planes_for_sums(padded.rows(first, end))
                self.check_products(planes, len(self.offsets))
                if self._lacks_pairs:
                    is_open = open_rows(self.context.lattice, first, end, self.margins)
                    in_bits = self.context.model.exclusive
                    last = bit_planes(is_open, 1) if in_bits else is_open.ravel()
                    planes = np.vstack([planes, last])
                share = max(1, _PRODUCTS_PER_CALL // (planes.nbytes * kinds))
                for region, runs_in in enumerate(self._runs):
                    runs = runs_in(first, end)
                    add_runs(planes, runs, origins[region : region + 1])
                    own = _NOT_SUMMED if region == self._closed else targets[region]
                    for low, high in blocks(0, len(self.offsets), share):
                        offsets, where = self.offsets[low:high], self.bins[low:high]
                        add_pairs(planes, runs, offsets, where, pairs[region], own)
                        yield

        yield from domain.team.in_slices(work())
        if self._closed is not None:
            targets[self._closed] = np.bincount(self.bins)[:, None] * origins[self._closed]
        by_direction = (len(self.regions), len(self.directions), -1, kinds)
        binned = pairs.reshape(*by_direction, kinds)[..., :species, :]
        found = {
            "pair_sums": binned[..., :species],
            "pair_target_sums": targets.reshape(by_direction)[..., :species],
            "pair_origin_sums": origins[:, :species],
        }
        if self._lacks_pairs:
            found["pair_source_sums"] = binned[..., species]
        for name, sums in found.items():
            self.put(sample, name, domain.team.allreduce(np.ascontiguousarray(sums)))

    @property
    def _block_rows(self) -> int:
        return max(rows_per_block(self.shape, 2**18), self.halo)

    def _offsets(self) -> tuple[np.ndarray, np.ndarray]:
        """Each r as a move within a padded block, and its bin."""
        axes, distances = len(self.margins), np.arange(self.distance + 1)
        sides = [side + 2 * m for side, m in zip(self.shape, self.margins, strict=True)]
        strides = np.array([math.prod(sides[axis + 1 :]) for axis in range(axes)])
        offsets, bins = [], []
        for number, direction in enumerate(self.directions):
            if direction == "radial":
                moves = np.indices([2 * self.distance + 1] * axes).reshape(axes, -1) - self.distance
                lengths = np.rint(np.sqrt((moves**2).sum(axis=0))).astype(np.int64)
                near = lengths <= self.distance
                offsets.append(strides @ moves[:, near])
                bins.append(number * len(distances) + lengths[near])
            else:
                offsets.append(distances * strides[AXES.index(direction)])
                bins.append(number * len(distances) + distances)
        return np.concatenate(offsets), np.concatenate(bins)

    def _padded_runs(self, region: str, first: int, end: int) -> np.ndarray:
        mask = region_mask(self.context, region, first, end)
        return mask_runs(np.pad(mask, [(margin, margin) for margin in self.margins]), 0)
