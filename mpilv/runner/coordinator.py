"""What rank 0 does besides simulating: it sets each round of work up, and sees to its end."""

import math
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, NamedTuple

from mpilv.base.errors import MpilvError, Stopped, TaskFailed
from mpilv.base.messages import counted, duration, say
from mpilv.base.stop_checks import checking_for_stops
from mpilv.base.tasks import Layout
from mpilv.jit import cache_folders
from mpilv.job import ExpandedJob
from mpilv.parallel.master import Master
from mpilv.parallel.saving import Saving
from mpilv.parallel.world import World
from mpilv.runner import kept_states
from mpilv.runner.options import RunOptions
from mpilv.runner.output import Output, checked_path
from mpilv.runner.progress import COMPILING, Progress
from mpilv.runner.rounds import Review
from mpilv.runner.slurm import exit_status
from mpilv.runner.stopping import Stopping
from mpilv.runner.workloads import choose_team_size
from mpilv.store import checkpoints, states
from mpilv.store.checksums import verify
from mpilv.store.endings import abnormal_endings, task_noun
from mpilv.store.files import forget_cached, opened, sync, writing
from mpilv.store.layout import FileMap
from mpilv.store.output_lock import OutputLock

if TYPE_CHECKING:
    from mpilv.record.observable import UserFunctions

_WORTH_A_STATE_SECONDS = 0.05  # For the next round, a shorter task is better computed again.


class Setup(NamedTuple):
    """What rank 0 tells all ranks before they work."""

    job: ExpandedJob
    layout: Layout
    functions: list["UserFunctions"]  # without their code, since each rank has its own
    team_size: int
    saving: Saving


