"""What `lattice.neighbours` can be: a word, a radius, a list of offsets, or a network."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpilv.lattice.offsets import OFFSET_KEYS, Listed, Radius, parse_listed, parse_radius
from mpilv.maps.keys import EDGE_OPTIONS, fetch_edges
from mpilv.schema.descriptions import Key
from mpilv.schema.fields import Known
from mpilv.schema.tables import KeyProblem, check_keys, checked_values, choice, inside_key
from mpilv.store.inputs import InputArray

_MOST_ENTRIES = 2**32 - 1
NEIGHBOUR_KEYS = {
    **OFFSET_KEYS,
    "edges": Key(
        "a file's name",
        "A network, as a list of undirected pairs of sites, or in a format such as MatrixMarket. "
        "`shape` must be `[sites]`.",
    ),
    "columns": Key(
        "two names, or two positions from 1",
        "The columns of `edges` that hold the sites.",
        "those named like `source` and `target`, or else the first two",
    ),
    "numbered_from": Key(
        "0 or 1", "The number of the first site in `edges`.", "as its format says, or else 0"
    ),
    "renumber": Key(
        "`true` or `false`",
        "For numbers with gaps: those that occur in `edges` become the sites, the least first.",
        "`false`",
    ),
}


@dataclass(frozen=True)
class Network:
    edges: InputArray

    def table(self) -> dict[str, str]:
        return {"edges": self.edges.table()}


Neighbourhood = str | Radius | Listed | Network


def parse_neighbourhood(value: Any, known: Known) -> Neighbourhood:
    shape = known["shape"]
    if not isinstance(value, Mapping):
        return choice(value, ("nearest", "moore", "all"))
    check_keys(value, NEIGHBOUR_KEYS)
    if value.keys() - EDGE_OPTIONS.keys() == {"edges"}:
        return _network(value, shape)
    if value.keys() - {"weight"} == {"radius"}:
        return parse_radius(value, shape)
    if value.keys() - {"weights"} == {"offsets"}:
        return parse_listed(value, shape)
    raise ValueError(
        'takes either { radius = 3 }, { radius = 8, weight = "exp(-r / 2)" }, '
        '{ offsets = [[1, 0], [0, 1]], weights = [3, 1] } or { edges = "network.csv" }'
    )


def _network(table: Mapping[str, Any], shape: tuple[int, ...]) -> Neighbourhood:
    options = checked_values(table, EDGE_OPTIONS)
    if options.get("renumber") and "numbered_from" in options:
        raise KeyProblem("numbered_from", "cannot stand beside renumber; keep one of them")
    with inside_key("edges"):
        if len(shape) > 1:
            raise ValueError(f"needs lattice.shape to be [the number of sites], not {list(shape)}")
        edges = fetch_edges(table["edges"], shape[0], **options)
        if shape[0] + 1 + 2 * edges.shape[0] > _MOST_ENTRIES:
            limit = f"less than {_MOST_ENTRIES}"
            raise ValueError(f"must have sites and twice its edges add up to {limit}")
    return Network(edges)


@functools.lru_cache(maxsize=1)
def adjacency(network: Network, sites: int) -> np.ndarray:
    """One array: the neighbours of site i lie from `array[i]` up to `array[i + 1]`, in order."""
    count = network.edges.shape[0]
    keys, degrees = np.empty((2, count), np.uint64), np.zeros(sites + 1, np.int64)
    for first, pairs in network.edges.blocks():
        low, high = pairs.astype(np.uint64).T
        keys[:, first : first + len(pairs)] = low << 32 | high, high << 32 | low
        np.add.at(degrees, pairs.ravel().astype(np.int64) + 1, 1)
    keys.ravel().sort()
    array = np.empty(sites + 1 + 2 * count, np.uint32)
    array[: sites + 1], array[sites + 1 :] = sites + 1 + np.cumsum(degrees), keys.ravel()
    return array
