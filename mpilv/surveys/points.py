"""What all surveys share: one task per sweep point, marked with a reason if it has no result."""

import hashlib
import json
import time
from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from mpilv.base.tasks import Layout, Task, Variable, Workload
from mpilv.base.team import SLICE_SECONDS
from mpilv.job import ExpandedJob
from mpilv.job.survey import SurveyPoint
from mpilv.theory.resumable import FINISHED, STATUSES, Unsolved, Work

PREDATOR_AND_PREY = np.array(["predator", "prey"], object)


class PointTask(Task):
    failure: Unsolved | None = None

    def __init__(self, work: Work[None]) -> None:
        self._work = work

    def advance(self) -> int:
        deadline = time.monotonic() + SLICE_SECONDS
        try:
            for _ in self._work:
                if time.monotonic() > deadline:
                    return 0
        except Unsolved as failure:
            self.failure = failure
            return failure.code
        return FINISHED


class SurveyWorkload(Workload):
    def __init__(self, job: ExpandedJob) -> None:
        self.job = job
        coords, variables = self.contents()
        self.layout = Layout(tuple(job.axes), {**job.axes, **coords}, STATUSES, variables)

    @abstractmethod
    def contents(self) -> tuple[dict[str, np.ndarray], dict[str, Variable]]:
        """The labels of the dimensions within a slot, and the variables."""

    def distinct_points(self) -> Iterator[SurveyPoint]:
        """The others differ from these only in numbers that shape nothing in the file."""
        return map(self.job.point, self.job.representatives)

    def species(self) -> np.ndarray:
        """The union over the points."""
        names = (name for point in self.distinct_points() for name in point.model.species_names)
        return np.array(list(dict.fromkeys(names)), object)

    def species_places(self, point: SurveyPoint) -> list[int]:
        return [list(self.layout.coords["species"]).index(s) for s in point.model.species_names]

    def random_stream(self, point: SurveyPoint) -> "np.random.Generator":
        """Keyed by the seed and the model's values, so a point starts alike in any sweep."""
        values = {"kind": point.model.kind} | point.model.changed()
        digest = hashlib.sha256(json.dumps([self.job.seed or 0, values], sort_keys=True).encode())
        return np.random.Generator(np.random.Philox(key=int(digest.hexdigest()[:32], 16)))
