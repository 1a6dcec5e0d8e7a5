"""One file per model: its keys, its rules and its engine. MODELS lists them.

model        what every model tells the engines
transitions  the table of what can happen where a site holds one individual
formula      a rate that depends on what a pick sees; `formulas/` works out what it comes to
rates        a value that may differ by class of habitat, and be in each class one of these:
seasons      a value that changes with time; `series` is one by year, from a table or drawn
site_values  a value of its own on each site
calendar     how a model's seasons combine
map_checks   whether a model's maps suit a lattice
user_model   what the models that users write have in common
rule_text    the text of a rule, for `rules`; `reaction_text` is that for `reactions`
kernel       the keys of a model whose pick is a user's function
initial      the `[initial]` table; `empty_starts` tells of species that it asks for in vain
forced       models that exist only as equations
"""

import functools
from collections.abc import Iterator, Mapping
from pkgutil import resolve_name
from typing import Any

from mpilv.models.model import Model
from mpilv.schema.tables import of_kind

_LISTED = (
    "mpilv.models.seasonal:Seasonal",
    "mpilv.models.exclusion:Exclusion",
    "mpilv.models.traits:Traits",
    "mpilv.models.cyclic:Cyclic",
    "mpilv.models.rules:Rules",
    "mpilv.models.reactions:Reactions",
    "mpilv.models.kernel:Kernel",
)


class _Models(Mapping[str, type[Model]]):
    """By their kinds, which are their files' names. Each is imported when it is asked for."""

    _names = {name.partition(":")[0].rpartition(".")[2]: name for name in _LISTED}

    def __getitem__(self, kind: str) -> type[Model]:
        return _resolved(self._names[kind])

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


_resolved = functools.cache(resolve_name)
MODELS = _Models()


def parse_model(table: Any) -> Model:
    return of_kind(table, MODELS)
