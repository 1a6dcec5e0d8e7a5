"""`mpilv new`."""

import argparse
from typing import Any


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("new", help="print a commented job to start from")
    parser.add_argument(
        "kind",
        metavar="KIND",
        help="seasonal, exclusion, traits, cyclic or rules; "
        "or a survey: meanfield, floquet, orbits or pde",
    )
    parser.set_defaults(handler=_new)


def _new(arguments: argparse.Namespace) -> None:
    from mpilv.job.template import template

    print(template(arguments.kind), end="")
