"""Species that a start asks for, and of which it has none."""

import math
from collections.abc import Iterator

import numpy as np

from mpilv.base.rows import blocks, rows_per_block
from mpilv.lattice.habitats import Habitats
from mpilv.lattice.settings import Lattice
from mpilv.models.initial import Initial, Mixture, individuals
from mpilv.models.model import Model

# The first corner of a box, and its sides.
_Box = tuple[tuple[int, ...], tuple[int, ...]]


def unplaced_species(initial: Initial, model: Model, lattice: Lattice) -> Iterator[str]:
    """A warning for each."""
    if initial.file:
        if lattice.blocked and initial.file.nonzero and not _has_any_on_open(initial, lattice):
            yield "initial.file places nobody, since all that it holds is on blocked sites"
        return
    parts: list[tuple[Mixture, _Box]] = [(initial, ((0,) * len(lattice.shape), lattice.shape))]
    parts += [(patch, (patch.corner(lattice.shape), patch.size)) for patch in initial.patches]
    for name in model.species_names:
        asking = [(mixture, box) for mixture, box in parts if mixture.densities[name]]
        if not asking or name == initial.single:
            continue
        if not any(_places(name, mixture, box, model, lattice) for mixture, box in asking):
            why = "no open site has a density of it"
            if not model.exclusive:
                why = "its density × the open sites that have it is rounded down to 0"
            yield f"initial places no {name}, since {why}"


def _has_any_on_open(initial: Initial, lattice: Lattice) -> bool:
    assert initial.file
    held = initial.file.blocks()
    return any(rows[~lattice.blocked_rows(k, k + len(rows))].any() for k, rows in held)


def _places(name: str, mixture: Mixture, box: _Box, model: Model, lattice: Lattice) -> bool:
    """Whether it may place one. The first rows of a large map usually tell."""
    by_class = mixture.by_class.get(name)
    densities = list(by_class.values()) if by_class else [mixture.densities[name]]
    return any(
        density * sites > 0 if model.exclusive else individuals(density, sites)
        for counted in _open_sites_so_far(lattice, model.landscape if by_class else None, box)
        for density, sites in zip(densities, counted, strict=True)
    )


def _open_sites_so_far(
    lattice: Lattice, habitats: Habitats | None, box: _Box
) -> Iterator[list[int]]:
    """In the box, after each block of rows; by class, if `habitats` are given."""
    (top, *corner), (rows, *sides) = box
    if not habitats and (not lattice.blocked or box[1] == lattice.shape):
        yield [min(math.prod(box[1]), lattice.open_sites)]
        return
    across = [slice(at, at + side) for at, side in zip(corner, sides, strict=True)]
    counted = np.zeros(len(habitats.class_names) if habitats else 1, np.int64)
    for first, end in blocks(top, top + rows, rows_per_block(lattice.shape)):
        is_open = ~lattice.blocked_rows(first, end)[:, *across]
        if habitats:
            classes = habitats.class_rows(lattice.shape, first, end)[:, *across]
            counted += np.bincount(classes[is_open], minlength=len(counted))
        else:
            counted += np.count_nonzero(is_open)
        yield counted.tolist()
