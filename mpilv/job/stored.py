"""The text that a results file keeps of its job."""

from collections.abc import Iterable, Mapping
from typing import Any

import tomli_w

from mpilv.base.tasks import Table
from mpilv.job.keys import overlap
from mpilv.job.text import inline
from mpilv.schema.tables import plain

_KINDS = ("model.kind", "survey.kind")


def normal_tables(points: Iterable[Any]) -> list[Table]:
    """Each point's `table()`. What it shares with the point before it is made only once."""
    tables: list[Table] = []
    before: Mapping[str, Any] = {}
    for point in points:
        values = {key: value for key, value in vars(point).items() if value is not None}
        tables.append(
            {k: tables[-1][k] if v is before.get(k) else plain(v) for k, v in values.items()}
        )
        before = values
    return tables


def with_defaults(table: Table, normal: list[Table], swept: list[str], prefix: str = "") -> Table:
    """`table`, with the keys it lacks whose value is the same in all the `normal` tables."""
    filled = dict(table)
    given = [*swept, *(prefix + key for key in table)]  # A density by class is several keys.
    for key, value in normal[0].items():
        values: list[Any] = [other.get(key) for other in normal]
        if not prefix and all(isinstance(other, dict) for other in values):
            filled[key] = with_defaults(table.get(key, {}), values, swept, f"{key}.")
        elif prefix + key in _KINDS or (
            key not in table
            and all(other == value for other in values)
            and not any(overlap(prefix + key, name) for name in swept)
            and not any(name.startswith(f"{prefix}{key}.") for name in given)
        ):
            filled[key] = value
    return filled


def as_text(table: Table) -> str:
    """Sections of one line per key, as people write jobs."""
    sections = {key: value for key, value in table.items() if isinstance(value, dict)}
    lines = [tomli_w.dumps({k: v for k, v in table.items() if k not in sections})]
    for name, section in sections.items():
        pairs = (inline({key: value})[2:-2] for key, value in section.items())
        lines.append("\n".join([f"[{name}]", *pairs]) + "\n")
    return "\n".join(lines)
