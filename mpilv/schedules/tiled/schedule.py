"""The tiled schedule, for one rank or many.

Time is cut into windows. Each shifts the tiling at random and runs its colours in random order. A
rank's tiles then reach past its home rows, so it borrows rows from the next rank for the window.
The two rows at the meeting of their tiles are held by both, and sent over after each colour.
"""

import math
import time as clock
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, fields

import numpy as np

from mpilv.base.team import Team
from mpilv.jit.compiling import kernel
from mpilv.jit.streams import TILE, WINDOW, draw_words, seed
from mpilv.lattice.domain import Domain
from mpilv.schedules import steps
from mpilv.schedules.engine import Engine
from mpilv.schedules.schedule import Schedule
from mpilv.schedules.steps import Context, Rules, Storage
from mpilv.schedules.tiled import protocol
from mpilv.schedules.tiled.protocol import TiledPopulation
from mpilv.schedules.tiled.tiles import Tile, copy_cells, is_in_pass, locate, new_tile
from mpilv.schedules.tiled.tiling import Tiling

_SECONDS_PER_CALL = 0.01


@dataclass
class _Position:
    """The same on all ranks, and all that a checkpoint needs besides the rows."""

    window: int = 0
    phase: int = -1
    in_step: int = 0
    step_windows: int = 0  # those that this step has completed
    in_window: int = 0
    last_window: int = 0
    turn: int = 0  # the passes done in this window, through all colours
    left: int = 0  # picks still owed, if a step counts individuals; a step's error is carried over
    movers: int = 0  # what can be picked: occupied sites or individuals
    past_limit: int = 0
    duration: float = 0.0
    growth: float = 0.0  # of `movers` in the last window, per mover and unit of duration


