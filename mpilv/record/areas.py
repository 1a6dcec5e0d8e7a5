"""Regions of the lattice, as masks and as runs of sites."""

import functools
import math
from collections.abc import Callable, Iterator
from itertools import starmap

import numpy as np

from mpilv.base.rows import blocks, rows_per_block
from mpilv.models.model import Model
from mpilv.record.observable import Observable, RecordContext, Sample
from mpilv.record.sums import add_products, add_runs, plane_words, run_planes
from mpilv.record.times import Summable

BUILT_IN_REGIONS = ("lattice", "habitat", "outside", "habitat_centre", "outside_centre")
_MOST_REMEMBERED_BYTES = 2**24


def region_names(context: RecordContext) -> list[str]:
    habitats = context.model.landscape
    names = list(
        habitats.classes or ["habitat", "outside"] * bool(habitats.blocks or habitats.file)
    )
    names += ["habitat_centre", "outside_centre"] if habitats.blocks else []
    return names + sorted(context.masks)


def region_mask(context: RecordContext, name: str, first: int, end: int) -> np.ndarray:
    """Its open sites."""
    mask = _whole_region(context, name, first, end)
    return mask & ~context.lattice.blocked_rows(first, end) if context.lattice.blocked else mask


def _whole_region(context: RecordContext, name: str, first: int, end: int) -> np.ndarray:
    if name == "lattice":
        return np.ones((end - first, *context.lattice.shape[1:]), bool)
    if name in context.masks:
        return context.masks[name].rows(first, end) != 0
    habitats = context.model.landscape
    if habitats.classes:
        classes = habitats.class_rows(context.lattice.shape, first, end)
        return classes == habitats.class_names.index(name)
    mask = habitats.mask(context.lattice.shape, first, end) == name.startswith("habitat")
    return mask & habitats.centres(context.lattice.shape, first, end) if "centre" in name else mask


def runs_of(labels: np.ndarray) -> np.ndarray:
    """The stretches of sites that have the same label, apart from those labelled -1."""
    flat = labels.ravel()
    starts = np.flatnonzero(np.append(True, flat[1:] != flat[:-1]))
    runs = np.stack([starts, np.diff(starts, append=flat.size), flat[starts]], axis=1)
    return runs[flat[starts] >= 0]


def mask_runs(mask: np.ndarray, label: int) -> np.ndarray:
    runs = runs_of(mask.view(np.int8) - np.int8(1))
    runs[:, 2] = label
    return runs


class RememberedRuns:
    """The runs of each block of rows, made once as long as they take little room."""

    def __init__(self, make: Callable[[int, int], np.ndarray]) -> None:
        self._make, self._room = make, _MOST_REMEMBERED_BYTES
        self._runs: dict[tuple[int, int], np.ndarray] = {}

    def __call__(self, first: int, end: int) -> np.ndarray:
        runs = self._runs.get((first, end))
        if runs is None:
            runs = self._make(first, end)
            self._room -= runs.nbytes
            if self._room > 0:
                self._runs[first, end] = runs
        return runs


class AreaCounts(Observable):
    """Counts each species in labelled areas."""

    areas: int

    @classmethod
    def suits(cls, model: Model) -> bool:
        return bool(model.landscape.blocks)

    def __init__(self, context: RecordContext, settings: Summable) -> None:
        super().__init__(context, settings)
        self._runs = RememberedRuns(self._runs_or_planes)
        self._bits = functools.cache(self._bits_by_site)

    def runs(self, first: int, end: int) -> np.ndarray:
        raise NotImplementedError

    def _runs_or_planes(self, first: int, end: int) -> np.ndarray:
        """Planes of bits are quicker to count in than many short runs, and no larger."""
        runs, words = self.runs(first, end), plane_words((end - first) * math.prod(self.shape[1:]))
        if self.context.model.exclusive and self.areas * words <= runs.size:
            return run_planes(runs, self.areas, words)
        return runs

    def _bits_by_site(self) -> np.ndarray:
        (first, length, label), sites = self.runs(0, self.shape[0]).T, math.prod(self.shape)
        edges = np.zeros(sites + 1, np.int64)
        np.add.at(edges, np.r_[first, first + length], np.r_[1 << label, -(1 << label)])
        return edges[:-1].cumsum().astype(np.uint8)

    def extents(self) -> list[np.ndarray]:
        shape, sites = self.shape, np.zeros(self.areas, np.int64)
        for first, end in blocks(0, shape[0], rows_per_block(shape)):
            runs = self.runs(first, end)
            np.add.at(sites, runs[:, 2], runs[:, 1])
        return [sites]

    def measure(self, sample: Sample) -> Iterator[None]:
        view, name = sample.view, f"{self.NAME}_counts"
        if self.areas <= 8 and (known := view.counts_in(self.areas, self._bits)) is not None:
            self.put(sample, name, known)
            return
        sums = np.zeros((self.areas, self.species), np.int64)

        def add(first: int, end: int) -> None:
            planes, areas = self.planes_for_sums(view.rows(first, end)), self._runs(first, end)
            if areas.dtype == np.uint64:
                add_products(areas, planes, sums)
            else:
                add_runs(planes, areas, sums)

        yield from view.domain.team.in_slices(starmap(add, view.domain.blocks()))
        self.put(sample, name, view.domain.team.allreduce(sums))
