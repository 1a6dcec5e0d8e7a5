import pytest

from tests.cluster.slurm import one_node_slurm


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.h5"


@pytest.fixture(scope="module")
def slurm():
    with one_node_slurm() as cluster:
        yield cluster
