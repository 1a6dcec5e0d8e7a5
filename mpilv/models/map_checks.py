"""Whether a model's maps have the shape of a lattice, and a value on each of its open sites."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mpilv.base.rows import blocks, rows_per_block
from mpilv.lattice.habitats import Shape
from mpilv.lattice.settings import check_shape
from mpilv.maps.keys import quoted_values
from mpilv.models.model import Model
from mpilv.schema.tables import KeyProblem
from mpilv.store.inputs import InputArray

_BLOCK_THEM = "as lattice.blocked = { file = …, values = [] } does"


def check_maps(model: Model, shape: Shape, blocked: InputArray | None) -> None:
    """Raise KeyProblem, with a full key. `blocked` has the lattice's shape."""
    habitats = model.landscape
    check_shape("model.habitats", habitats.file, shape)
    if habitats.file and habitats.classes and habitats.file.largest == len(habitats.classes):
        _check_classes(habitats.file, blocked)

    def gaps(values: InputArray, habitat: int | None, first: int, end: int) -> np.ndarray:
        found = np.isnan(values.rows(first, end)) & _open(blocked, first, end)
        return (
            found
            if habitat is None
            else found & (habitats.class_rows(shape, first, end) == habitat)
        )

    rates = model.keyed_rates().items()
    maps = [(key, habitat, form.values) for key, rate in rates for habitat, form in rate.maps()]
    for key, habitat, values in (*maps, *((key, None, each) for key, each in model.field_maps())):
        check_shape(key, values, shape)
        if values.has_gaps and (site := _first(shape, partial(gaps, values, habitat))):
            fault = f"names {values.name}, which has no data at {site}"
            raise KeyProblem(key, f"{fault}; fill such sites in, or block them, {_BLOCK_THEM}")


def _check_classes(classes: InputArray, blocked: InputArray | None) -> None:
    """The largest number in `classes` is that of the sites that have no class."""

    def unnamed(first: int, end: int) -> np.ndarray:
        return (classes.rows(first, end) == classes.largest) & _open(blocked, first, end)

    if not (site := _first(classes.shape, unnamed)):
        return
    fault = f"has no data at {site}, so no class; block such sites, {_BLOCK_THEM}"
    if values := quoted_values(classes, unnamed):
        fix = "add each to a class, or to the values of lattice.blocked"
        fault = f"has {values} that no class names, first at {site}; {fix}"
    raise KeyProblem("model.habitats", fault)


def _open(blocked: InputArray | None, first: int, end: int) -> np.ndarray | bool:
    return blocked.rows(first, end) == 0 if blocked else True


def _first(shape: Shape, marks: Callable[[int, int], np.ndarray]) -> list[int] | None:
    """The first site that `marks(first, end)` marks among any rows."""
    for first, end in blocks(0, shape[0], rows_per_block(shape)):
        if (marked := marks(first, end)).any():
            row, *others = map(int, np.unravel_index(marked.argmax(), marked.shape))
            return [first + row, *others]
    return None
