"""Finding labels along a dimension that a sweep or an extension has made longer."""

import numpy as np


def positions(labels: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Where each label is, or -1. `among` may be in any order."""
    order = np.argsort(among, kind="stable")
    found = order[np.searchsorted(among, labels, sorter=order).clip(max=len(among) - 1)]
    return np.where(among[found] == labels, found, -1)
