"""Tables whose columns have names, as spreadsheets, R, pandas and `np.savetxt` save them."""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mpilv.base.messages import counted
from mpilv.base.rows import blocks, rows_per_block
from mpilv.base.wording import first_few, shortened
from mpilv.maps.map import MapError
from mpilv.maps.tables import COMMENT, without_empty_end
from mpilv.maps.text import DELIMITERS, Row, cell_value, cells_of, delimiter_of, numbered_lines

_Lines = list[tuple[int, str]]
_MOST_TITLE_LINES = 50
_GROUPED = re.compile(r"[+−-]?[1-9]\d{0,2}([.,])\d{3}")
_ROW_NAME = re.compile(r'"\d+"')
_MARKED = re.compile(r"\s*#\S")
_DECIMAL = re.compile(r"[+−-]?\d*([.,])\d+([eE][+−-]?\d+)?")
# A lone quote that ends its line is a ditto mark, and opens no cell.
_QUOTED = re.compile(r'(?<![^,;\t\n])"(?!\n)[^"]*(?:""[^"]*)*"(?![^,;\t\n])')


def _whole_rows(path: Path) -> _Lines:
    """A quoted cell may have line breaks. They become spaces, and its row has its last line."""
    lines = list(numbered_lines(path))
    text = "\n".join(line for _, line in lines)
    rows = _QUOTED.sub(lambda cell: cell[0].replace("\n", "\r"), text).split("\n") if lines else []
    ends = itertools.accumulate(row.count("\r") + 1 for row in rows)
    return [
        (lines[end - 1][0], row.replace("\r", " ")) for end, row in zip(ends, rows, strict=True)
    ]


def named_columns(
    path: Path, is_name: Callable[[str], bool], names: Sequence[str] | None = None
) -> tuple[list[str], list[Row]]:
    """The names, and rows with a cell for each. Columns without a name are left out.

    The header is the first line with a cell that `is_name`. Given `names`, it may be missing.
    """
    lines = _whole_rows(path)
    for number, line in lines:
        if "\ufffd" in line and not COMMENT.match(line):
            raise MapError(f"has letters in line {number} that are not UTF-8; save it as CSV UTF-8")
    found = _after_titles(lines, names) if names else _by_header(lines, is_name)
    return _below_header(*found, is_own=not names)


def _below_header(
    header: list[str], body: _Lines, delimiter: str | None, is_own: bool = True
) -> tuple[list[str], list[Row]]:
    """`is_own` unless the header was given, and is not the table's."""
    rows = [(number, cells_of(line, delimiter)) for number, line in body if not COMMENT.match(line)]
    rows = [row for row in rows if any(row[1]) and without_empty_end(row[1]) != header]
    if not rows:
        raise MapError("has no rows below its header")
    counts_up = all(cells[0] == str(k) for k, (_, cells) in enumerate(rows, 1))
    if is_own and (counts_up or all(_ROW_NAME.match(line) for _, line in body)):
        # R's write.table gives its row numbers no heading.
        header = [""] * any(any(cells[len(header) :]) for _, cells in rows) + header
    kept = [place for place, name in enumerate(header) if name]
    for number, cells in rows:
        if not len(without_empty_end(cells)) <= len(header) <= len(cells):
            found = counted(len(without_empty_end(cells)), "cell")
            raise MapError(f"has {found} in line {number}, for {counted(len(header), 'column')}")
    unnamed = [place for place, name in enumerate(header) if place and not name]
    if is_own and any(cells[place] for _, cells in rows for place in unnamed):
        raise MapError("has values in a column without a heading; name it, or remove it")
    return [header[k] for k in kept], [(n, [cells[k] for k in kept]) for n, cells in rows]


def _by_header(
    lines: _Lines, is_name: Callable[[str], bool]
) -> tuple[list[str], _Lines, str | None]:
    found = []
    for place, (_, line) in enumerate(lines[:_MOST_TITLE_LINES]):
        for delimiter in DELIMITERS:
            cells = without_empty_end(cells_of(line.lstrip("# "), delimiter))
            known = sum(map(is_name, cells))
            # A title may mention a name, but it has more words that are none.
            if known and 2 * known >= len(list(filter(None, cells))):
                found.append((known, -place, cells, delimiter))
    if not found:
        raise MapError("has no header with names that mpilv knows")
    _, above, header, delimiter = max(found, key=lambda each: each[:2])
    return header, lines[1 - above :], delimiter


def _after_titles(lines: _Lines, names: Sequence[str]) -> tuple[list[str], _Lines, str | None]:
    lines = [entry for entry in lines if not COMMENT.match(entry[1])]
    delimiter = delimiter_of(line for _, line in lines) if len(names) > 1 else DELIMITERS[0]
    for place, (_, line) in enumerate(lines):
        if any(cell and cell_value(cell) is not None for cell in cells_of(line, delimiter)):
            return list(names), lines[place:], delimiter
    raise MapError("has no rows of numbers")


@dataclass(frozen=True)
class Column:
    """The numbers of one, with their lines. It is the `read` of a `Source`."""

    values: np.ndarray
    lines: np.ndarray
    doubt: str | None

    def __call__(self, first: int) -> Iterator[np.ndarray]:
        size = rows_per_block(self.values.shape)
        return (self.values[low:high] for low, high in blocks(first, len(self.values), size))


