"""A job with a seed keeps its bits, from its start and from a release's checkpoint.

fixtures/make_bits.py describes the archives. Never remake one; add one.
"""

import tarfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

import mpilv
from tests.fixtures.make_bits import options_of, task_of
from tests.support import contents, unpacked

ARCHIVES = sorted((Path(__file__).parents[1] / "fixtures").glob("bits-*.tar.xz"))


def jobs_in(path):
    with tarfile.open(path) as archive:
        names = [name for name in archive.getnames() if name.endswith("-finished.h5")]
    return [name.removesuffix("-finished.h5") for name in names]


every_job = pytest.mark.parametrize(
    "release, name", [(path.name, name) for path in ARCHIVES for name in jobs_in(path)]
)


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    return {path.name: unpacked(path, tmp_path_factory.mktemp("bits")) for path in ARCHIVES}


def assert_has_the_bits_of(path, released):
    """A later release may add variables, which the checksum covers too."""
    now, then = contents(path), contents(released)
    assert now["checksum"].all()
    for name in then.keys() - ({"checksum"} if now.keys() != then.keys() else set()):
        np.testing.assert_array_equal(now[name], then[name], err_msg=name, strict=True)


@every_job
def test_a_job_gives_its_released_bits(folders, release, name, tmp_path):
    finished = folders[release] / f"{name}-finished.h5"
    again = mpilv.run(finished, tmp_path / "again.h5", **options_of(name, finished.parent))
    assert_has_the_bits_of(again, finished)


@every_job
def test_a_released_checkpoint_goes_on_to_those_bits(folders, release, name, capsys):
    stopped = folders[release] / f"{name}-stopped.h5"
    task = task_of(name)
    with patch.object(task, "restore", autospec=True, side_effect=task.restore) as restore:
        mpilv.run(stopped, stopped, **options_of(name, stopped.parent))
    assert restore.called and capsys.readouterr().err == ""  # It says so if a task starts anew.
    assert_has_the_bits_of(stopped, folders[release] / f"{name}-finished.h5")
