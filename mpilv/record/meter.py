"""What an observable is given, and what it must provide."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from mpilv.base.tasks import Constant, Variable
from mpilv.base.team import Team
from mpilv.models.model import Model
from mpilv.record.settings import Record, Times


@dataclass(frozen=True)
class Scene:
    """One sweep point, as far as observables care."""

    shape: tuple[int, ...]
    steps: int
    model: Model
    record: Record
    realizations: Sequence[int]


class View(Protocol):
    """This rank's rows of a lattice: those from `first` to `end`."""

    first: int
    end: int
    team: Team

    def rows(self, first: int, end: int) -> np.ndarray:
        """As a snapshot has them: a state per site, or a last axis that counts each species."""

    def efficacies(self) -> Iterator[tuple[int, np.ndarray]]:
        """Species' numbers, each with some of its individuals' values."""


@dataclass
class Sample:
    view: View
    time: int
    # put(variable, label, values): for the entry with that label along its first dimension.
    put: Callable[[str, int, np.ndarray], None]
    # Copies of the view's rows, by time. They are part of a checkpoint.
    kept: dict[int, np.ndarray]


class Meter(ABC):
    """One observable at one sweep point. A new one is listed in `METERS` and in `Record`."""

    KEY: ClassVar[str]  # in [record]
    NAME: ClassVar[str]  # of its time axis, NAME_time, and of NAME_samples
    VARIABLES: ClassVar[dict[str, Variable]]

    def __init__(self, scene: Scene) -> None:
        """Raise ValueError, saying what is needed, if the point cannot be measured so."""
        self.scene = scene
        setting: Times = getattr(scene.record, self.KEY)
        self.times = setting.within(scene.steps)
        self.summed: bool = getattr(setting, "sum", False)
        self.species = len(scene.model.species_names)

    @property
    def visits(self) -> np.ndarray:
        """The times at which `measure` is called."""
        return self.times

    def is_due(self, time: int) -> bool:
        """Whether `times` holds that time."""
        place = np.searchsorted(self.times, time)
        return bool(place < len(self.times) and self.times[place] == time)

    @property
    def halo(self) -> int:
        """The rows that it needs from each neighbouring rank."""
        return 0

    @property
    def kept_lattices(self) -> int:
        return 0

    def coords(self) -> dict[str, np.ndarray]:
        """Labels of its own dimensions, other than time."""
        return {}

    def constants(self) -> dict[str, Constant]:
        return {}

    @abstractmethod
    def measure(self, sample: Sample) -> Iterator[None]:
        """Collective. Pauses now and then, and calls `put` only after the last pause."""

    def planes(self, rows: np.ndarray) -> np.ndarray:
        """Individuals by species and site, in bytes if they fit."""
        if rows.ndim == len(self.scene.shape):
            states = np.arange(1, self.species + 1, dtype=np.uint8)
            return (rows.ravel() == states[:, None]).view(np.uint8)
        small = rows.dtype == np.uint8 or rows.max() < 256
        return rows.reshape(-1, self.species).T.astype(np.uint8 if small else np.uint32, order="C")


def text_labels(names: Sequence[str]) -> np.ndarray:
    return np.array(names, dtype=object)
