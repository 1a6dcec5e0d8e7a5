"""Cells are counted 64 at a time, whatever is left over."""

import numpy as np
import pytest

from mpilv.engines.one_per_site import kernels


@pytest.mark.parametrize("class_bits", [0, 2])
def test_each_cell_counts_once(class_bits):
    cells = np.random.default_rng(1).integers(3 << class_bits, size=16600, dtype=np.uint8)
    counts = np.empty(2, np.int64)
    for length in (*range(200), *range(16380, 16600)):
        kernels.count(cells[:length], class_bits, counts)
        expected = np.bincount(cells[:length] >> class_bits, minlength=3)[1:]
        assert counts.tolist() == expected.tolist(), length
