"""`case = { file = "design.csv" }`: a case from each row of a table.

The rows take the file's place in the job, so that results need no copy of it.
"""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from mpilv.base.errors import InputError
from mpilv.base.paths import user_path
from mpilv.base.tasks import Table
from mpilv.base.wording import shortened
from mpilv.job.keys import refusing
from mpilv.job.limits import checked_copy
from mpilv.job.sweep import CASE, CASE_NAME, sweep_entries
from mpilv.job.text import parse_setting
from mpilv.maps.columns import named_columns, refuse_unclear_numbers
from mpilv.maps.map import MapError
from mpilv.maps.text import cell_value
from mpilv.schema.descriptions import described
from mpilv.schema.fields import Check
from mpilv.schema.tables import Section

_TABLES = "model|lattice|initial|survey|parameters|rare|extinct_below"
_KEY = re.compile(rf"({_TABLES})\.[^\s,;|]+|steps|stop|extinct_below|{CASE_NAME}", re.IGNORECASE)
_WHOLE = re.compile(r"[+-]?\d{1,300}")


def _texts(value: Any) -> Any:
    if not isinstance(value, list) or not any(value):
        raise ValueError(f'must be a list of keys, such as ["model.birth"], not {value!r}')
    return value


class Design(Section):
    file: str = described(
        ...,
        "A table with a case in each row. Its headings are dotted keys, and `name` labels the "
        "cases. An empty cell leaves the job's value.",
        takes="the name of a CSV or other text file",
    )
    columns: Annotated[tuple[str, ...], Check(_texts)] | None = described(
        None,
        'The key of each column, for a file with no header or with other headings. `""` skips one.',
        takes="a list of keys",
        unset="the headings",
    )


def with_design(table: Table, folder: Path) -> Table:
    """A job's table, with cases in place of the files that hold them."""
    if not isinstance(table.get("sweep"), Mapping):
        return table
    sweep, design = dict[str, Any](), dict[str, Any]()
    for name, values in sweep_entries(table["sweep"]):
        if name.startswith(f"{CASE}."):
            design[name.removeprefix(f"{CASE}.")] = values
        sweep.setdefault(CASE if name.startswith(f"{CASE}.") else name, values)
    listed = [design] if design else sweep.get(CASE)
    if not isinstance(listed, list) or not (design or any(map(_is_design, listed))):
        return table
    sweep[CASE] = [
        case
        for entry in listed
        for case in (_cases(entry, folder) if design or _is_design(entry) else [entry])
    ]
    return table | checked_copy({"sweep": sweep}, "a job")


def _is_design(entry: Any) -> bool:
    return isinstance(entry, Mapping) and "file" in entry


def _cases(table: Table, folder: Path) -> list[Table]:
    with refusing(f"sweep.{CASE}"):
        design = Design.from_table(table)
    where = f"sweep.{CASE}.file names {design.file}"
    try:
        path = folder / user_path(design.file)
        keys, rows = named_columns(path, lambda cell: bool(_KEY.fullmatch(cell)), design.columns)
        if not design.columns:
            keys = list(map(_key, keys))
        if twice := next((key for key in keys if keys.count(key) > 1), None):
            raise MapError(f"has two columns for {twice}; remove one")
        numbers = [k for k, key in enumerate(keys) if key != CASE_NAME]
        refuse_unclear_numbers([(line, [cells[k] for k in numbers]) for line, cells in rows])
        return [
            {key: _value(key, cell, line) for key, cell in zip(keys, cells, strict=True) if cell}
            for line, cells in rows
        ]
    except OSError as error:
        raise InputError(f"{where}, which cannot be read: {error.strerror}") from None
    except MapError as error:
        fix = '. Head each column with its key, or give columns = ["model.birth", …]'
        raise InputError(f"{where}, which {error}{fix * ('no header' in str(error))}") from None


def _key(heading: str) -> str:
    """Spreadsheets like to begin a cell with a capital."""
    if not _KEY.fullmatch(heading):
        fix = 'write it in full, as model.birth, or skip it with "" in columns'
        raise MapError(f"has the heading {shortened(heading)!r}, which is no key; {fix}")
    table, dot, rest = heading.partition(".")
    return table.lower() + dot + rest


def _value(key: str, cell: str, line: int) -> Any:
    """As `--set` would read it, but numbers as spreadsheets write them too."""
    if key == CASE_NAME:
        return cell
    if _WHOLE.fullmatch(cell):
        return int(cell)
    if not cell.isalpha() and (number := cell_value(cell)) is not None and not math.isnan(number):
        return number
    if cell.startswith("#") or cell.lower() in ("na", "n/a", "nan"):
        raise MapError(f"has {cell!r} for {key} in line {line}; leave it empty for the job's value")
    try:
        return parse_setting(f"{key}={cell}", "a value of")[1]
    except InputError as error:
        raise MapError(f"cannot be read in line {line}: {error}") from None
