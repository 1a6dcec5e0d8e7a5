"""How strong a shared pick may be at each step, so that the lanes of a bundle stay independent.

Lanes that take the same picks are correlated, the more so the more alike they are and the more
surely a pick changes them. They are most alike after an ordered start, and may be again after a
season has swept the lattice. So lanes take a smaller share of the picks then.
"""

import numpy as np

from mpilv.lattice.settings import Lattice
from mpilv.models.initial import Initial
from mpilv.models.model import Model
from mpilv.schedules.engine import Engine

# These are part of every bundled trajectory. A limit is the greatest chance that one shared pick
# changes a lane. It holds until an age, in units of the time that the fastest change takes.
_LIMITS, _AGES = (1 / 16, 1 / 8, 1 / 4, 1), (2, 6, 16)
_WHEN_MIXED = 4
# On a chain or a narrow strip, a pick often undoes what the last one there did, in all lanes.
_NARROW_SIDE, _WHEN_NARROW = 4, 1 / 3
# Where lanes cannot be translated, each meets the same picks at a hub, and at a seed or a front.
_IN_PLACE, _IN_PLACE_FROM_A_PATTERN = (
    (1 / 32, 1 / 16, 1 / 8, 1 / 4),
    (1 / 256, 1 / 128, 1 / 64, 1 / 32),
)


class Thinning:
    def __init__(self, engine: Engine, translated: bool) -> None:
        model, initial, self.calendar = engine.model, engine.initial, engine.calendar
        factor = _WHEN_MIXED if model.STAYS_MIXED and _is_mixed(model, initial) else 1
        most = min(model.shared_chance, _WHEN_NARROW if _is_narrow(engine.lattice) else 1)
        self.limits = [min(limit * factor, most) for limit in _LIMITS]
        if not translated:
            self.limits = list(_IN_PLACE_FROM_A_PATTERN if initial.is_patterned else _IN_PLACE)

    def levels(self, times: np.ndarray, rate: float) -> np.ndarray:
        """Which of `limits` holds in the steps that start at those times."""
        return np.searchsorted(_AGES, self.calendar.steps_in_phase(times) * rate, "right")


def _is_mixed(model: Model, initial: Initial) -> bool:
    """Whether the lanes' starts differ on most sites, and no cull evens them out."""
    if initial.is_patterned or model.culls:
        return False
    densities = list(initial.densities.values())
    return not model.exclusive or max(1 - sum(densities), *densities) <= 0.5


def _is_narrow(lattice: Lattice) -> bool:
    return not lattice.well_mixed and sorted([1, *lattice.shape])[-2] <= _NARROW_SIDE
