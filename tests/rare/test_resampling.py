"""Resampling against its literal twin."""

from collections import defaultdict

import numpy as np
import pytest

from mpilv.jit.compiling import kernel
from mpilv.jit.records import new_record
from mpilv.jit.streams import STREAM_WORDS
from mpilv.simulation.weighted import resampling
from mpilv.simulation.weighted.resampling import BIN, LEAST_SHARE, ROW, SETTINGS, WALKER, Grid
from mpilv.simulation.weighted.walkers import _fill_with_uniforms

resample = kernel(resampling.resample)


def bin_of(grid, stages, counts):
    places = []
    for number, (row, powers) in enumerate(zip(grid.rows, grid.exponents, strict=True)):
        factor = np.exp(row["log_scale"]) * np.prod((counts + 1.0) ** powers)
        position = np.sqrt(counts[row["species"]] * factor)
        if row["mirrored"]:
            position = row["centre"] ** 2 / max(position, 0.5)
        place = min(int(position / grid.settings["width"]), row["last_bin"])
        places.append(((position - row["centre"]) / row["scatter"], number, place))
    return stages, *min(places)[1:]


def copies_of(grid, walkers, counts, offsets):
    """The parent and the weight of each."""
    members, weights, each = defaultdict(list), walkers["weight"], grid.settings["walkers"]
    for k in np.flatnonzero(weights)[::-1]:
        members[bin_of(grid, walkers["stages"][k], counts[k])].append(k)
    joined = []
    for own in np.ndindex(grid.bins.shape):
        joined += members[own]
        weight, is_last = weights[joined].sum(), all(np.add(own, 1) == grid.bins.shape)
        if joined and (weight >= LEAST_SHARE * weights.sum() or is_last):
            marks = (next(offsets) + np.arange(each)) * weight / each
            for found in weights[joined].cumsum().searchsorted(marks, "right"):
                yield joined[found], weight / each
            joined = []


@pytest.mark.long
@pytest.mark.parametrize("rows", [1, 3])
@pytest.mark.parametrize("each", [1, 5])
@pytest.mark.parametrize("decades", [1, 150])
def test_it_is_systematic_within_each_bin(rows, each, decades):
    random = np.random.default_rng(1)
    layout = [(0, 5, 2, 9, 0, 0, 0), (1, 4, 1, 7, 1, -1.5, 0), (1, 4, 1, 7, 1, -1.5, 1)]
    exponents = np.array([[0, 0], [0.5, 0], [0.5, 0]])
    settings = new_record(SETTINGS, walkers=each, width=0.7, by_stage=1)
    grid = Grid(
        settings, np.array(layout[:rows], ROW), exponents[:rows], np.zeros((2, rows, 10), BIN)
    )
    walkers, counts = np.zeros(203, WALKER), random.integers(60, size=(203, 2))
    walkers["weight"] = 10 ** random.uniform(-decades, 0, 203) * (random.random(203) < 0.8)
    walkers["stages"], walkers["state"] = random.integers(2, size=203), range(203)
    stream, offsets = random.integers(2**63, size=STREAM_WORDS, dtype=np.uint64), np.empty(60)
    _fill_with_uniforms(stream.copy(), offsets)
    parents, weights = zip(*copies_of(grid, walkers, counts, iter(offsets)), strict=True)

    chosen = np.zeros(grid.bins.size * each + 1, WALKER)
    made = resample(grid, walkers, counts, np.empty((rows, 203)), stream, chosen, False)
    assert chosen["parent"][:made].tolist() == chosen["state"][:made].tolist() == list(parents)
    np.testing.assert_allclose(chosen["weight"][:made], weights, 1e-12)
