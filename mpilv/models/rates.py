"""A rate that may differ by class of habitat, with time, and from site to site.

At any time and place it is a level times a factor. The level belongs to the site's class and
follows a `Season`. The factor, from 0 to 1, belongs to the site, and is 1 unless `by_site`. So an
engine can draw events at the level, and accept each with the factor as its chance.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpilv.lattice.habitats import OTHER_CLASSES, TWO_CLASSES, Habitats, Shape
from mpilv.lattice.settings import Lattice
from mpilv.models.seasons import SEASON_KEYS, Season, parse_season
from mpilv.models.series import SERIES_HINT, SERIES_KEYS, Level
from mpilv.models.site_values import SITE_KEYS, TABLE_FILE, Disorder, SiteMap, parse_site_values
from mpilv.schema.tables import KeyProblem, suggestion

Form = Season | Disorder | SiteMap


@dataclass(frozen=True)
class Rate:
    """`forms` has an entry for each of the habitats' `class_names`."""

    habitats: Habitats
    forms: tuple[Form, ...]

    @property
    def by_class(self) -> bool:
        return any(form != self.forms[0] for form in self.forms)

    @property
    def by_site(self) -> bool:
        return not all(isinstance(form, Season) for form in self.forms)

    @property
    def constant(self) -> bool:
        """In time."""
        return all(form.constant for form in self.forms if isinstance(form, Season))

    def table(self) -> Any:
        if not self.by_class:
            return self.forms[0].table()
        named = zip(self.habitats.class_names, self.forms, strict=True)
        return dict(sorted((name, form.table()) for name, form in named))

    def season_name(self, name: str, habitat: int) -> str:
        """What results and calendars call the level in a class, of a rate that they call `name`."""
        is_inside = habitat == 1 and not self.habitats.classes
        if is_inside or not self.by_class:
            return name
        return f"{name}.{self.habitats.class_names[habitat]}"

    def seasons(self, name: str) -> dict[str, Season]:
        """The levels, by `season_name`."""
        return {
            self.season_name(name, k): form if isinstance(form, Season) else Season((form.level,))
            for k, form in enumerate(self.forms)
        }

    def site_factors(
        self, name: str, key: np.ndarray, shape: Shape, first: int, end: int
    ) -> np.ndarray:
        """Those of rows `first` to `end`, in the realization with that `key`.

        They depend on nothing else, so any rank can know any site. Rates of different `name` have
        independent disorder.
        """
        factors = np.ones((end - first, *shape[1:]))
        classes = self.habitats.class_rows(shape, first, end) if self.by_class else None
        for k, form in enumerate(self.forms if self.by_class else self.forms[:1]):
            if not isinstance(form, Season):
                own = form.factors(name, key, shape, first, end)
                np.copyto(factors, own, where=True if classes is None else classes == k)
        return factors

    def factor_ranges(self, lattice: Lattice) -> np.ndarray:
        """The least and the greatest of `site_factors` on open sites, by class."""
        ranges = np.array([(isinstance(form, Season), 1) for form in self.forms], float).T
        for habitat, form in self.maps():
            least, most = form.values.real_range
            if self.by_class or lattice.blocked:
                least, most = most, least
                for first, values in form.values.blocks():
                    rows = first, first + len(values)
                    counts = ~lattice.blocked_rows(*rows)
                    if habitat is not None:
                        counts &= self.habitats.class_rows(lattice.shape, *rows) == habitat
                    least, most = (
                        values[counts].min(initial=least),
                        values[counts].max(initial=most),
                    )
            ranges.T[... if habitat is None else habitat] = np.divide(
                (least, most), form.level or 1
            )
        return ranges

    def maps(self) -> Iterator[tuple[int | None, SiteMap]]:
        """Each with the class in which it holds, or None if it holds everywhere."""
        for k, form in enumerate(self.forms if self.by_class else self.forms[:1]):
            if isinstance(form, SiteMap):
                yield k if self.by_class else None, form


def parse_rate(given: Any, level: Level, habitats: Habitats, by_site: bool = True) -> Rate:
    """`level` checks one of its values. Without `by_site`, files and disorder are refused."""
    names = habitats.class_names
    if not _is_by_class(given, names):
        return Rate(habitats, (_form(given, level, by_site),) * len(names))
    if given.keys().isdisjoint((*names, OTHER_CLASSES)):  # It may be a misspelt season.
        key, known = next(iter(given)), [*names, *SEASON_KEYS, *SITE_KEYS]
        what = "a class of model.habitats" if habitats.classes else "a known key"
        raise KeyProblem(key, f"is not {what}; {suggestion(key, known)}")
    forms = habitats.for_each_class(given, lambda value: _form(value, level, by_site))
    return Rate(habitats, tuple(forms.values()))


def _is_by_class(given: Any, classes: tuple[str, ...]) -> bool:
    """A class may share its name with a key of the other forms, such as low."""
    if not isinstance(given, Mapping) or not given:
        return False
    others = given.keys() - {*SEASON_KEYS, *SITE_KEYS}
    names_a_class = not others.isdisjoint((*classes, *TWO_CLASSES, OTHER_CLASSES))
    return names_a_class or len(others) == len(given) or given.keys() <= set(classes)


def _form(given: Any, level: Level, by_site: bool) -> Form:
    if isinstance(given, str) and TABLE_FILE.search(given):
        raise ValueError(f"cannot be just a file's name; {SERIES_HINT}")
    if (
        not isinstance(given, Mapping)
        or given.keys().isdisjoint(SITE_KEYS)
        or given.keys() & SERIES_KEYS
    ):
        return parse_season(given, level)
    if not by_site:
        key = next(key for key in given if key in SITE_KEYS)
        fault = "cannot be given, since this may differ by class but not by site"
        raise KeyProblem(key, f"{fault}; {SERIES_HINT}" if key == "file" else fault)
    return parse_site_values(given, level)
