"""Exact chances from one random byte for each lane.

A lane's uniform number is its own byte followed by SHARED_BITS that all lanes have in common. The
shared bits only round each chance up or down to a byte, so the tables of bytes are made ahead, for
each of the few ways in which they can round.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64 as u64

from mpilv.base.distinct import distinct_in_rows
from mpilv.jit.byte_lanes import TABLE
from mpilv.jit.compiling import inlined
from mpilv.jit.intrinsics import rarely
from mpilv.jit.simd import Vector, where_below
from mpilv.jit.streams import Word

SHARED_BITS = 24
MOST = 255 << SHARED_BITS  # A greater chance might be rounded to 256, which no byte holds.
_GUIDE_SHIFT = 12


class Rounded(NamedTuple):
    """Its arrays have a first axis of variants, until `variant_of` takes one."""

    ends: np.ndarray  # by rounding: the shared bits at which the next begins
    limits: np.ndarray  # by rounding, `size` bytes: a lane's signed byte must be less
    size: int


def rounded(chances: np.ndarray, chained: bool = False) -> Rounded:
    """For `chances[variant, table, entry]`, of 32 bits. If `chained`, as `chain` gives them."""
    whole, rest = np.divmod(chances, 1 << SHARED_BITS)
    starts = _starts(chances)
    ends = np.pad(starts[:, 1:], [(0, 0), (0, 1)], constant_values=1 << SHARED_BITS)
    limits = (whole.astype(np.uint8)[:, None] + (rest[:, None] > starts[..., None, None])) ^ 0x80
    limits = chain(limits) if chained else limits
    return Rounded(ends.astype(np.uint32), limits.reshape(len(starts), -1), chances[0].size)


def roundings(chances: np.ndarray) -> int:
    """How many `rounded` would make of each variant."""
    return _starts(chances).shape[1]


def _starts(chances: np.ndarray) -> np.ndarray:
    """By variant, the shared bits at which each rounding begins."""
    rests = chances.reshape(len(chances), -1) % (1 << SHARED_BITS)
    return distinct_in_rows(rests, 1 << SHARED_BITS)


def unrounded(limits: np.ndarray) -> Rounded:
    """Bytes by variant, for a kernel that compares with the shared bits itself."""
    return Rounded(np.full((len(limits), 1), 1 << SHARED_BITS, np.uint32), limits, 0)


def chain(tables: np.ndarray) -> np.ndarray:
    """Along the last axis, each TABLE entries as their difference from those before."""
    chained = tables.copy()
    chained[..., TABLE:] ^= tables[..., :-TABLE]
    return chained


@inlined
def variant_of(tables: Rounded, variant: int) -> Rounded:
    return Rounded(tables.ends[variant], tables.limits[variant], tables.size)


@inlined
def limits_starts(tables: Rounded, shared: Vector) -> Vector:
    """Where the limits begin, for the shared bits of 16 picks. If `unrounded`, those bits."""
    starts = shared & (0 if tables.size else -1)
    for end in tables.ends[:-1]:
        starts = where_below(shared, end, starts, starts + tables.size)
    return starts


def guide_to(ends: np.ndarray) -> np.ndarray:
    """By the leading shared bits, the first rounding that they may belong to."""
    leading = np.arange(0, 1 << SHARED_BITS, 1 << _GUIDE_SHIFT)
    return ends.searchsorted(leading, "right").astype(np.uint8)


@inlined
def limits_start(tables: Rounded, guide: np.ndarray, shared: Word) -> Word:
    """The same for one pick, which is quicker where there are many roundings."""
    rounding = u64(guide[u64(shared) >> u64(_GUIDE_SHIFT)])
    while rarely(shared >= tables.ends[rounding]):
        rounding += u64(1)
    return rounding * u64(tables.size)
