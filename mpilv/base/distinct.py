"""The different rows of a table, and the different numbers in each row."""

import numpy as np


def distinct_rows(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those, and which of them each row is. As bytes they sort far faster than along an axis."""
    packed = np.ascontiguousarray(table).reshape(len(table), -1).view(f"V{table[0].nbytes}").ravel()
    _, firsts, numbers = np.unique(packed, return_index=True, return_inverse=True)
    return table[firsts], numbers


def distinct_in_rows(table: np.ndarray, end: int) -> np.ndarray:
    """In rising order, 0 and the row's numbers below `end`. Shorter rows are filled up with it."""
    rising = np.sort(np.pad(table, [(0, 0), (1, 0)]))
    rising[:, 1:][rising[:, 1:] == rising[:, :-1]] = end
    rising.sort()
    return rising[:, : (rising < end).sum(axis=1).max()]