def read_column(path: Path, name: str | None) -> Column:
    """That with this heading, or the only one. Each row must have a number, and none be empty."""
    lines = _whole_rows(path)
    header, body, delimiter = _above_numbers(lines, name)
    names, rows = _below_header(header, body, delimiter)
    places = [k for k, each in enumerate(names) if name is None or _is_called(each, name)]
    places = [k for k in places if names[k] == name] or places
    if len(places) != 1:
        fault = f"has {'more than one' if places else 'no'} column {name!r}"
        listed = first_few([*map(shortened, names)], 30)
        listed += "; save it as CSV UTF-8" * ("\ufffd" in listed)
        raise MapError(f"{fault if name else 'needs a column'}; its columns are {listed}")
    cells, heading = {number: row[places[0]] for number, row in rows}, names[places[0]]
    for number, text in body:  # A spreadsheet's ### or #NV would make its row a comment.
        is_left_out = number not in cells and _MARKED.match(text)
        if is_left_out and len(cells_of(text, delimiter)) >= len(header):
            fix = "mend that row, or make it a comment by a space after the #"
            raise MapError(f"has {shortened(text)!r} in line {number}; {fix}")
    are_flags = all(map(str.isalpha, cells.values()))  # Among numbers, a T is no TRUE.
    # A blank line only parts the rows of a wider table, but it is the empty cell of a column alone.
    written, top = dict(body), lines[-len(body) - 1][0] + 1 if len(header) == 1 else rows[0][0]
    for number in range(top, rows[-1][0] + 1):
        line = written.get(number)
        if len(header) == 1 if line is None else not any(cells_of(line, delimiter)):
            raise MapError(f"has a gap in line {number}; fill it, or remove the line")
        cell = cells.get(number)
        if cell is not None and (not _is_number(cell) or cell.isalpha() != are_flags):
            found = f"{shortened(cell)!r}" if cell else "a gap"
            raise MapError(f"has {found} in line {number}, where {heading} needs a number")
    if any(map(_GROUPED.fullmatch, cells.values())):
        # Other columns may show what a comma is for, and their own unclear numbers do no harm.
        clear = [(n, [cell for cell in row if not _GROUPED.fullmatch(cell)]) for n, row in rows]
        refuse_unclear_numbers([*clear, *((number, [cell]) for number, cell in cells.items())])
    values = np.array([cell_value(cell) for cell in cells.values()])
    dates = next((k for k, each in enumerate(names) if _is_called(each, "year")), 0)
    doubt = _doubt_of_order(rows, dates) if dates != places[0] else None
    return Column(values, np.array(list(cells)), doubt)


def _is_called(cell: str, name: str) -> bool:
    return cell.casefold() == name.strip().casefold()


def _is_number(cell: str) -> bool:
    return (value := cell_value(cell)) is not None and math.isfinite(value)


def _above_numbers(lines: _Lines, name: str | None) -> tuple[list[str], _Lines, str | None]:
    """The header is the line that names the column, and has most words that stand above numbers."""
    found = []
    for place, delimiter in itertools.product(range(len(lines))[:_MOST_TITLE_LINES], DELIMITERS):
        cells = without_empty_end(cells_of(lines[place][1].lstrip("# "), delimiter))
        later = (line for _, line in lines[place + 1 : place + 20] if not COMMENT.match(line))
        below = next(filter(any, (cells_of(line, delimiter) for line in later)), [])
        if len(without_empty_end(below)) == len(cells) + 1 and below[0].isdecimal():
            below = below[1:]  # R's row number
        fits = len(without_empty_end(below)) <= len(cells) <= len(below)
        pairs = zip(cells, below, strict=False)
        words = sum(cell_value(cell) is None and _is_number(number) for cell, number in pairs)
        is_named = any(_is_called(cell, name) for cell in cells) if name else False
        # Among the words of a title, the name counts only if the line below has as many.
        is_named &= fits or delimiter is not None
        if is_named or (words and fits):
            found.append(((is_named, words * fits, -place), cells, lines[place + 1 :], delimiter))
    if not found:
        raise MapError("has no header above rows of numbers; give each column a name")
    return max(found, key=lambda each: each[0])[1:]


def _doubt_of_order(rows: list[Row], dates: int) -> str | None:
    """If that column counts years, but skips one or runs backwards. A total is refused."""
    labels = [row[dates] for _, row in rows]
    is_dated = [label[:1].isdecimal() for label in labels]
    if len(labels) > 2 and all(is_dated[:-1]) and not is_dated[-1]:
        fault = f"has {shortened(labels[-1])!r} for a date in line {rows[-1][0]}"
        raise MapError(f"{fault}; if that row is a total or a mean, remove it")
    years = np.array([int(label) if label.isdecimal() else np.nan for label in labels], float)
    steps = np.diff(years)
    if 2 * np.count_nonzero(abs(steps) == 1) < len(steps) or (steps == 1).all():
        return None
    k = int(np.argmax(steps != 1))
    found = f"has {shortened(labels[k + 1])!r} after {labels[k]!r} in line {rows[k + 1][0]}"
    return f"{found}, but each of its rows is taken as the next year"


def refuse_unclear_numbers(rows: Sequence[Row]) -> None:
    """1,250 may be a fraction or a thousand, unless other cells show what a comma is for."""
    cells = [(number, cell) for number, row in rows for cell in row]
    marks = {m[1] for _, c in cells if (m := _DECIMAL.fullmatch(c)) and not _GROUPED.fullmatch(c)}
    for number, cell in cells:
        if (grouped := _GROUPED.fullmatch(cell)) and {grouped[1]} != (marks or {"."}):
            unclear = "which may have decimals or a thousands separator"
            raise MapError(f"has {cell!r} in line {number}, {unclear}; save plain numbers")
