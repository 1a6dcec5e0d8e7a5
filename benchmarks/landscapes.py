"""What each key of a landscape costs, as a share of the torus's picks per second."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.timing import (
    Table,
    compile_for,
    figure,
    in_turn,
    job,
    markdown,
    median_ratio,
    on_lattice,
    simulated,
    whole_run,
)

SIDE = 256
RULES = ["A + B -> A + A @ 0.7", "B + 0 -> B + B @ birth", "A -> 0 @ 0.1", "* + * -> swap @ 0.2"]
MODELS = {
    "`rules`": job(SIDE, 1000, kind="rules", species=["A", "B"], rules=RULES, rates={"birth": 0.5}),
    "`seasonal`": job(SIDE, 150, kind="seasonal", capacity=5, predation=0.1),
    # Slow births, since prey on a site that no predator reaches would soon pass its limit.
    "`traits`": job(SIDE, 25, kind="traits", mutation=0.1, birth=0.2, death=0.2),
}
MODELS["`rules`, bundled"] = on_lattice(MODELS["`rules`"], schedule="bundled")
MODELS["`rules`, bundled"] |= {"steps": 250, "realizations": 32}


def changes_in(folder: Path) -> dict[str, Table]:
    """By name, the keys to set. Those of a model apply only to the model that has them."""
    random, sites = np.random.default_rng(1), SIDE**2
    np.save(rock := folder / "rock.npy", random.random((SIDE, SIDE)) < 0.05)
    np.save(cover := folder / "cover.npy", random.integers(0, 3, (SIDE, SIDE)))
    np.save(edges := folder / "edges.npy", _random_edges(sites, 4 * sites))
    return {
        "walls": {"lattice.borders": "wall"},
        "5% blocked": {"lattice.blocked": str(rock)},
        "Moore": {"lattice.neighbours": "moore"},
        "3 classes": {
            "model.habitats": {"file": str(cover), "classes": {"a": 0, "b": 1, "c": 2}},
            "model.rates": {"birth": {"a": 0.4, "b": 0.5, "c": 0.6}},
            "model.capacity": {"a": 4, "b": 5, "c": 6},
        },
        "radius 3": {"lattice.neighbours": {"radius": 3}},
        "1% jumps": {"lattice.jumps": 0.01},
        "network, degree 8": {
            "lattice.shape": [sites],
            "lattice.neighbours": {"edges": str(edges)},
        },
        "disorder": {"model.rates": {"birth": {"mean": 0.4, "disorder": 0.1}}},
    }


def changed(table: Table, changes: Table) -> Table | None:
    """None if they do not apply to its model and schedule."""
    sections, applies = {name: dict(table[name]) for name in ("lattice", "model")}, False
    for dotted, value in changes.items():
        section, key = dotted.split(".")
        if section == "lattice" or key in table["model"] or key == "habitats":
            sections[section][key], applies = value, applies or key != "habitats"
    if table["lattice"]["schedule"] == "bundled" and "'disorder'" in str(changes):
        return None
    return table | sections if applies else None


def _random_edges(sites: int, count: int) -> np.ndarray:
    one, ahead = np.random.default_rng(2).integers([[0], [1]], sites, (2, count))
    return np.stack([one, (one + ahead) % sites], axis=1)


def _column(table: Table, all_changes: dict[str, Table], rounds: int) -> list[str]:
    tables = {name: own for name, keys in all_changes.items() if (own := changed(table, keys))}
    for each in (table, *tables.values()):
        compile_for(each)
    runs = in_turn(rounds, *(partial(simulated, each) for each in (table, *tables.values())))
    torus, *others = ([run.rate for run in each] for each in runs)
    found = {n: f"{median_ratio(each, torus):.2f}" for n, each in zip(tables, others, strict=True)}
    return [found.get(name, "") for name in all_changes]


def _seconds_to_load_a_network(folder: Path, sites: int = 10**6, edges: int = 10**7) -> float:
    """From a text file to the results of one step."""
    with (path := folder / "network.csv").open("w") as file:
        for part in np.split(_random_edges(sites, edges), 100):
            file.write("%d,%d\n" * len(part) % tuple(part.ravel().tolist()))
    lattice = {"shape": [sites], "neighbours": {"edges": str(path)}}
    return whole_run(MODELS["`rules`"] | {"steps": 1, "lattice": lattice})


def shares(rounds: int) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        changes = changes_in(Path(folder))
        columns = [_column(table, changes, rounds) for table in MODELS.values()]
        yield from markdown([f"L = {SIDE}", *MODELS], zip(changes, *columns, strict=True))
        seconds = _seconds_to_load_a_network(Path(folder))
    yield ""
    yield f"A network of 10⁶ sites and 10⁷ edges loads from text in {figure(seconds)} s."
