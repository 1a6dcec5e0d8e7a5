"""The cull: where a site's capacity drops, individuals are removed at random until the rest fit."""

from typing import NamedTuple

import numpy as np
from numpy import uint64 as u64

from mpilv.jit.compiling import inlined
from mpilv.jit.intrinsics import bits_of
from mpilv.jit.streams import CULL, Word, below, seed_single

# The key, the time and the first site. They give each site a stream, so any rank can cull any.
SiteStreams = tuple[np.ndarray, int, int]


class Sites(NamedTuple):
    """Those of one lattice, which may be a lane of a bundle."""

    cells: np.ndarray
    classes: np.ndarray  # empty if there are none
    stride: Word  # in both, from one site to the next
    to_prey: Word  # from a site's predators to its prey; 0 if they are the halves of one cell


@inlined
def cull(
    sites: Sites, old: np.ndarray, new: np.ndarray, stream: np.ndarray, by_site: SiteStreams | None
) -> tuple[int, int]:
    """From the `old` capacities to the `new`. Return how many predators and prey were removed."""
    (cells, classes, stride, to_prey), half = sites, bits_of(sites.cells) >> u64(1)
    drops, removed = False, (0, 0)
    for place in range(len(new)):
        drops |= new[place] < old[place]
    for at in range(u64(0), u64(len(cells) * drops), stride):
        # A blocked site is empty, so any class will do.
        habitat = min(u64(classes[at]), u64(len(new) - 1)) if len(classes) else u64(0)
        if to_prey:
            predators, prey = u64(cells[at]), u64(cells[at + to_prey])
        else:
            predators, prey = u64(cells[at]) & (u64(1) << half) - u64(1), u64(cells[at]) >> half
        excess: Word = np.int64(predators + prey) - np.int64(new[habitat])
        if excess <= 0 or new[habitat] >= old[habitat]:
            continue
        if by_site is not None:
            seed_single(stream, by_site[0], CULL, by_site[1], u64(by_site[2]) + at)
        hits = u64(0)
        for gone in range(u64(excess)):
            hits += u64(below(stream, predators + prey - gone) < predators - hits)
        predators, prey = predators - hits, prey + hits - u64(excess)
        if to_prey:
            cells[at], cells[at + to_prey] = predators, prey
        else:
            cells[at] = predators | prey << half
        fewer: Word = np.int64(hits)
        removed = removed[0] + fewer, removed[1] + excess - fewer
    return removed
