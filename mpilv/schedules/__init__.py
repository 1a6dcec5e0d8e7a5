"""The orders in which sites are picked. `lattice.settings.SCHEDULES` lists their folders.

spec      what a schedule says of itself: its limits, refusals, stream key and cost
course    what those costs depend on
schedule  what a realization asks of one
engine    what every schedule asks of an engine, in Python; `steps` is that for compiled loops
copies    what a weighted ensemble asks of engines and schedules
seasons   the phase of each step, where realizations draw their own
start     the lattice at time 0, with its draws in `start_draws`

Each folder has its `spec`, its `schedule` with the loop, and a `protocol` for what else it asks of
an engine.
"""

import functools
from collections.abc import Iterable
from importlib import import_module

from mpilv.lattice.settings import SCHEDULES
from mpilv.schedules.spec import Spec


@functools.cache
def spec_of(name: str) -> Spec:
    return import_module(f"{__name__}.{name}.spec").SPEC(name)


def specs() -> list[Spec]:
    return list(map(spec_of, SCHEDULES))


def either(some: Iterable[Spec]) -> str:
    """Their names, for a message."""
    return " or ".join(f'"{spec.name}"' for spec in some)
