"""Takes one realization's samples at their times, and puts them into its slot."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from mpilv.base.rows import block_name, blocks, rows_per_block, saved_blocks
from mpilv.base.tasks import Layout, Slot
from mpilv.record.meter import Meter, Sample, View
from mpilv.record.programme import Programme
from mpilv.record.snapshots import Film


class Recorder:
    def __init__(
        self, programme: Programme, layout: Layout, slot: Slot, view: View, realization: int
    ) -> None:
        self.programme, self.layout, self.slot, self.view = programme, layout, slot, view
        self.visits, self.film = programme.visits, None
        if programme.snapshots and realization in programme.snapshots.filmed:
            self.film = Film(programme.snapshots, layout, slot)
            self.visits = [*self.visits, programme.snapshots.times]
        self.visited = [0] * len(self.visits)
        self.kept: dict[int, np.ndarray] = {}
        self.next_time = self._next_time()

    def count(self, first_time: int, log: np.ndarray) -> None:
        """`log` has the counts at successive times."""
        scene = self.programme.scene
        if not (every := scene.record.every):
            return
        rows = log[-first_time % every :: every]
        self._put_counts(-(-first_time // every), rows)
        if scene.steps % every and first_time + len(log) > scene.steps:
            self._put_counts(scene.steps // every + 1, log[-1:])

    def _put_counts(self, first: int, rows: np.ndarray) -> None:
        times = self.programme.place(self.layout, "time")
        species = self.programme.place(self.layout, "species")
        if isinstance(times, slice):
            self.slot["counts"][first : first + len(rows), species] = rows
        else:
            columns = np.arange(species.stop) if isinstance(species, slice) else species
            self.slot["counts"][np.ix_(times[first : first + len(rows)], columns)] = rows

    def sample(self, time: int) -> Iterator[None]:
        """Take what is due. After a checkpoint at a pause, only an unfinished meter restarts."""
        meters = self.programme.meters
        for k, visits in enumerate(self.visits):
            if self.visited[k] == len(visits) or visits[self.visited[k]] != time:
                continue
            if k < len(meters):
                put = partial(self._put, meters[k])
                yield from meters[k].measure(Sample(self.view, time, put, self.kept))
                if meters[k].is_due(time):
                    put(f"{meters[k].NAME}_samples", time, np.array(1))
            elif self.film:
                self.film.shoot(self.view, time)
            self.visited[k] += 1
        self.next_time = self._next_time()

    def finish(self) -> None:
        if self.film:
            self.film.blank_until(self.view, len(self.film.times))

    def _next_time(self) -> int:
        pending = zip(self.visits, self.visited, strict=True)
        times = (int(visits[done]) for visits, done in pending if done < len(visits))
        return min(times, default=self.programme.scene.steps)

    def _put(self, meter: Meter, name: str, label: int, values: np.ndarray) -> None:
        dims, entry = self.layout.variables[name].dims, meter.times[0] if meter.summed else label
        row = int(np.searchsorted(self.layout.coords[dims[0]], entry))
        target, index = self.slot[name][row, ...], self.programme.index(self.layout, dims[1:])
        target[index] = values if label == entry else target[index] + values

    def save(self) -> Iterator[tuple[str, np.ndarray]]:
        view = self.view
        if view.team.rank == 0:
            yield "visited", np.array([*self.visited, self.film.written if self.film else 0])
            yield "kept_times", np.array(list(self.kept), np.int64)
        for time, rows in self.kept.items():
            for first, end in blocks(view.first, view.end, rows_per_block(rows.shape)):
                yield (
                    block_name(f"kept{time}", first, end),
                    rows[first - view.first : end - view.first],
                )

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        view = self.view
        *self.visited, frames = saved["visited"].tolist()
        if self.film:
            self.film.written = frames
        for time in saved["kept_times"].tolist():
            for first, end, rows in saved_blocks(saved, f"kept{time}", view.first, view.end):
                if time not in self.kept:
                    self.kept[time] = np.empty((view.end - view.first, *rows.shape[1:]), rows.dtype)
                low, high = max(first, view.first), min(end, view.end)
                self.kept[time][low - view.first : high - view.first] = rows[
                    low - first : high - first
                ]
        self.next_time = self._next_time()
