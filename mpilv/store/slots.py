"""Slots in memory, and writing them: the values first, and the checksum last."""

import os
from collections.abc import Iterator, Mapping
from typing import Protocol

import numpy as np

from mpilv.base.tasks import fill_value
from mpilv.base.team import Team
from mpilv.store.checksums import as_checksums, hashes, stored_hash
from mpilv.store.files import writing
from mpilv.store.layout import CHECKSUM, STATUS, Extent, FileMap


class Writer(Protocol):
    """A way to write into the laid-out file."""

    def write(self, extent: Extent, start: int, values: np.ndarray) -> None:
        """Flat values, from the flat position `start` of a variable."""

    def flush(self) -> bool:
        """Wait until the file has all that was written. False if it never will."""

    def close(self) -> None: ...


class PlainWriter:
    """Any number of processes may write their own bytes of one file. None takes a lock.

    Linux's NFS client widens a write to its whole page, and so undoes what other nodes wrote there,
    unless the file is open for synchronous writes (`nfs_can_extend_write`, in fs/nfs/write.c).
    """

    def __init__(self, file_map: FileMap, from_several_nodes: bool = False) -> None:
        self._descriptor = os.open(file_map.path, os.O_WRONLY | os.O_DSYNC * from_several_nodes)

    def write(self, extent: Extent, start: int, values: np.ndarray) -> None:
        data, offset = values.view(np.uint8), extent.offset + start * values.itemsize
        while len(data):
            written = os.pwrite(self._descriptor, data.data, offset)
            data, offset = data[written:], offset + written

    def flush(self) -> bool:
        return True

    def close(self) -> None:
        os.close(self._descriptor)


class Batch:
    """The slots of successive tasks. Every member of a team has them, and the first writes."""

    def __init__(
        self, file_map: FileMap, writer: Writer, team: Team, first: int, count: int
    ) -> None:
        self.file_map, self.writer, self.team, self.first = file_map, writer, team, first
        self.arrays = {
            extent.name: np.full((count, *extent.shape), fill_value(extent.dtype), extent.dtype)
            for extent in file_map.held
        }
        self.statuses = np.zeros(count, np.int8)
        self.streamed_hashes = np.zeros(count, np.uint64)  # this member's share
        self.streamed_counts = np.zeros((count, len(file_map.streamed)), np.int64)  # likewise
        self.written = 0

    def put(self, name: str, start: int, values: np.ndarray) -> None:
        with writing(self.file_map.path):
            self.writer.write(self.file_map.of[name], start, values.reshape(-1))

    def flush(self) -> bool:
        """Collective. `Writer.flush` on all members."""
        return not self.team.anyone(not self.writer.flush())

    def flush_streamed(self) -> bool:
        """Collective. The same, if any member has streamed anything."""
        return not self.team.anyone(bool(self.streamed_counts.any())) or self.flush()

    def write(self, end: int) -> None:
        """Collective. Store the slots before `end` that are not stored yet."""
        # A checksum must follow the other members' values too.
        if end == self.written or (self.team.size > 1 and not self.flush_streamed()):
            return
        new, self.written = slice(self.written, end), end
        sums = self.team.allreduce(self.streamed_hashes[new].view(np.int64)).view(np.uint64)
        if self.team.rank:
            return
        first = self.first + new.start
        for name, array in (self.arrays | {STATUS: self.statuses}).items():
            start = first * self.file_map.of[name].size
            sums = sums + hashes(name, start, array[new])
            self.put(name, start, array[new])
        self.put(CHECKSUM, first, as_checksums(sums))


class BatchSlot:
    def __init__(self, batch: Batch, index: int) -> None:
        self.batch, self.index = batch, index

    def __getitem__(self, name: str) -> np.ndarray:
        return self.batch.arrays[name][self.index, ...]

    def stream(self, name: str, start: int, values: np.ndarray) -> None:
        batch, extent = self.batch, self.batch.file_map.of[name]
        start += self.origin(extent)
        values = np.ascontiguousarray(values, extent.dtype)
        batch.put(name, start, values)
        batch.streamed_hashes[self.index : self.index + 1] += hashes(name, start, values[None])
        batch.streamed_counts[self.index, batch.file_map.streamed.index(extent)] += values.size

    def origin(self, extent: Extent) -> int:
        return (extent.row(self.batch.first + self.index) or 0) * extent.size


class GroupSlots:
    """The slots of tasks that are computed together, and their part of a checkpoint."""

    def __init__(self, batch: Batch, index: int, count: int) -> None:
        self.batch, self.index, self.count = batch, index, count
        self._own = slice(index, index + count)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.batch.arrays[name][self._own]

    def slot(self, position: int) -> BatchSlot:
        return BatchSlot(self.batch, self.index + position)

    def save(self) -> Iterator[tuple[str, np.ndarray]]:
        """Collective. What was streamed so far must be the start of its slot, with no gap."""
        batch = self.batch
        own_hashes = batch.streamed_hashes.view(np.int64)[self._own]
        totals = batch.team.allreduce(np.c_[batch.streamed_counts[self._own], own_hashes])
        if batch.team.rank == 0:
            yield "slot_meaning", np.array(batch.file_map.meaning)
            yield "slot_streamed", totals.ravel()
            yield from ((f"slot/{name}", self[name]) for name in batch.arrays)

    def fits(self, saved: Mapping[str, np.ndarray]) -> bool:
        """Whether the file still has what the checkpoint relies on: it may have grown since."""
        file_map, totals = self.batch.file_map, saved["slot_streamed"]
        same_group = totals.size == self.count * (len(file_map.streamed) + 1)
        if not same_group or str(saved.get("slot_meaning")) != file_map.meaning:
            return False
        for position, (*counts, expected) in enumerate(totals.reshape(self.count, -1).tolist()):
            found = np.zeros(1, np.uint64)
            for extent, count in zip(file_map.streamed, counts, strict=True):
                found += stored_hash(file_map, extent, self.slot(position).origin(extent), count)
            if found.view(np.int64)[0] != expected:
                return False
        return True

    def restore(self, saved: Mapping[str, np.ndarray]) -> bool:
        """On a team's first member. Return False, and leave the slots, unless it `fits`."""
        if not self.fits(saved):
            return False
        batch, totals = self.batch, saved["slot_streamed"].reshape(self.count, -1)
        batch.streamed_counts[self._own] = totals[:, :-1]
        batch.streamed_hashes.view(np.int64)[self._own] = totals[:, -1]
        for name in batch.arrays:
            self[name][...] = saved[f"slot/{name}"]
        return True
