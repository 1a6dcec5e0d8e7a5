"""Which of a file's finished tasks stand in a job that has more tasks, or more steps."""

import numpy as np

from mpilv.base.messages import counted
from mpilv.job import ExpandedJob, comparing
from mpilv.job.job import ENSEMBLE
from mpilv.store.layout import STATUS, FileMap

_FINISHED = 1  # Any other status tells of an end that more steps would not change.


class Extension:
    def __init__(
        self, old: FileMap, done: np.ndarray, stored: ExpandedJob, job: ExpandedJob
    ) -> None:
        origins = comparing.origins(stored, job)
        sources = comparing.sources(stored, job, origins)
        self.sources = np.where(done[sources], sources, -1)  # the stored task that stands, or -1
        self.too_short = np.zeros(len(sources), bool)  # It was finished, but must go on.
        self._moving_keys: set[str] = set()  # of `[record]`, whose earlier times are not the same
        longer = {
            number: origin
            for number, origin in enumerate(origins.tolist() if job.kind == ENSEMBLE else ())
            if origin >= 0 and stored.point(origin).steps < job.point(number).steps
        }
        # The stored points that the job has only with more steps.
        kept = {job.fingerprint(number) for number in range(job.points if longer else 0)}
        self.replaced = [each for each in longer.values() if stored.fingerprint(each) not in kept]
        if not longer:
            return
        statuses, ends = (old.values(name, 0, old.tasks) for name in (STATUS, "end_time"))
        for number, origin in longer.items():
            own, point = self.sources.reshape(job.points, -1)[number], job.point(number)
            steps = stored.point(origin).steps
            differing = point.record.first_differences(steps, point.steps)
            self._moving_keys |= {key for key, time in differing.items() if time < steps}
            alike_until = min(differing.values(), default=steps + 1)
            goes_on = (statuses[own] == _FINISHED) | (ends[own] >= alike_until)
            self.too_short.reshape(job.points, -1)[number] = (own >= 0) & goes_on
        self.sources[self.too_short] = -1

    def remark(self, again: int) -> str:
        """For so many realizations that had been run, and have no state to go on from."""
        text = f"{counted(again, 'realization')} must be computed again from the start"
        if keys := " and ".join(f"record.{key}" for key in sorted(self._moving_keys)):
            return f"{text}: the times of {keys} move with steps, unless `to` fixes them"
        return f"{text}: only a run with --keep-states leaves states to go on from"
