"""What to say of keys that are in the wrong place, or that do nothing."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import Any

from mpilv.base.errors import InputError
from mpilv.base.tasks import Table
from mpilv.job.text import leaves
from mpilv.models import MODELS
from mpilv.models.empty_starts import unplaced_species
from mpilv.schema.tables import suggestion

_TOP_KEYS = ("realizations", "steps", "seed", "stop", "only", "common_random_numbers")
_TO_THE_TOP = "belongs at the top of the job, above its first [table]"


def with_right_place(fault: str, table: Table) -> str:
    """`fault`, with a better fix if it is of an unknown key that another table knows."""
    match = re.match(r"(\S+) is not a known key; (?=use one of)", fault)
    if not match:
        return fault
    section, _, name = match[1].rpartition(".")
    if name in _TOP_KEYS and section in table and "survey" not in table:
        return f"{match[0]}{name} {_TO_THE_TOP}"
    homes = (key for key in _known_keys(table) if key.endswith(f".{name}") and key != match[1])
    return f"{match[0]}did you mean '{home}'?" if (home := next(homes, None)) else fault


def _known_keys(table: Table) -> Iterator[str]:
    model = table.get("model")
    model = model if isinstance(model, Mapping) else {}
    yield "model.kind"
    yield from (f"parameters.{name}" for name in table.get("parameters", ()))
    yield from (key for key, _ in leaves(model, "model.") if key.count(".") > 1)
    if "survey" not in table:
        from mpilv.lattice.settings import Lattice
        from mpilv.record.settings import RecordSettings

        sections = {"model": MODELS.get(str(model.get("kind"))), "lattice": Lattice}
        for name, section in (sections | {"record": RecordSettings}).items():
            yield from (f"{name}.{key}" for key in (section.fields if section else ()))


def refuse_strays_in_sweep(sweep: Any) -> None:
    """A line that is added at the end of a job file falls into its last table, often this one."""
    for key in _TOP_KEYS if isinstance(sweep, Mapping) else ():
        if isinstance(sweep.get(key), str | int | float):
            raise InputError(f"sweep.{key} is a single value, so it {_TO_THE_TOP}")


def refuse_strays_in_parameters(table: Table, unused: Iterable[str]) -> None:
    """Likewise for a line that was added below `[parameters]`."""
    for name in unused:
        if name in _TOP_KEYS and name not in table:
            raise InputError(f"parameters.{name} is used by nothing, so it {_TO_THE_TOP}")


def unplaced(points: Iterable[Any]) -> Iterator[str]:
    """Of species that a start asks for in vain, each told once."""
    found = [list(unplaced_species(each.initial, each.model, each.lattice)) for each in points]
    for warning, count in Counter(chain.from_iterable(found)).items():
        yield warning + f" (at {count} of {len(found)} sweep points)" * (count < len(found))


def unused_rates(models: Iterable[Any]) -> Iterator[str]:
    """Such a rate may be meant, as beside a rule that is commented out, or be a misspelt sweep."""
    named: dict[str, None] = {}
    used: set[str] = set()
    for model in models:
        defined, in_use = model.rate_names()
        if not (defined or in_use):
            return
        named, used = named | dict.fromkeys(defined), used | in_use
    for name in named:
        if name not in used:
            hint = f"; {suggestion(name, sorted(used))}" if used else ""
            yield f"model.rates.{name} has no effect, since no rule uses it{hint}"
