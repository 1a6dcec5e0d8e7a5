import os
from pathlib import Path

import h5py
import pytest

from tests.support import needs


@pytest.fixture
def other_python():
    """With this one on Open MPI and parallel HDF5, that of an environment with the two wheels."""
    needs(h5py.get_config().mpi, "needs an MPI build of h5py")
    needs(os.environ.get("MPILV_OTHER_PYTHON"), "needs MPILV_OTHER_PYTHON, with the MPICH wheel")
    return Path(os.environ["MPILV_OTHER_PYTHON"]).absolute()
