"""All that one sweep point records, and where that lies in a slot."""

from typing import Any

import numpy as np

from mpilv.base.errors import InputError
from mpilv.base.labels import positions
from mpilv.base.tasks import Layout, Variable
from mpilv.record.correlations import Correlations
from mpilv.record.efficacy import Efficacy
from mpilv.record.meter import Meter, Scene, text_labels
from mpilv.record.profile import Profile
from mpilv.record.regions import Regions
from mpilv.record.snapshots import Snapshots
from mpilv.record.two_time import TwoTime

METERS: tuple[type[Meter], ...] = (Regions, Profile, Correlations, TwoTime, Efficacy)
COUNTS = Variable(("time", "species"), "int64", "individuals on the lattice")


class Programme:
    def __init__(self, scene: Scene) -> None:
        self.scene, record = scene, scene.record
        self.meters: list[Meter] = [self._made(k) for k in METERS if getattr(record, k.KEY)]
        self.snapshots: Snapshots | None = self._made(Snapshots) if record.snapshots else None
        names = text_labels(scene.model.species_names)
        self.coords, self.variables = {"species": names}, {}
        if record.counts:
            self.coords["time"] = record.counts.within(scene.steps)
            self.variables["counts"] = COUNTS
        for meter in self.meters:
            time = f"{meter.NAME}_time"
            self.coords |= {time: meter.times[:1] if meter.summed else meter.times}
            self.coords |= meter.coords()
            self.variables |= meter.VARIABLES
            self.variables[f"{meter.NAME}_samples"] = Variable((time,), "int64", "lattices summed")
        if any("other_species" in variable.dims for variable in self.variables.values()):
            self.coords["other_species"] = names
        if self.snapshots:
            self.coords |= self.snapshots.coords()
        self.visits = [meter.visits for meter in self.meters]
        self._places: dict[str, slice | np.ndarray] = {}

    def _made(self, kind: Any) -> Any:
        try:
            return kind(self.scene)
        except ValueError as error:
            raise InputError(f"record.{kind.KEY} {error}") from None

    def place(self, layout: Layout, dim: str) -> slice | np.ndarray:
        """Where this point's labels lie along a dimension, which a sweep may have made longer."""
        if dim not in self._places:
            own, among = self.coords[dim], layout.coords[dim]
            at_start = np.array_equal(own, among[: len(own)])
            self._places[dim] = slice(0, len(own)) if at_start else positions(own, among)
        return self._places[dim]

    def index(self, layout: Layout, dims: tuple[str, ...]) -> tuple[Any, ...]:
        places = [self.place(layout, dim) for dim in dims]
        if all(isinstance(place, slice) for place in places):
            return tuple(places)
        return np.ix_(*(np.arange(p.stop) if isinstance(p, slice) else p for p in places))
