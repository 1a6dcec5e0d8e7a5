"""The public functions: `run`, `ensemble`, `simulate` and `open`."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpilv.base import signals
from mpilv.base.errors import InputError
from mpilv.base.threads import ONE_THREAD
from mpilv.parallel.launcher import launch
from mpilv.runner.options import CHECKPOINT_SECONDS, RunOptions

if TYPE_CHECKING:
    import numpy as np
    import xarray

    from mpilv.runner.job import Job


def run(
    job: "Job | Mapping[str, Any] | str | os.PathLike[str]",
    out: str | os.PathLike[str],
    *,
    ranks: int | None = None,
    ranks_per_lattice: int | None = None,
    overwrite: bool = False,
    time_limit: float | None = None,
    checkpoint_every: float = CHECKPOINT_SECONDS,
    keep_states: bool = False,
    quiet: bool = False,
    observables: "Mapping[str, Callable[..., Any]] | None" = None,
    kernel: "Callable[..., Any] | str | os.PathLike[str] | None" = None,
) -> Path:
    """Run what `out` lacks of a job.

    Under mpirun or srun, call this on every rank with the same arguments. No option changes a
    trajectory.

    Args:
        job: A `Job`, a dict with a job file's keys, or the path of a job file or of earlier
            results.
        out: The results file. One that holds this job, or part of it, is resumed or extended.
        ranks: Start that many ranks on this machine. Leave it out under a launcher.
        ranks_per_lattice: Split each tiled lattice over that many. By default, the fastest split
            that fits the memory.
        overwrite: Replace `out`, whatever it holds.
        time_limit: Seconds within which to have saved everything and stopped.
        checkpoint_every: Seconds between checkpoints of an unfinished realization.
        keep_states: Keep each realization's last state beside `out`, so that a later run with more
            steps computes only those.
        quiet: Print only problems.
        observables: Functions to record, by their names in the results. Each takes a state as
            `simulate` yields it, but as `int64` unless the function refuses that. It returns a
            number or an array of fixed shape. Their times are `record.custom`, or else those of
            the counts. Pass the same ones to go on with a run. One with a second argument gets a
            kernel's fields there.
        kernel: For `model.kind = "kernel"`: the function that makes a pick, or its file as
            `"ageing.py:pick"`. A `start` or an `after_step` that is defined beside it counts too.

    Returns:
        The path of `out`, for `mpilv.open`.

    Raises:
        InputError: Before any work, if the job or an argument cannot be used, or if `out` is in use
            or holds another job.
        Stopped: On a signal or the time limit. The same call goes on from there.
        MpilvError: If the kernel or one of the observables fails. What was finished is kept.

    Example:
        Run two realizations, and then a third into the same file.

        >>> import mpilv
        >>> job = {"seed": 1, "realizations": 2, "steps": 50, "model": {"kind": "cyclic"}}
        >>> path = mpilv.run(job, "game.h5", quiet=True)
        >>> path = mpilv.run(job | {"realizations": 3}, path, quiet=True)
        >>> mpilv.open(path).final_counts.to_pandas()
        species           1       2       3
        realization
        0            4753.0  4604.0  5663.0
        1            5916.0  4548.0  4532.0
        2            5791.0  5338.0  3911.0
    """
    try:
        options = RunOptions(
            job,
            Path(out),
            ranks=ranks,
            ranks_per_lattice=ranks_per_lattice,
            overwrite=overwrite,
            time_limit=time_limit,
            checkpoint_every=checkpoint_every,
            keep_states=keep_states,
            quiet=quiet,
            observables={} if observables is None else observables,
            kernel=kernel,
        )
    except InputError as error:
        from mpilv.runner.session import refuse_session

        raise refuse_session(error) from None
    with signals.caught():
        execute(options)
    return options.out


def ensemble(
    job: "Job | Mapping[str, Any] | str | os.PathLike[str]",
    *,
    observables: "Mapping[str, Callable[..., Any]] | None" = None,
    kernel: "Callable[..., Any] | str | os.PathLike[str] | None" = None,
) -> "xarray.Dataset":
    """Run a job in this process, and keep its results in memory.

    It writes no file, starts no MPI and prints only problems, so it suits a loop that fits
    parameters. Under a launcher, each rank runs its own job.

    Args:
        job: A `Job`, a dict with a job file's keys, or the path of a job file or of earlier
            results. Without a seed, each call draws its own.
        observables: Functions to record, as for `run`.
        kernel: As for `run`.

    Returns:
        What `mpilv.open` would give after `mpilv.run`, bit for bit. It can be pickled.

    Raises:
        InputError: Before any work, if the job cannot be used or its results would not fit the
            memory.
        MpilvError: If the kernel or one of the observables fails.

    Example:
        >>> import mpilv
        >>> job = mpilv.Job({"seed": 1, "realizations": 2, "steps": 50,
        ...                  "model": {"kind": "cyclic"}})
        >>> mpilv.ensemble(job).final_counts.to_pandas()
        species           1       2       3
        realization
        0            4753.0  4604.0  5663.0
        1            5916.0  4548.0  4532.0
    """
    from mpilv.runner.in_memory import computed

    functions = {} if observables is None else observables
    return computed(RunOptions(job, Path(), observables=functions, kernel=kernel))


def simulate(
    job: "Job | Mapping[str, Any] | str | os.PathLike[str]",
    realization: int | None = None,
    every: int | Sequence[int] | Mapping[str, Any] = 1,
    *,
    point: int | None = None,
    kernel: "Callable[..., Any] | str | os.PathLike[str] | None" = None,
) -> "Iterator[tuple[int, np.ndarray]]":
    """Go through one realization of a job in this process, and write no file.

    Each state is made when it is asked for, so a loop may leave a very long run early.

    Args:
        job: A `Job`, a dict with a job file's keys, or the path of a job file or of earlier
            results. Its `[record]` plays no part. Without a seed, each call draws its own.
        realization: Its number. By default, the first that the job runs.
        every: Steps between states, or times in any form that `[record]` takes.
        point: For a job with a sweep, the number of a point, from 0 and with the last axis fastest.
        kernel: As for `run`.

    Returns:
        Pairs of a time, in steps, and the state that a snapshot of `run` has then, up to the
        realization's end. A state is a new array of the lattice's shape. With one individual per
        site it is `int8`, with 0 for an empty site and k for the k-th species. Otherwise it is
        `int32`, with a last axis that counts each species. A blocked site has 0. Before you
        multiply states, widen them with `state.astype(int)`.

    Raises:
        InputError: At once, if the job is a survey, or if it or an argument cannot be used.

    Example:
        A colony grows from one site of a ring.

        >>> import mpilv
        >>> model = {"kind": "rules", "species": ["A"], "rules": ["A + 0 -> A + A @ 1"]}
        >>> job = {"seed": 1, "steps": 9, "lattice": {"shape": [15]}, "model": model,
        ...        "initial": {"single": "A"}}
        >>> for time, state in mpilv.simulate(job, every=3):
        ...     print(time, state)
        0 [0 0 0 0 0 0 0 1 0 0 0 0 0 0 0]
        3 [0 0 0 0 0 1 1 1 1 1 1 1 0 0 0]
        6 [1 1 1 1 1 1 1 1 1 1 1 1 0 0 0]
        9 [1 1 1 1 1 1 1 1 1 1 1 1 1 1 1]
    """
    from mpilv.runner.stepping import simulated

    return simulated(job, realization, every, point, kernel)


def open(path: str | os.PathLike[str]) -> "xarray.Dataset":
    """Open results as a lazy dataset, also while a run writes them.

    The dataset holds the file open until it is closed, so it cannot be pickled. Hand other
    processes the path.

    Args:
        path: The results file.

    Returns:
        The realizations or survey points that are finished now, with NaN wherever there is no
        value. Each sweep axis is a dimension, named by its key. An ensemble has the individuals as
        `counts`, over `realization`, `time` (steps) and `species`, and the open `sites` that make
        them densities; `final_counts`, `extinction_time`, `end_time` and `status` for each
        realization; and the variables of its `[record]`. `attrs["job"]` is the job's text.

    Raises:
        InputError: If the file is missing or holds no results. Reading a realization raises it
            later if that is damaged, or has been overwritten since.

    Example:
        >>> import mpilv
        >>> job = {"seed": 1, "realizations": 4, "steps": 100, "model": {"kind": "seasonal"}}
        >>> with mpilv.open(mpilv.run(job, "counts.h5", quiet=True)) as results:
        ...     density = (results.counts / results.sites).mean("realization")
        >>> density.sel(time=[0, 50, 100]).to_pandas().round(2)
        species  predator  prey
        time
        0            0.50  0.50
        50           0.04  0.85
        100          1.64  0.67
    """
    from mpilv.store.reading import open_results

    return open_results(path)


def execute(options: RunOptions) -> None:
    if options.ranks and options.ranks > 1:
        from mpilv.runner.local_ranks import run_on_local_ranks

        run_on_local_ranks(options)
    else:
        if launch():
            os.environ.update(ONE_THREAD)
        from mpilv.runner.session import run_session

        run_session(options)