class Coordinator:
    """`begin` and `end` give the work that comes next: None once the job is finished."""

    def __init__(self, options: RunOptions, world: World) -> None:
        self.options, self.world, self.stopping = options, world, Stopping(options)
        self.lock: OutputLock | None = None
        self.progress: Progress | None = None  # None until there has been work to do
        self.review: Review | None = None  # of the last complete round

    def begin(self) -> Setup | MpilvError | None:
        return self._set_up(self._begin)

    def end(self, failure: TaskFailed | Stopped | None) -> Setup | MpilvError | None:
        assert self.progress
        self.progress.close()
        if isinstance(failure, Stopped):  # A write has stalled, as would whatever touches the file.
            return failure
        with writing(self.path):
            sync(self.path)
        if failure or self.master.finished < len(self.output.done):
            self._name_abnormal_endings()
            return self._unfinished(failure)
        if self.world.spans_nodes and (fault := self._read_back()):
            return fault
        return self._set_up(self._after_round)

    def close(self, outcome: MpilvError | None = None) -> None:
        if outcome:
            exit_status.tell(self.options.out, outcome.exit_status)
        if self.progress:
            self.progress.close()
        if self.lock:
            self.lock.close()

    def _set_up(self, step: Callable[[], Setup | None]) -> Setup | MpilvError | None:
        tell_once = cache(lambda: self._say(COMPILING))

        def while_compiling() -> None:
            """For a pilot. A stop lets a kernel that is under way be finished, and so kept."""
            tell_once()
            if not cache_folders.has_kernel_under_way():
                self._raise_if_stopped()

        try:
            with checking_for_stops(self._raise_if_stopped), cache_folders.pauses(while_compiling):
                return step()
        except MpilvError as error:
            return error

    def _begin(self) -> Setup | None:
        job, self.path = self.options.load_job(), checked_path(self.options.out)
        self.lock = OutputLock(self.path, self._raise_if_stopped)
        return self._begin_round(job, self.options.overwrite)

    def _begin_round(self, given: ExpandedJob, overwrite: bool = False) -> Setup | None:
        options, world = self.options, self.world
        output = self.output = Output(self.path, given, overwrite, options.observables)
        job, workload = output.job, output.workload
        output.verify(self._raise_if_stopped)
        groups, ranks = len(output.missing_groups()), (world.size, world.ranks_on_node)
        team_size = choose_team_size(workload, groups, *ranks, options.ranks_per_lattice)
        output.prepare(self._raise_if_stopped)
        if not output.missing:
            return self._after_round()
        kept = output.kept_states()
        self._announce(given, team_size, kept)
        # A rank saves its share of the lattice, but not the working memory that any rank needs.
        each = workload.memory(team_size) - workload.memory(sys.maxsize)
        self.stopping.allow_for_checkpoints(min(world.size // team_size, groups) * team_size, each)
        remark = self.review.error_so_far() if self.review else ""
        self.progress = Progress(output.asked, task_noun(job.kind), options.terminal, remark)
        leaders = range(0, world.size - team_size + 1, team_size)
        self.master = Master(
            world, output.done, workload.group, leaders, self._show, self._should_stop
        )
        self.saved_before = checkpoints.stamps(self.path)
        saving = Saving(
            FileMap.read(self.path),
            options.checkpoint_every,
            checkpoints.names_in(self.path),
            job.task_name,
            self._keeping_seconds(job),
            kept,
            partial(kept_states.name_of, job),
        )
        functions = [replace(each, by_name={}) for each in output.functions]
        return Setup(job, workload.layout, functions, team_size, saving)

    def _keeping_seconds(self, job: ExpandedJob) -> float:
        if self.options.keep_states:
            return 0.0
        may_grow = job.round and job.until and min(job.round.steps) < (job.until.most_steps or 0)
        return _WORTH_A_STATE_SECONDS if may_grow else math.inf

    def _announce(self, given: ExpandedJob, team_size: int, kept: dict[int, str]) -> None:
        if self.options.quiet:
            return
        output, ranks = self.output, self.world.size
        done = output.asked - output.missing
        text = f"running {self._counted(output.missing)} on {counted(ranks, 'rank')}"
        if ranks > 1 and output.workload.largest_team()[0] > 1:
            text += f", {counted(team_size, 'rank')} per lattice"
            text += f" ({ranks % team_size} left idle)" if ranks % team_size else ""
        text += f"; {done:,} already done" if done else ""
        selections = [] if self.progress else given.inputs.selections()
        for line in (*selections, text, *output.remarks(kept)):
            say(line)
        for line in () if done or given.round else output.choice.remarks(ranks):
            say(line)

    def _show(self, finished: int, partly: float) -> None:
        if self.progress and not self.options.quiet:
            self.progress.show(finished - self.output.padding, partly)

    def _unfinished(self, failure: TaskFailed | None) -> MpilvError:
        output = self.output
        finished = self.master.finished - output.padding
        share = f"{finished:,} of {self._counted(output.asked)}"
        if failure:
            error = MpilvError(f"{failure}. {share} are finished and kept; {failure.cure}")
            error.__cause__ = failure.__cause__
            return error
        saved = checkpoints.stamps(self.path) - self.saved_before
        gained = finished > output.asked - output.missing or bool(saved or self.review)
        how_far = filter(None, [f"with {share} done", checkpoints.under_way(self.path)])
        return self.stopping.error(", and ".join(how_far), gained)

    def _read_back(self) -> MpilvError | None:
        """Neighbouring slots share disk blocks, and not every file system merges nodes' writes."""

        def raise_if_stopped() -> None:
            if self._should_stop():
                raise self.stopping.error("while checking the finished file", gained=True)

        try:
            forget_cached(self.path)
            done, _ = verify(FileMap.read(self.path), raise_if_stopped)
        except MpilvError as error:
            return error
        if not (lost := int((~done & ~self.output.unasked).sum())):
            return None
        return MpilvError(
            f"{counted(lost, 'slot')} did not reach {self.path} intact, so its file system loses "
            "writes from several nodes. Move it to a parallel file system or use one node, and run "
            "the same command again"
        )

    def _after_round(self) -> Setup | None:
        """The file lacks no task. Only a job with `[until]` may go on."""
        options, job = self.options, self.output.job
        with checking_for_stops(lambda: None):  # It is too late to stop a finished job.
            checkpoints.remove(checkpoints.folder_of(self.path))
            kept_states.tidy(self.path, job)
        if job.round:
            review = self.review = Review(self.path, job, self.review)
            shortfalls = list(review.shortfalls())
            if not shortfalls or job.points > 1:
                self._say(review.summary())
            for line in shortfalls:
                say(line)
            if review.following:
                return self._begin_round(review.following)
            if self.progress and not options.keep_states:
                checkpoints.remove(states.folder_of(self.path))
        self._name_abnormal_endings()
        if self.progress:
            self._say(f"finished in {duration(time.time() - options.began)}: {options.out}")
        else:
            self._say(f"{options.out} has all {self._counted(self.output.asked)}; nothing to run")
        return None

    def _name_abnormal_endings(self) -> None:
        with opened(self.path) as file:
            for sentence in abnormal_endings(file):
                say(sentence)

    def _counted(self, tasks: int) -> str:
        return counted(tasks, task_noun(self.output.job.kind))

    def _say(self, text: str) -> None:
        if not self.options.quiet:
            say(text)

    def _should_stop(self) -> bool:
        if self.lock:
            self.lock.check()
        return self.stopping.is_due()

    def _raise_if_stopped(self) -> None:
        # Before the setup reaches them, other ranks send only to ask for a stop.
        if self._should_stop() or self.world.receive() or (self.progress and self.master.stopping):
            how_far = "between two rounds" if self.progress else "before any new work"
            raise self.stopping.error(how_far, gained=bool(self.progress))
