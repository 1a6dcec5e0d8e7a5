"""Sites sorted into groups by their total rate, for drawing events by composition and rejection.

Each group has an upper bound on its members' rates, and a list of them in no order. The lists share
a pool of blocks, so they take memory in proportion to the sites however those move among groups.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64 as u64

from mpilv.base.pages import untouched_zeros
from mpilv.jit.compiling import inlined, kernel, version_of
from mpilv.jit.intrinsics import select
from mpilv.jit.records import Record, new_record, record_type
from mpilv.jit.streams import Word
from mpilv.schedules.copies import Copy, carry, copy_storage
from mpilv.schedules.steps import Context

# The columns of `Groups.sites`. Those from CONTENTS on are the engine's.
GROUP, PLACE, CONTENTS = map(u64, range(3))
# An unlisted site is empty and has no rate. An idle one has no rate either.
UNLISTED, IDLE, SLOWEST = map(u64, range(3))
UNKNOWN = 2**16 - 1  # in an engine's table of groups, until it has worked one out

# Bounds are the floats from 2⁻⁴⁰ to 2¹²⁸ that have so many binary places.
_PLACES = 1
_SHIFT = 52 - _PLACES
_LOWEST, _HIGHEST = (1023 - 40) << _PLACES, (1023 + 128) << _PLACES
GROUP_COUNT = int(SLOWEST) + _HIGHEST - _LOWEST + 1
_BLOCK_BITS, _BLOCK = u64(9), 2**9

SLACK_BITS = 5  # A group's range lets it grow or shrink by one part in 2⁵.

TALLY = record_type(
    members=GROUP_COUNT,
    # A group is drawn as if it had `most` members. It is `stale` once one leaves its range.
    least=GROUP_COUNT,
    most=GROUP_COUNT,
    stale=0,
    lowest=0,  # No group with a rate lies outside these two.
    highest=0,
    blocks_made=0,
    free_block=0,  # counted from 1. The first entry of each free block names the next.
    past_limit=0,
)


class Groups(NamedTuple):
    sites: np.ndarray  # a row for each site, so that one cache line has all that an event needs
    pool: np.ndarray
    blocks: np.ndarray  # [k, group] is where the group's k-th block begins in the pool
    tally: Record


def new_groups(sites: int, columns: int) -> Groups:
    """With that many columns for the engine. It takes the same time for any number of sites."""
    return Groups(
        untouched_zeros((sites, int(CONTENTS) + columns), np.uint32),
        untouched_zeros((sites + GROUP_COUNT * _BLOCK,), np.uint32),
        untouched_zeros(((sites + (sites >> SLACK_BITS)) // _BLOCK + 1, GROUP_COUNT), np.uint32),
        new_record(TALLY, lowest=GROUP_COUNT),
    )


def bytes_per_site(columns: int) -> float:
    return 4 * (int(CONTENTS) + columns + 1 + GROUP_COUNT / _BLOCK)


@inlined
def group_of(rate: float) -> Word:
    """The first whose bound is no less, for a rate above 0."""
    rounded_up = (np.float64(rate).view(np.int64) + (2**_SHIFT - 1)) >> _SHIFT
    return u64(max(rounded_up, _LOWEST) - _LOWEST) + SLOWEST


@inlined
def bound_of(group: Word) -> float:
    return np.int64((np.int64(group) - np.int64(SLOWEST) + _LOWEST) << _SHIFT).view(np.float64)


@inlined
def entry_of(groups: Groups, group: Word, place: Word) -> Word:
    """Where the pool has that member of a group."""
    return u64(groups.blocks[place >> _BLOCK_BITS, group]) + (place & u64(_BLOCK - 1))


@inlined
def _add(groups: Groups, site: Word, group: Word) -> None:
    tally = groups.tally
    place = u64(tally.members[group])
    if not place & u64(_BLOCK - 1):
        if tally.free_block:
            start = tally.free_block - 1
            tally.free_block = groups.pool[u64(start)]
        else:
            start = tally.blocks_made * _BLOCK
            tally.blocks_made += 1
        groups.blocks[place >> _BLOCK_BITS, group] = start
        if group != IDLE:
            tally.lowest = min(tally.lowest, np.int64(group))
            tally.highest = max(tally.highest, np.int64(group))
    groups.pool[entry_of(groups, group, place)], groups.sites[site, PLACE] = site, place
    tally.members[group] += 1
    tally.stale |= tally.members[group] > tally.most[group]


@inlined
def _remove(groups: Groups, site: Word, group: Word) -> None:
    """The last member takes its place."""
    tally, place = groups.tally, u64(groups.sites[site, PLACE])
    tally.members[group] -= 1
    tally.stale |= tally.members[group] < tally.least[group]
    last = entry_of(groups, group, u64(tally.members[group]))
    moved = groups.pool[last]
    groups.pool[entry_of(groups, group, place)], groups.sites[moved, PLACE] = moved, place
    if not last & u64(_BLOCK - 1):
        groups.pool[last], tally.free_block = tally.free_block, last + u64(1)


@inlined
def regroup(groups: Groups, site: Word, group: Word) -> None:
    old = u64(groups.sites[site, GROUP])
    if old != group:
        if old != UNLISTED:
            _remove(groups, site, old)
        if group != UNLISTED:
            _add(groups, site, group)
        groups.sites[site, GROUP] = group


@inlined
def group_for(rate: float, stays_listed: bool) -> Word:
    return select(rate > 0, group_of(rate), u64(stays_listed) * IDLE)


@version_of(copy_storage, Groups)
def _copy(groups: Groups, context: Context, copy: Copy) -> None:
    """The sites know their groups, so the lists are made anew."""
    tally = groups.tally
    carry(copy, groups.sites, groups.sites.size)
    if copy.loads:
        tally.members[IDLE] = tally.blocks_made = tally.free_block = tally.past_limit = 0
        for group in range(tally.lowest, tally.highest + 1):
            tally.members[group] = 0
        for site in range(len(groups.sites)):
            if groups.sites[site, GROUP] != UNLISTED:
                _add(groups, u64(site), u64(groups.sites[site, GROUP]))


@kernel
def enlist(groups: Groups, sites: np.ndarray, into: np.ndarray) -> None:
    """Put each of `sites` last in the group that `into` has for it."""
    for k in range(len(sites)):
        regroup(groups, u64(sites[k]), u64(into[k]))


@kernel
def list_members(groups: Groups, out: np.ndarray) -> None:
    """Group by group, each in its order."""
    filled = 0
    for group in range(GROUP_COUNT):
        for place in range(groups.tally.members[group]):
            out[filled] = groups.pool[entry_of(groups, u64(group), u64(place))]
            filled += 1
