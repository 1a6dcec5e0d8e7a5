"""A lattice of more than 2³² sites on two ranks, with a snapshot.

It needs 6 GB of memory and 5 of disk: python -m benchmarks.huge [FOLDER]
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import mpilv
from benchmarks.timing import job

SIDE, STEPS = 66_000, 3

with tempfile.TemporaryDirectory(dir=sys.argv[1] if sys.argv[1:] else None) as folder:
    table = job(SIDE, STEPS, "tiled", kind="cyclic") | {"record": {"snapshots": [STEPS]}}
    began = time.perf_counter()
    path = mpilv.run(table, Path(folder, "huge.h5"), ranks=2, ranks_per_lattice=2)
    seconds = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024
    print(f"{SIDE**2:,} sites, {STEPS} steps: {seconds:.0f} s, {path.stat().st_size / 1e9:.2f} GB")
    print(f"peak memory of a rank: {peak / 1e9:.2f} GB, for a share of {SIDE**2 / 2e9:.2f} GB")
    with mpilv.open(path) as results:
        frame, found = results.snapshots[0, 0], np.zeros(3, np.int64)
        for row in range(0, SIDE, 500):
            states = frame[row : row + 500].values
            found += [np.count_nonzero(states == state) for state in (1, 2, 3)]
        counts = results.counts.sel(time=STEPS, realization=0).values
    print(f"the snapshot holds {found.tolist()}; the counts say {counts.astype(int).tolist()}")
    sys.exit(not np.array_equal(found, counts))
