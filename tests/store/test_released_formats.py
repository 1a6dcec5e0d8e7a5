"""Files that a release wrote must open and resume for ever. Never remake an archive; add one.

Each holds, for every kernel and schedule, finished results and a run of the same job that was
stopped half way through a realization, with its checkpoint.
"""

import tarfile
from pathlib import Path

import pytest

import mpilv
from tests.cluster.jobs import EVERY_KERNEL, drive, events
from tests.support import assert_same_bits, contents

ARCHIVES = sorted((Path(__file__).parents[1] / "fixtures").glob("format-*.tar.xz"))


@pytest.fixture(params=ARCHIVES, ids=lambda path: path.name)
def released(request, tmp_path):
    with tarfile.open(request.param) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # New in Python 3.11.4.
        archive.extractall(tmp_path)
    return tmp_path


@pytest.mark.parametrize("name", EVERY_KERNEL)
def test_results_open_whole(released, name):
    path = released / f"{name}-finished.h5"
    stored = contents(path)
    with mpilv.open(path) as results:
        assert results.tasks_done == 2
        assert set(results.variables) == set(stored)
        for variable in ("counts", "pair_sums", "snapshots"):
            assert (results[variable].values == stored[variable]).all()


def test_checkpoints_resume_to_the_same_bits(released):
    stopped = [released / f"{name}-stopped.h5" for name in EVERY_KERNEL]
    result = drive([{"job": path, "out": path} for path in stopped])
    assert events(result, "restored") == list(map(str, stopped)), result.stderr
    for name, path in zip(EVERY_KERNEL, stopped, strict=True):
        assert_same_bits(path, released / f"{name}-finished.h5")
