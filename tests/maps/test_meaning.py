"""Blocked sites, classes and real numbers, from a map with a cell without data."""

import numpy as np
import pytest

from mpilv.maps.keys import fetch_blocked, fetch_classes, fetch_reals, quoted_values


@pytest.fixture
def cover(tmp_path):
    (tmp_path / "cover.csv").write_text("11,41,NA\n42,0.1,11\n")
    return tmp_path / "cover.csv"


@pytest.mark.parametrize(
    ("values", "expected"),
    [([11], [[1, 0, 1], [0, 0, 1]]), ([], [[0, 0, 1], [0, 0, 0]]), (5, [[0, 0, 1], [0, 0, 0]])],
)
def test_cells_without_data_are_blocked(cover, values, expected):
    mask = fetch_blocked({"file": cover, "values": values})
    assert mask.rows(0, 2).tolist() == expected
    assert bool(mask.source.warning) == (values == 5)  # The map has no 5.


def test_a_lattice_cannot_be_all_blocked(cover):
    with pytest.raises(ValueError, match="blocks every site"):
        fetch_blocked({"file": cover, "values": [0.1, 11, 41, 42]})


def test_classes_are_numbered_and_the_rest_can_be_quoted(cover):
    classes = fetch_classes(cover, [[41, 42], [11]])
    assert classes.rows(0, 2).tolist() == [[1, 0, 2], [0, 2, 1]]
    assert quoted_values(classes, lambda *rows: classes.rows(*rows) > 0) == "2 values (0.1, 11)"
    assert quoted_values(classes, lambda *_: np.eye(2, 3, 2, bool)) is None


def test_real_numbers_are_kept_exactly(cover):
    np.testing.assert_array_equal(fetch_reals(cover).rows(0, 2), [[11, 41, np.nan], [42, 0.1, 11]])
