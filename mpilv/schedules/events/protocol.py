"""What the `events` schedule asks of an engine, and the population that it runs on.

As in `steps`, the class of the engine's `rules` chooses the versions that are inlined. An engine
keeps this true: each site is in a group whose bound is at least the rate of all its events.
"""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy import uint64 as u64

from mpilv.base.pages import expect_dense_use
from mpilv.jit.compiling import generic, inlined
from mpilv.jit.streams import Word
from mpilv.lattice.domain import Domain
from mpilv.schedules.engine import Engine, Population
from mpilv.schedules.events import rate_groups
from mpilv.schedules.events.rate_groups import CONTENTS, GROUP, IDLE, SLOWEST, Groups
from mpilv.schedules.steps import Context, Rules

# With one in so many sites listed, nearly every page of memory is in use.
_DENSE = 256
_SAVED = ("lowest", "highest", "past_limit")


@generic
def weigh(rules: Rules, groups: Groups, context: Context, site: Word) -> Any:
    """Put a listed site in its group, at the start or in a new season. Return the work in draws.

    It may list other sites, but moves no other that is listed already.
    """


@generic
def fire(rules: Rules, groups: Groups, context: Context, site: Word, draw: float) -> Any:
    """Lay the rates of the site's events end to end, and make the one in which `draw` falls.

    Bring the groups and `context.counts` up to date. Return the work in draws, with a minus sign
    if nothing happened.
    """


@inlined
def class_of(context: Context, site: Word) -> Word:
    classes = context.links.classes
    return u64(classes[site] if len(classes) else 0)


class EventEngine(Engine):
    columns: int  # the words that it keeps for a site
    lists_empty_sites: bool  # whether an empty site with empty neighbours can ever have a rate

    @property
    def bytes_per_site(self) -> float:
        return rate_groups.bytes_per_site(self.columns) + 8 * len(self.model.site_rates())


class EventPopulation(Population):
    """Nothing here looks at a site that is not listed, except `rows`."""

    engine: EventEngine

    def __init__(self, engine: EventEngine, key: np.ndarray, domain: Domain) -> None:
        super().__init__(engine, key, domain)
        self.groups = rate_groups.new_groups(domain.held_sites, engine.columns)

    @property
    def storage(self) -> Groups:
        return self.groups

    @abstractmethod
    def _contents(self, words: np.ndarray) -> np.ndarray:
        """A view of what a snapshot has, in rows of `Groups.sites`."""

    @abstractmethod
    def _counted(self, contents: np.ndarray) -> np.ndarray:
        """The individuals of each species on some sites."""

    def place(self, first: int, rows: np.ndarray) -> None:
        """Rows that are left out stay empty, unless the engine `lists_empty_sites`."""
        span = self.domain.sites(first, first + len(rows))
        contents = rows.reshape(span.stop - span.start, *rows.shape[len(self.domain.shape) :])
        if self.engine.lists_empty_sites:
            taken = np.flatnonzero(~self.engine.lattice.blocked_rows(first, first + len(rows)))
        else:
            taken = np.flatnonzero(_holds_any(contents))
        self._choose_pages(len(taken), len(contents) * (len(contents) > 2**16))
        self._contents(self.groups.sites)[span][taken] = contents[taken]
        self.counts += self._counted(contents[taken])
        rate_groups.enlist(self.groups, taken + span.start, np.full(len(taken), IDLE, np.uint32))

    def _choose_pages(self, listed: int, among: int) -> None:
        if 0 < among < listed * _DENSE:
            expect_dense_use(self.groups.sites)
            expect_dense_use(self.groups.pool)

    def rows(self, first: int, end: int) -> np.ndarray:
        contents = self._as_snapshot(self.groups.sites[self.domain.sites(first, end)])
        return contents.reshape(end - first, *self.domain.shape[1:], *contents.shape[1:])

    def occupied_sites(self) -> tuple[np.ndarray, np.ndarray]:
        sites = np.sort(self._listed()).astype(np.int64)
        contents = self._as_snapshot(self.groups.sites[sites])
        held = _holds_any(contents)
        return sites[held], contents[held]

    def _as_snapshot(self, words: np.ndarray) -> np.ndarray:
        return self._contents(words).astype(np.uint8 if self.engine.model.exclusive else np.uint32)

    def _listed(self) -> np.ndarray:
        sites = np.empty(self.groups.tally["members"].sum(), np.uint32)
        rate_groups.list_members(self.groups, sites)
        return sites

    def is_jammed(self) -> bool:
        return self._is_idle() and self.step["season"] == self.engine.calendar.last_phase

    def _is_idle(self) -> bool:
        """Whether no site has a rate in the present season."""
        return bool(self.step["seeded"]) and not self.groups.tally["members"][SLOWEST:].any()

    @property
    def past_limit(self) -> bool:
        return bool(self.groups.tally["past_limit"])

    def state(self) -> dict[str, np.ndarray]:
        tally, listed = self.groups.tally, self._listed()
        return super().state() | {
            "listed": listed,
            "sites": self.groups.sites[listed],
            "ranges": np.array([tally["least"], tally["most"]]),
            "tally": np.array([tally[name] for name in _SAVED]),
        }

    def set_state(self, saved: Mapping[str, np.ndarray]) -> None:
        for name, array in super().state().items():
            array[:] = saved[name]
        groups, listed, words = self.groups, saved["listed"].astype(np.int64), saved["sites"]
        self._choose_pages(len(listed), len(groups.sites))
        groups.sites[listed, CONTENTS:] = words[:, CONTENTS:]
        rate_groups.enlist(groups, listed, words[:, GROUP].copy())
        groups.tally["least"], groups.tally["most"] = saved["ranges"]
        for name, value in zip(_SAVED, saved["tally"], strict=True):
            groups.tally[name] = value


def _holds_any(contents: np.ndarray) -> np.ndarray:
    return contents != 0 if contents.ndim == 1 else np.asarray(contents.any(axis=1))
