"""Python's public names, from their signatures and their docstrings in Google's style."""

import ast
import inspect
import re
import textwrap
from collections.abc import Iterator
from pkgutil import resolve_name
from typing import Any

from .markup import directive, filled

_HEADINGS = re.compile(r"^(Args|Returns|Raises|Example):\n", re.MULTILINE)
_USUAL = "mpilv_analysis.late_density"


def entries(module: str, *names: str) -> Iterator[str]:
    for name in names:
        thing, path = resolve_name(f"{module}:{name}"), f"{module}.{name}"
        if not inspect.isclass(thing):
            yield _entry("function", path, thing, thing)
        elif issubclass(thing, Exception):
            yield directive("py:exception", path, *_described(thing, {}))
        else:
            yield _entry("class", path, thing, thing.__init__)
            for member in (member for member in vars(thing) if not member.startswith("_")):
                method = getattr(thing, member)
                kind = "classmethod" if inspect.ismethod(method) else "method"
                yield _entry(kind, f"{path}.{member}", method, method)


def _entry(kind: str, path: str, thing: Any, function: Any) -> str:
    parameters = inspect.signature(thing).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    signature = f"{path}{inspect.Signature(bare)}"
    return directive(f"py:{kind}", signature, *_described(thing, _types(function)))


def _types(function: Any) -> dict[str, str]:
    """As the source has them, since each version of Python prints annotations in its own way."""
    (node,) = ast.parse(textwrap.dedent(inspect.getsource(function))).body
    assert isinstance(node, ast.FunctionDef)
    notes = {each.arg: each.annotation for each in ast.walk(node.args) if isinstance(each, ast.arg)}
    notes["return"] = node.returns
    return {name: ast.unparse(note).strip("'") for name, note in notes.items() if note}


def _described(thing: Any, types: dict[str, str]) -> Iterator[str]:
    opening, *sections = _HEADINGS.split(inspect.getdoc(thing) or "")
    yield opening.strip()
    for heading, indented in zip(sections[::2], sections[1::2], strict=True):
        text = textwrap.dedent(indented).strip()
        if heading == "Example":
            words, prompt, code = text.partition(">>> ")
            yield filled(f"**Example:** {words}")
            yield f"```pycon\n{prompt}{code}\n```"
        elif heading == "Returns":
            yield f"**Returns** `{types['return']}`:\n{text}"
        else:
            yield "**Parameters**" if heading == "Args" else "**Raises**"
            yield "\n".join(_items(re.split(r"\n(?=\S)", text), heading, types, thing))


def _items(items: list[str], heading: str, types: dict[str, str], thing: Any) -> Iterator[str]:
    """What an estimator says in the very words of `_USUAL` is not repeated."""
    model = resolve_name(_USUAL)
    usual = [] if thing is model else [line.strip() for line in model.__doc__.splitlines()]
    if names := [f"`{item.partition(': ')[0]}`" for item in items if item in usual]:
        yield filled(f"- {', '.join(names)}: As for {{py:func}}`~{_USUAL}`.", indent="  ")
    yield from (_item(item, heading, types) for item in items if item not in usual)


def _item(text: str, heading: str, types: dict[str, str]) -> str:
    name, _, meaning = text.partition(": ")
    label = f"{{py:exc}}`~mpilv.{name}`"
    if heading == "Args":
        label = f"**`{name}`** (`{types[name.lstrip('*')]}`)"
    return filled(f"- {label}: {meaning}", indent="  ")
