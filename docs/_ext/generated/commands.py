"""The commands, their flags, and the views that `plot` and `export` take."""

import argparse
import re
from collections.abc import Iterator

import mpilv_analysis
from mpilv.cli import make_parser
from mpilv.cli.figures import VIEW_OPTIONS
from mpilv_analysis._views import ensembles, surveys
from mpilv_analysis._views.catalog import flag
from mpilv_analysis._views.view import View

from .markup import directive, filled

# argparse has no public way to list what a parser takes.
PARSERS: dict[str, argparse.ArgumentParser] = make_parser()._actions[-1].choices
VIEWS = (*ensembles.VIEWS, *surveys.VIEWS)


def arguments(name: str) -> list[argparse.Action]:
    shown = [each for each in PARSERS[name]._actions if each.help != argparse.SUPPRESS]
    return [each for each in shown if each.dest != "help"]


def command(name: str) -> Iterator[str]:
    """`plot` and `export` share their views' options, which `view_options` gives once."""
    own = [each for each in arguments(name) if name == "report" or each.dest not in VIEW_OPTIONS]
    needed = [each for each in own if each.required or not each.option_strings]
    words = [" ".join([*each.option_strings[:1], str(each.metavar)]) for each in needed]
    words = [f"[{w}]" if each.nargs == "?" else w for each, w in zip(needed, words, strict=True)]
    usage = " ".join(["mpilv", name, *words, *["[options]"] * (own != needed)])
    yield f"```text\n{usage}\n```"
    yield directive("program", f"mpilv {name}")
    yield from map(_entry, own)


def view_options() -> Iterator[str]:
    yield directive("program", "mpilv plot")
    yield from (_entry(each) for each in arguments("plot") if each.dest in VIEW_OPTIONS)


def _entry(argument: argparse.Action) -> str:
    value = "" if argument.nargs == 0 else str(argument.metavar)
    value = f"[{value}]" if argument.nargs == "?" and argument.option_strings else value
    signature = f"{', '.join(argument.option_strings)} {value}".strip()
    text = str(argument.help) % vars(argument)
    if not text.partition(" ")[0].endswith((":", ",")):  # Else it begins with a name.
        text = text[0].upper() + text[1:]
    # As code, since two hyphens would become a dash.
    text = re.sub(r"(?<![\w-])--?[a-z][a-z-]*|[\w.]+=[\w.]*\w", r"`\g<0>`", text)
    required = " *Required.*" * (argument.required and bool(argument.option_strings))
    return directive("option", signature, filled(f"{text}.{required}"))


def views(kind: str) -> Iterator[str]:
    yield directive("program", "mpilv plot")
    for view in VIEWS:
        if kind == view.kind:
            links = [f"{{option}}`{flag(name)}`" for name in dict.fromkeys(view.options)]
            facts = f"**Options:** {', '.join(links)}. " * bool(links)
            if function := estimator_of(view):
                facts += f"**In Python:** {{py:func}}`~mpilv_analysis.{function}`."
            scope = f" ({kind})" * (kind != "ensemble")
            yield directive("view", f"{view.name}{scope}", filled(view.summary), filled(facts))


def estimator_of(view: View) -> str | None:
    """The public function whose result the view shows."""
    if view.kind != "ensemble":
        return None
    # These views add to their estimator's result.
    wrapped = dict.fromkeys(("densities", "orbit", "regions"), "density")
    wrapped |= {"efficacy": "efficacy_distribution", "snapshots": "plot_snapshot"}
    name = wrapped.get(view.name, view.table.__name__)
    return name if name in mpilv_analysis.__all__ else None
