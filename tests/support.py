"""What tests share: real commands, real ranks, and comparing results."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

BIN = Path(sys.executable).parent
MPILV = [sys.executable, "-m", "mpilv"]


def needs(condition, reason):
    """Skip where a real part is missing, except in CI."""
    if not condition:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def launcher(ranks):
    """The start of a command that runs on that many ranks."""
    from mpilv.parallel.launcher import launch_command, mpi_library

    needs(mpi_library(), "needs an MPI library: pip install '.[mpich]'")
    return launch_command(ranks)


def start(command, **options):
    """A process in a group of its own, so that `finish` can end all that it starts."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    return subprocess.Popen(
        list(map(str, command)), stdin=subprocess.DEVNULL, text=True, process_group=0, **options
    )


def finish(process, timeout=180):
    try:
        stdout, stderr = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        kill_tree(process.pid)
        pytest.fail(f"{process.args} ran for over {timeout} s: {process.communicate()}")
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def kill_tree(pid):
    import psutil

    try:
        root = psutil.Process(pid)
        family = [*root.children(recursive=True), root]
    except psutil.NoSuchProcess:
        return
    for member in family:
        try:
            member.send_signal(signal.SIGKILL)
        except psutil.NoSuchProcess:
            continue


def mpilv_command(*arguments, ranks=None, timeout=180, **options):
    """Run the `mpilv` command, alone or under the MPI launcher."""
    prefix = launcher(ranks) if ranks else []
    return finish(start([*prefix, *MPILV, *arguments], **options), timeout)


def contents(path):
    """Every dataset of a results file, as stored."""
    with h5py.File(path, "r", locking=False) as file:
        return {name: item[()] for name, item in file.items() if isinstance(item, h5py.Dataset)}


def assert_same_bits(path, other):
    first, second = contents(path), contents(other)
    assert first.keys() == second.keys()
    assert np.all(first["checksum"] != 0)
    for name in first:
        np.testing.assert_array_equal(first[name], second[name], err_msg=name, strict=True)
