"""Whole lattices. They go straight to the file, each rank writing its own rows."""

import math

import numpy as np

from mpilv.base.rows import blocks, rows_per_block
from mpilv.base.tasks import Layout, Slot, Variable
from mpilv.models.model import OnePerSite
from mpilv.record.meter import Scene, View
from mpilv.record.settings import AXES

NAME, TIME, REALIZATION = "snapshots", "snapshot_time", "snapshot_realization"


class Snapshots:
    KEY = "snapshots"

    def __init__(self, scene: Scene) -> None:
        setting = scene.record.snapshots
        assert setting
        self.scene, self.times = scene, setting.within(scene.steps)
        wanted = setting.realizations or scene.realizations[:1]
        self.realizations = [number for number in wanted if number in scene.realizations]
        self.filmed = frozenset(self.realizations)
        if not self.realizations:
            raise ValueError(f"names realizations {list(wanted)}, none of which the job runs")

    def coords(self) -> dict[str, np.ndarray]:
        axes = dict(zip(AXES, map(np.arange, self.scene.shape), strict=False))
        return {REALIZATION: np.array(self.realizations), TIME: self.times, **axes}

    def variable(self, axes: list[str], most_per_site: int) -> Variable:
        if isinstance(self.scene.model, OnePerSite):
            return Variable((TIME, *axes), "int8", "0 is empty, k the k-th species", REALIZATION)
        dtype = "int16" if most_per_site < 2**15 else "int32"
        return Variable((TIME, *axes, "species"), dtype, "individuals on the site", REALIZATION)


class Film:
    """One realization's snapshots. Frames are written in order, and none is left out."""

    def __init__(self, snapshots: Snapshots, layout: Layout, slot: Slot) -> None:
        variable = layout.variables[NAME]
        self.scene, self.slot, self.dtype = snapshots.scene, slot, variable.dtype
        self.times, self.frame = layout.coords[TIME], layout.shape(variable.dims[1:])
        everyone = layout.coords["species"].tolist()
        own = self.scene.model.species_names
        self.states = np.array([0, *(everyone.index(name) + 1 for name in own)], np.int8)
        self.written = 0

    def shoot(self, view: View, time: int) -> None:
        self.blank_until(view, int(np.searchsorted(self.times, time)))
        for first, end in blocks(view.first, view.end, rows_per_block(self.frame)):
            self._write(first, self._padded(view.rows(first, end)))
        if view.team.rank == 0:
            self._blank(self.scene.shape[0], self.frame[0])
        self.written += 1

    def blank_until(self, view: View, frame: int) -> None:
        size, rank, rows = view.team.size, view.team.rank, self.frame[0]
        while self.written < frame:
            self._blank(rows * rank // size, rows * (rank + 1) // size)
            self.written += 1

    def _padded(self, rows: np.ndarray) -> np.ndarray:
        axes = len(self.scene.shape)
        if rows.ndim == axes and (self.states != np.arange(len(self.states))).any():
            rows = self.states[rows]
        rows = np.expand_dims(rows, tuple(range(axes, axes + len(self.frame) - rows.ndim)))
        padded = np.full((len(rows), *self.frame[1:]), -1, self.dtype)
        padded[tuple(map(slice, rows.shape))] = rows
        return padded

    def _blank(self, first: int, end: int) -> None:
        for low, high in blocks(first, end, rows_per_block(self.frame)):
            self._write(low, np.full((high - low, *self.frame[1:]), -1, self.dtype))

    def _write(self, row: int, values: np.ndarray) -> None:
        start = (self.written * self.frame[0] + row) * math.prod(self.frame[1:])
        self.slot.stream(NAME, start, values.ravel())
