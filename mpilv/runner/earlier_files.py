"""A file that an earlier release began must end with runs that are alike.

So it goes on as it was begun, but what that release got wrong is computed again.
"""

from pathlib import Path

import numpy as np

from mpilv.base.messages import counted, say
from mpilv.base.tasks import Layout
from mpilv.job import ExpandedJob, variants
from mpilv.store import checkpoints
from mpilv.store.files import json_attribute
from mpilv.store.layout import FileMap

_WITH_ENDLESS_SOURCES = ("0.1.0", "0.2.0")


def drop_later_variables(path: Path, layout: Layout) -> None:
    had = json_attribute(path, "slot_variables")
    layout.variables = {k: v for k, v in layout.variables.items() if k in had or not v.optional}


def as_begun(path: Path, stored: ExpandedJob, job: ExpandedJob) -> tuple[ExpandedJob, ExpandedJob]:
    """The ensemble in the file and the one to run, with the meaning that the file gives them."""
    if not stored.point(0).spec.continuous:
        return stored, job
    from mpilv.simulation.endings import EXACT_TIME

    if EXACT_TIME in json_attribute(path, "slot_variables"):
        return stored, job
    rounded = variants.with_changes_rounded(job)
    if not rounded.has_sweep_of(job):
        say(
            f"{path} was begun by a release that rounds a season's `at` up to a whole step, and "
            "goes on so. For changes at their very times, choose another output"
        )
    return variants.with_changes_rounded(stored), rounded


class MissedExtinctions:
    """Early releases let a source that was off for good keep a species from counting as extinct.

    That may have happened in the finished `tasks`, and before the `checkpoints`.
    """

    def __init__(self, old: FileMap, done: np.ndarray, stored: ExpandedJob) -> None:
        self.tasks, self.checkpoints = np.zeros_like(done), list[Path]()
        release = json_attribute(old.path, "versions").get("mpilv")
        is_early = release in _WITH_ENDLESS_SOURCES and "extinction_time" in old.of
        off_at = {
            number: time
            for number in range(stored.points if is_early else 0)
            if (time := _first_change_of_sources(stored, number)) is not None
        }
        # The runs that are still to come would be taken for that release's too.
        self.outdates_file = bool(off_at) and not done.all()
        names, runs = checkpoints.names_in(old.path), len(done) // stored.points
        for number, time in off_at.items():
            own, species = slice(number * runs, (number + 1) * runs), old.of["final_counts"].size
            counts, died = (
                old.values(name, own.start * species, runs * species).reshape(runs, species)
                for name in ("final_counts", "extinction_time")
            )
            in_doubt = ((counts == 0) & ((died < 0) | (died > time))).any(axis=1)
            in_doubt &= old.values("end_time", own.start, runs) >= time
            self.tasks[own] = done[own] & in_doubt
            prefix = stored.fingerprint(number)
            folders = (checkpoints.folder_of(old.path) / n for n in names if n.startswith(prefix))
            self.checkpoints += [f for f in folders if (checkpoints.reached(f) or [0])[0] >= time]
        self.outdates_file |= bool(self.tasks.any())

    def drop(self) -> None:
        """Before the file is replaced, after which its checkpoints would pass for sound."""
        if count := int(self.tasks.sum()):
            say(
                f"{counted(count, 'realization')} will be computed again, since the release that "
                "ran them could miss the extinction of a species whose source is off for good"
            )
        for folder in self.checkpoints:
            say(f"the checkpoint {folder} may have missed an extinction, so its task starts anew")
            checkpoints.remove(folder)


def _first_change_of_sources(job: ExpandedJob, number: int) -> float | None:
    """The time from which some event that makes a state is off for good, if there is one."""
    from mpilv.simulation.plan import Plan  # It brings numba.
    from mpilv.simulation.states import silent

    point = job.point(number)
    if not any(season.once for season in point.model.seasons().values()):
        return None
    engine = Plan(silent(point), 0, [0]).engine
    changes = sorted(engine.calendar.lasting_changes)
    return next((time for time in changes if engine.sources(time) != engine.sources(0)), None)