class Tiled(Schedule):
    population: TiledPopulation

    def __init__(self, engine: Engine, key: bytes, numbers: Sequence[int], team: Team) -> None:
        self.tiling = Tiling(engine.lattice, engine.spec)
        super().__init__(engine, key, numbers, team)
        self.domain, self.site_rate = self.population.domain, engine.site_rate
        self.longest = engine.spec.window(engine.lattice, engine.model.WINDOW)
        self.tile = new_tile(self.tiling.sweep(team.rank, team.size), engine.box)
        self.in_tile = _for_tiles(self.population.context, self.tile, self.tiling.copy_sites)
        self.now, self.picks, self.on_loan = _Position(), 0, False

    def _domain(self) -> Domain:
        return self.tiling.domain(self.team)

    @classmethod
    def memory(cls, engine: Engine) -> tuple[float, float]:
        tiling = Tiling(engine.lattice, engine.spec)
        halo_sites = tiling.halo_rows * math.prod(tiling.shape[1:])
        return super().memory(engine)[0], 3 * halo_sites * engine.bytes_per_site

    @classmethod
    def largest_team(cls, engine: Engine, halo: int) -> tuple[int, str]:
        bands, side = Tiling(engine.lattice, engine.spec).bands, engine.lattice.shape[0]
        if halo and (ranks := bands // -(-halo * bands // side)) < bands:
            return ranks, "each needs as many rows as record.correlations.max_distance"
        fewer = "a smaller lattice.tile, or a longer first side"
        return bands, f"each needs two rows of tiles; more need {fewer}"

    @property
    def in_step(self) -> bool:
        return bool(self.now.in_step)

    @property
    def past_limit(self) -> bool:
        return bool(self.now.past_limit)

    def _count_start(self) -> None:
        self.population.agree_on_format()
        self._take_census()
        self.now.past_limit = 0

    def run(self, time: int, phases: np.ndarray, log: np.ndarray, running: list[int]) -> int:
        now, phase = self.now, int(phases[0, 0])
        deadline = clock.monotonic() + _SECONDS_PER_CALL
        if not now.in_step:
            self._begin_step(time, phase)
        while now.in_step:
            if not now.in_window:
                self._plan_window()
            self._run_passes(phase)
            if now.turn == self.tiling.colours * self.tiling.passes:
                self._end_window()
            # A team cannot pause by the clock without agreeing on it, which costs a message.
            alone = self.team.size == 1
            if clock.monotonic() > deadline if alone else self.tiling.passes > 1 or not now.turn:
                break
        log[0] = self.counts
        return int(not now.in_step)

    def _begin_step(self, time: int, phase: int) -> None:
        now = self.now
        if now.phase not in (-1, phase) and self.population.change_season(time, now.phase, phase):
            self._take_census()
        now.phase, now.in_step, now.step_windows = phase, 1, 0
        now.left += sum(self.population.counts.tolist())

    def _plan_window(self) -> None:
        now = self.now
        if self.site_rate:
            windows = math.ceil(self.site_rate / self.longest - 1e-9)
            now.duration = self.site_rate / windows
            now.last_window = now.step_windows + 1 == windows
        else:
            remaining = max(now.left, 0) / max(now.movers, 1)
            # At least two, so that the last one knows how fast the population grows.
            windows = max(math.ceil(remaining / self.longest - 0.1), 1 if now.step_windows else 2)
            now.duration, now.last_window = remaining / windows, windows == 1
            if now.last_window:
                now.duration /= 1 + min(max(now.growth * remaining / 2, -0.25), 0.25)
        now.in_window, now.turn = 1, 0

    def _draw_window(self) -> None:
        """Set the window's shift and order of colours."""
        words, shape = np.empty(16, np.uint64), self.tiling.shape
        draw_words(self.population.context.stream, self.keys[0], WINDOW, self.now.window, 0, words)
        self.order = words[: self.tiling.colours].argsort(kind="stable").tolist()
        offsets = [word * side >> 64 for word, side in zip(words[8:].tolist(), shape, strict=False)]
        sweep = self.tile.sweep
        sweep["window"], sweep["offset"][-len(shape) :] = self.now.window, offsets
        rank, size = self.team.rank, self.team.size
        # The first of the two rows shared with the previous rank, and with the next.
        self.low, self.high = (self.tiling.first_row(k, size, offsets[0]) for k in (rank, rank + 1))

    def _run_passes(self, phase: int) -> None:
        now, passes, sweep = self.now, self.tiling.passes, self.tile.sweep
        if not self.on_loan:
            self._draw_window()
            self._send(self.domain.first, self.low + 2, self.domain.end, self.high + 2, -1)
            self.on_loan = True
        place, first = divmod(now.turn, passes)
        end = min(passes, first + self.team.size)
        sweep["colour"], sweep["first_pass"], sweep["end_pass"] = self.order[place], first, end
        self._run_tiles(phase)
        now.turn += end - first
        if end == passes:
            self._share_borders(self.order[place])

    def _run_tiles(self, phase: int) -> None:
        population, number, shortage = self.population, int(self.tile.sweep["first_tile"]), 0
        while number < self.tile.sweep["end_tile"]:
            population.make_room(shortage)
            lattice = self.engine.rules, population.storage, population.context, self.in_tile
            picks, shortage, number = run_tiles(
                *lattice, self.tile, number, phase, self.now.duration
            )
            self.picks += picks

    def _share_borders(self, colour: int) -> None:
        if colour & 1:
            self._send(self.high, self.high + 2, self.low, self.low + 2, 1)
        else:
            self._send(self.low, self.low + 2, self.high, self.high + 2, -1)

    def _return_rows(self) -> None:
        self._send(self.domain.end, self.high, self.domain.first, self.low, 1)
        self.on_loan = False

    def _send(self, first: int, end: int, to_first: int, to_end: int, direction: int) -> None:
        """In pieces, so that little is in memory twice. Every rank makes as many."""
        size = self.tiling.rows_per_message
        for skipped in range(0, self.tiling.halo_rows, size):
            low, to_low = min(first + skipped, end), min(to_first + skipped, to_end)
            received = self.team.ring_shift(
                self.population.take(low, min(low + size, end)), direction
            )
            self.population.put(to_low, min(to_low + size, to_end), received)

    def _end_window(self) -> None:
        now, movers = self.now, self.now.movers
        self._return_rows()
        now.window, now.step_windows = now.window + 1, now.step_windows + 1
        now.in_window = now.turn = 0
        if now.last_window or not self.site_rate:
            self._take_census()
            now.growth = (now.movers - movers) / (now.movers * now.duration or 1)
        if now.last_window:
            now.in_step = 0
            now.left *= bool(now.movers) and not self.site_rate

    def _take_census(self) -> None:
        population, now = self.population, self.now
        sums = np.array([*population.census(bool(now.last_window)), self.picks], np.int64)
        *counts, now.movers, now.past_limit, picks = self.team.allreduce(sums).tolist()
        population.counts[:], now.left, self.picks = counts, now.left - picks, 0

    def save(self) -> Iterator[tuple[str, np.ndarray]]:
        """Collective, up to the first array."""
        population, now = self.population, self.now
        if self.on_loan:
            self._share_borders(self.order[(now.turn - 1) // self.tiling.passes])
            self._return_rows()
        now.left -= int(self.team.allreduce(np.array([self.picks]))[0])
        self.picks = 0
        if self.team.rank == 0:
            yield "counts", population.counts
            for field, value in zip(fields(now), astuple(now), strict=True):
                yield f"tiled_{field.name}", np.array(value)
        yield from population.saved_rows()

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        self.population.counts[:] = saved["counts"]
        self.now = _Position(*(saved[f"tiled_{field.name}"].item() for field in fields(self.now)))
        self.population.restore_rows(saved)


def _for_tiles(whole: Context, tile: Tile, sites: int) -> Context:
    """With room for a tile's part of all that differs between sites."""
    classes = np.empty(sites if len(whole.links.classes) else 0, np.uint8)
    chances = np.empty((len(whole.site_chances), sites), np.uint32)
    links = whole.links._replace(classes=classes)
    return whole._replace(box=tile.box, links=links, site_chances=chances)


@kernel
def run_tiles(
    all_rules: Rules,
    storage: Storage,
    whole: Context,
    context: Context,
    tile: Tile,
    first: int,
    phase: int,
    duration: float,
) -> tuple[int, int, int]:
    """Run the sweep's tiles from `first` on, up to one that lacks room.

    Return the picks, that shortage, and the tile to go on from. A tile's stream depends on the
    window, its colour and its number, so not on who runs it.
    """
    rules, sweep, picks = steps.in_phase(all_rules, phase), tile.sweep, 0
    for number in range(first, sweep.end_tile):
        if is_in_pass(sweep, number):
            seed(context.stream, context.key, TILE, sweep.window, number * 8 + sweep.colour)
            locate(tile, number)
            if len(whole.links.classes):
                copy_cells(tile, whole.links.classes, context.links.classes, np.False_)
            for k in range(len(whole.site_chances)):
                copy_cells(tile, whole.site_chances[k], context.site_chances[k], np.False_)
            made = protocol.run_tile(rules, storage, context, tile, duration)
            if made < 0:
                return picks, made, number
            picks += made
    return picks, 0, sweep.end_tile


SCHEDULE = Tiled
