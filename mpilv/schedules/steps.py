"""What the schedules' compiled loops ask of an engine.

An engine hands them two named tuples of its own: `rules`, which the realizations of a sweep point
share, and the `storage` of one lattice. The class of `rules` chooses the versions that are inlined.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from mpilv.jit.compiling import inlined, overridable
from mpilv.jit.records import Record, record_type
from mpilv.lattice.neighbours import Links

# Kernels return after about this many draws, so that signals are heard.
DRAWS_PER_CALL = 2**22

# What lets a kernel stop in mid-step. Checkpoints hold these values in this order.
STEP_STATE = record_type(
    seeded=0,
    in_step=0,
    left=0,  # the step's picks to come
    cursor=0,  # the next pick in the batch
    season=0,  # what the engine knows the last step's season by
    listed=0,  # how many sites the list of occupied ones holds; 0 while it is not in use
    most_per_site=0,  # a bound
    gaussians_left=0,
    catches_left=0,
    drawn_among=0,  # the batch's picks are among so many individuals
)


class Rules(Protocol):
    """An engine's named tuple, which loops only hand on. Its class chooses what they inline."""


class Storage(Protocol):
    """Likewise, that of one lattice."""


class Context(NamedTuple):
    """What a realization has whatever its engine."""

    box: Record  # the sites to pick among
    key: np.ndarray
    stream: np.ndarray
    step: Record
    counts: np.ndarray  # of each species on the whole lattice, between steps
    links: Links
    site_chances: np.ndarray  # by rate and site, for the rates that each site has of its own


@inlined
def presence(counts: np.ndarray, sites: int) -> int:
    """A number that changes whenever `Engine.lost` may."""
    bits, total = 0, 0
    for species in range(len(counts)):
        bits, total = bits | int(counts[species] > 0) << species, total + counts[species]
    # Whether an absent species can come back may depend on there being empty sites.
    return ~bits if total == sites and bits != (1 << len(counts)) - 1 else bits


@overridable
def in_phase(rules: Rules, phase: int) -> Any:
    """The rules of one phase of the seasons, which all the functions of a protocol take."""
    return rules
