"""Bundled tiles, for one rank or many. Rows travel while the tiles that need none of them run."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from mpilv.jit.alignment import aligned_zeros
from mpilv.jit.byte_lanes import BYTE_LANES
from mpilv.schedules.bundled.loop import SEED_WORDS
from mpilv.schedules.bundled.protocol import Bundle, VectorRules, accepted, new_bundle
from mpilv.schedules.bundled.schedule import pick_costs, prepared
from mpilv.schedules.bundled_tiles import loop
from mpilv.schedules.bundled_tiles.copying import layers_of, new_layout
from mpilv.schedules.bundled_tiles.helix import around, helix_for
from mpilv.schedules.engine import Engine
from mpilv.schedules.tiled.schedule import Tiled

_SMALL, _STEPS_AT_ONCE = 2**22, 16


class BundledTiles(Tiled):
    population: Any  # It has `cells`, and what it `take`s is a view of those.
    _variant: int  # of the rules, in this step
    _taken: float  # the share of the shared picks that a lane takes, if it is timed
    _finish_sending: Callable[[], None] | None = None

    @classmethod
    def memory(cls, engine: Engine) -> tuple[float, float]:
        shared, halo_thrice = super().memory(engine)
        helix = helix_for(engine.lattice, engine.spec.tile_sides(engine.lattice))
        lanes = int(helix["sites"]) * BYTE_LANES * (2 * engine.bytes_per_site + 1)
        return shared, halo_thrice / 3 + lanes

    @functools.cached_property
    def _lanes(self) -> tuple[VectorRules, Bundle, loop.LoopState]:
        """Made once the start has settled how wide the cells are."""
        engine, cells, context = self.engine, self.population.cells, self.population.context
        form, lattice = prepared(engine)[2], engine.lattice
        helix = helix_for(lattice, engine.spec.tile_sides(lattice))
        planes, sites = cells.itemsize + form.more_planes, int(helix["sites"])
        site_bytes = planes * BYTE_LANES
        held = aligned_zeros((sites + BYTE_LANES) * site_bytes, np.uint8)[: sites * site_bytes]
        pickable = aligned_zeros(2 * sites * planes, np.uint32)
        bundle = new_bundle(engine.species, held, planes)._replace(pickable=pickable)
        if form.count_neighbours:
            bundle = bundle._replace(around=around(helix, lattice, site_bytes))
        state = loop.LoopState(
            new_layout(self.tile.sweep, helix, cells.itemsize, self.team.size == 1),
            *layers_of(form, cells, context.links.classes, any(lattice.walls) or form.scans_cells),
            key=context.key,
            stream=context.stream,
            states=aligned_zeros(SEED_WORDS, np.uint64),
            left=np.zeros(BYTE_LANES, np.int64),
            quotas=aligned_zeros(2 * BYTE_LANES, np.uint8),
            timed=not self.site_rate,
        )
        return form.rules, bundle, state

    @functools.cached_property
    def _is_small(self) -> bool:
        """If so, Python's share of the time would show."""
        return self.team.size == 1 and self.engine.sites <= _SMALL

    def run(self, time: int, phases: np.ndarray, log: np.ndarray, running: list[int]) -> int:
        """Several steps only while no species is absent, so that the last has all `changes`."""
        _, thinning, form = prepared(self.engine)
        most = min(time // 4, _STEPS_AT_ONCE) * self._is_small * bool(self.counts.all())
        phases = phases[:, : max(1, most)]
        levels = thinning.levels(time + np.arange(phases.shape[1]), form.rate).tolist()
        for done, (level, phase) in enumerate(zip(levels, phases[0].tolist(), strict=True)):
            self._variant = phase * len(thinning.limits) + level
            self._taken = 1 if self.site_rate else accepted(thinning.limits[level], form.strength)
            if not super().run(time + done, phases[:, done:], log[done:], running):
                return done
            if 0 in log[done, 0].tolist():
                break
        return done + 1

    def mean_cost(self, first: int, end: int) -> float:
        return 1 + pick_costs(self.engine, (first, end)).item()  # Copying costs about one pick.

    def _run_passes(self, phase: int) -> None:
        if not self._is_small:
            super()._run_passes(phase)
            return
        self._draw_window()
        self.tile.sweep["end_pass"] = 1
        self._run_range(self.order[self.now.turn :], 0, int(self.tile.sweep["end_tile"]))
        self.now.turn = self.tiling.colours

    def _run_tiles(self, phase: int) -> None:
        """Only the first and the last band touch rows that are sent or received."""
        sweep, band = self.tile.sweep, self.tiling.tiles_per_band
        first, end, colours = int(sweep["first_tile"]), int(sweep["end_tile"]), [sweep["colour"]]
        if self.team.size == 1:
            self._run_range(colours, first, end)
            return
        # No bundle is cut, since each part would cost as much as the whole.
        low = min(-(-(first + band) // BYTE_LANES) * BYTE_LANES, end)
        high = max((end - band) // BYTE_LANES * BYTE_LANES, low)
        self._run_range(colours, low, high)
        self._wait_for_rows()
        self._run_range(colours, first, low)
        self._run_range(colours, high, end)

    def _run_range(self, colours: list[int], first: int, end: int) -> None:
        if first < end:
            (rules, bundle, state), duration = self._lanes, self.now.duration / self._taken
            self.picks += loop.run_tiles(
                rules, bundle, state, self._variant, duration, np.array(colours), first, end
            )

    def _send(self, first: int, end: int, to_first: int, to_end: int, direction: int) -> None:
        """Only begin to."""
        if self.team.size > 1:
            self._wait_for_rows()
            rows = self.population.take(first, end), self.population.take(to_first, to_end)
            self._finish_sending = self.team.begin_shift(*rows, direction)

    def _wait_for_rows(self) -> None:
        if finish := self._finish_sending:
            self._finish_sending = None
            finish()

    def _return_rows(self) -> None:
        super()._return_rows()
        self._wait_for_rows()


SCHEDULE = BundledTiles
