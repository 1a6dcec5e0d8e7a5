"""What a weighted ensemble asks of engines and schedules: many lattices take turns in one.

A lattice's state is copied in, runs for a part of a step, and is copied out. The random stream, and
what was drawn ahead from it, stay behind and go on, so two copies of one state never share a draw.
"""

from typing import Any, NamedTuple

import numpy as np

from mpilv.jit.compiling import generic, inlined
from mpilv.jit.intrinsics import exchange_bytes, not_unrolled, words_from
from mpilv.jit.records import Record
from mpilv.schedules.steps import Context, Rules, Storage

CURSOR = np.dtype([("at", np.int64), ("lacks_room", np.int64)])
# A stretch of one step, from `start` to `end`, in one phase of the seasons.
PART = np.dtype(
    [
        ("time", np.int64),
        ("phase", np.int64),
        ("start", np.float64),
        ("end", np.float64),
        ("begins", np.int64),  # `run_part` clears it, and then knows that it has paused
        ("last_phase", np.int64),  # These two are the schedule's to use.
        ("held_back", np.int64),
    ]
)
PAUSED, DONE, PAST_LIMIT = range(3)


class Copy(NamedTuple):
    """Bytes that hold states end to end. If it `loads`, they go into the lattice."""

    data: np.ndarray
    cursor: Record
    loads: bool


@generic
def copy_storage(storage: Storage, context: Context, copy: Copy) -> None:
    """`carry` each array that is the lattice's own, in either direction.

    `context.counts` and `context.step` have been carried already, so lengths may follow from them.
    """


@generic
def run_part(
    own: Any, all_rules: Rules, storage: Storage, context: Context, part: Record, work: int
) -> Any:
    """A schedule's, by the class of its `for_walkers()`. Return all the work, and how it ended.

    When it is DONE, `context.counts` are true.
    """


@inlined
def carry(copy: Copy, array: Any, entries: int) -> None:
    """The first entries of a contiguous array. After a lack of room nothing more is carried."""
    cursor, size = copy.cursor, entries * array.itemsize
    cursor.lacks_room |= (entries > array.size) | (cursor.at + size > len(copy.data))
    if size and not cursor.lacks_room:
        exchange_bytes(copy.data, cursor.at, array, size, copy.loads)
        cursor.at += size + 7 & ~7


@inlined
def carried(copy: Copy, number: int) -> int:
    """The same for one number: assign the result to it."""
    cursor = copy.cursor
    cursor.lacks_room |= cursor.at + 8 > len(copy.data)
    if cursor.lacks_room:
        return number
    cursor.at += 8
    return _word(copy, cursor.at - 8, number)


@inlined
def _word(copy: Copy, at: int, number: int) -> int:
    word = words_from(copy.data, at)
    if not copy.loads:
        word[0] = number
    return word[0]


@inlined
def copy_state(storage: Storage, context: Context, copy: Copy, at: int) -> bool:
    """Return whether there was room: in the lattice's arrays, or else in the copy."""
    step, counts = context.step, context.counts
    end = at + 40 + 8 * len(counts)  # One check serves all these words.
    if end > len(copy.data):
        return False
    step.in_step, step.left = _word(copy, at, step.in_step), _word(copy, at + 8, step.left)
    step.season, step.listed = _word(copy, at + 16, step.season), _word(copy, at + 24, step.listed)
    step.most_per_site = _word(copy, at + 32, step.most_per_site)
    for species in range(len(counts)):
        not_unrolled()
        counts[species] = _word(copy, at + 40 + 8 * species, counts[species])
    copy.cursor.at, copy.cursor.lacks_room = end, 0
    copy_storage(storage, context, copy)
    return not copy.cursor.lacks_room
