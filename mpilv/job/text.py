"""Job files as text, and dotted keys within their tables."""

import codecs
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from mpilv.base.errors import InputError
from mpilv.base.tasks import Table

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What text copied from a web page or a PDF has in place of plain spaces, quotes and minus signs.
_TYPESET = str.maketrans("\u00a0\u202f“”−", '  ""-', "\u200b")
_LARGEST_FILE = 1 << 26
_NO_BARE_COMMAS = "write a number with a point, and a list in [brackets]"
# What a line that TOML refuses may look like, and the fix.
_SLIPS = (
    (r"[=,\[]\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"[=,\[]\s*-?\.\d|\d\.\s*([,\]}]|$)", "a number needs a digit on each side of its point"),
    (r"=\s*-?\d+,\d+\s*(#|$)", _NO_BARE_COMMAS),
    (r"\{[^}]*$", "a { table } must be on one line"),
    (r"=\s*(?!true|false|inf|nan)[A-Za-z]", "text needs quotes"),
)


def read_table(path: Path) -> Table:
    with path.open("rb") as file:
        data = file.read(_LARGEST_FILE)
    try:
        text = _decoded(data).replace("\r\n", "\n").replace("\r", "\n")
        table = _parsed(text)
    except (UnicodeError, RecursionError):
        raise InputError(f"{path} is not a job file: it is not TOML text") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        quoted = f": {line[:80]}" if line.isprintable() and line else ""
        hint = next((f" ({fix})" for sign, fix in _SLIPS if re.search(sign, line)), "")
        raise InputError(f"{path} is not valid TOML: {error}{quoted}{hint}") from None
    if not table:
        raise InputError(f"{path} is empty; `mpilv new seasonal` prints a job to start from")
    return table


def _parsed(text: str) -> Table:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return tomllib.loads(text.translate(_TYPESET))


def _decoded(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if 0 in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252")  # What older Windows editors save.


def inline(value: Any) -> str:
    """A value as one line of TOML."""
    if isinstance(value, Mapping):
        pairs = ", ".join(f"{toml_key(key)} = {inline(item)}" for key, item in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(inline, value))}]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").strip()


def toml_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else inline(key)


def parse_setting(text: str) -> tuple[str, Any]:
    """`key=value`, where the value is TOML or else a bare word."""
    # The key of a sweep axis may be quoted, as in a job file.
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not key or not value:
        raise InputError(f"--set needs key=value, such as model.birth=0.2, not {text!r}")
    key = key.replace('"', "")
    try:
        return key, tomllib.loads(f"v = {value}")["v"]
    except ValueError as error:
        if value[0] in "[{\"'":
            raise InputError(f"--set {key} has a value that is not valid TOML: {error}") from None
    if value.lower() in ("true", "false"):
        return key, value.lower() == "true"
    if re.fullmatch(r"[\d.e -]+(,[\d.e -]+)+", value):
        raise InputError(f"--set {key} cannot be {value}; {_NO_BARE_COMMAS}")
    try:
        return key, float(value)  # .5 is a number to anyone but TOML
    except ValueError:
        return key, value


def with_value(table: Mapping[str, Any], key: str, value: Any) -> Table:
    """A copy of `table` with a dotted key set. What is unchanged is shared."""
    head, dot, rest = key.partition(".")
    if not dot:
        return {**table, key: value}
    inner = table.get(head, {})
    if not isinstance(inner, Mapping):
        raise InputError(
            f"cannot set {key}, since {head} is {inline(inner)} and not a table; "
            f"give all of {head} instead"
        )
    return {**table, head: with_value(inner, rest, value)}


def leaves(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The dotted keys of all values that are not tables."""
    for key, value in table.items():
        if isinstance(value, Mapping) and value:
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def overlap(key: str, other: str) -> bool:
    """Whether two dotted keys are the same, or one lies within the other."""
    return f"{key}.".startswith(f"{other}.") or f"{other}.".startswith(f"{key}.")
