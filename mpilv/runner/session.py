"""One run of a job, as each of its ranks goes through it."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import replace

from mpilv.base.errors import InputError, MpilvError, Stopped, TaskFailed, explained
from mpilv.base.messages import say
from mpilv.parallel import shared_start
from mpilv.parallel.starting import connect
from mpilv.parallel.worker import Worker
from mpilv.parallel.world import MASTER, World
from mpilv.runner import control_folder
from mpilv.runner.agreement import disagreement
from mpilv.runner.coordinator import Coordinator, Setup
from mpilv.runner.options import RunOptions
from mpilv.runner.workloads import workload_of

_ABORT_WAIT_SECONDS = 8  # How long a failed rank waits for the master to end the run.


def run_session(options: RunOptions, world: World | None = None) -> None:
    """By default on all ranks that were started together."""
    world = world or connect()
    coordinator = Coordinator(options, world) if world.rank == MASTER else None
    try:
        with _aborting_on_failure(world, options, coordinator), shared_start.sharing_imports(world):
            outcome = _run_rank(world, options, coordinator)
    finally:
        if coordinator:
            coordinator.close()
    world.close()
    if outcome:
        outcome.repeated = not coordinator
        raise outcome


def refuse_session(error: InputError) -> InputError:
    """For a rank whose own arguments are bad: the others are waiting to compare theirs."""
    world = connect()
    if world.size > 1:
        shared = disagreement(world, error)
        assert shared
        error, shared.repeated = shared, world.rank != MASTER
    world.close()
    return error


def _run_rank(
    world: World, options: RunOptions, coordinator: Coordinator | None
) -> MpilvError | None:
    """An error that is returned is known to all ranks, which can then leave in good order."""
    if refusal := disagreement(world, options):
        return refusal
    worker: Worker | None = Worker(world)
    setup = coordinator.begin() if coordinator else None
    shared_start.hand_on(world)
    while True:  # A job with `[until]` has a setup for each round.
        if coordinator and not isinstance(setup, Setup):
            coordinator.close(setup)  # Before any rank exits, upon which this one may be killed.
        shared = world.broadcast(setup)
        setup = setup or shared  # Only the original of an error knows its cause.
        if not isinstance(setup, Setup):
            return setup
        failure = _work(worker or Worker(world), setup, options, coordinator)
        setup, worker = coordinator.end(failure) if coordinator else None, None


def _work(
    worker: Worker, setup: Setup, options: RunOptions, coordinator: Coordinator | None
) -> TaskFailed | Stopped | None:
    world, (job, layout, functions, team_size, saving) = worker.world, setup
    team = world.team(team_size)
    worker.master = coordinator.master if coordinator else None
    if coordinator and team:
        worker.work(coordinator.output.workload, team, saving)
    elif team:
        functions = [replace(each, by_name=options.observables) for each in functions]
        worker.work(workload_of(job, layout, functions), team, saving)
    world.barrier()  # Only now has every node's writing reached the file system.
    world.while_waiting = lambda: None
    failure = world.first(worker.failure)
    return worker.failure or failure


@contextlib.contextmanager
def _aborting_on_failure(
    world: World, options: RunOptions, coordinator: Coordinator | None
) -> Iterator[None]:
    """The others may be waiting for this rank, so only an abort can end them."""
    try:
        yield
    except BaseException as error:
        if world.size == 1:
            raise
        failure = explained(error, f"rank {world.rank}")
        try:
            if coordinator:
                coordinator.close(failure)
            else:
                world.send(MASTER, failure)
                world.while_waiting, until = (lambda: None), time.monotonic() + _ABORT_WAIT_SECONDS
                world.wait_until(lambda: world.receive() is None and time.monotonic() > until)
            if not control_folder.report_error(options.control_folder, failure):
                say(str(failure))
                time.sleep(0.2)  # The launcher may drop output that is still on its way.
        finally:
            world.abort(failure.exit_status)
