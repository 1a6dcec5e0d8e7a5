"""How alike the lanes of a bundle are, in cases where the order of picks decides much."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import stats

import mpilv
from benchmarks.timing import Table, print_table
from tests.ensembles import with_files

BUNDLES, LANES = 600, 32


def _case(
    model: Table, initial: Table, steps: int = 40, shape: tuple[int, ...] = (16, 16)
) -> Table:
    lattice = {"shape": list(shape), "schedule": "bundled"}
    return {"seed": 1, "steps": steps, "lattice": lattice, "model": model, "initial": initial}


def _rules(*lines: str, species: str = "A", **keys: Table) -> Table:
    return {"kind": "rules", "species": list(species), "rules": list(lines), **keys}


_CONTACT = _rules("A + 0 -> A + A @ 2", "A -> 0 @ 1")
_VOTER = _rules("A + B -> B + B @ 1", "B + A -> A + A @ 1", species="AB")
_PULSE = {"rates": {"fill": [[10, 2], [10, 0]], "drain": [[10, 0], [10, 1]]}}
_SEASONS = {"low": 1, "high": 10, "period": 20}
_RING = np.array([(site, (site + k) % 100) for site in range(100) for k in (1, 2)])
_STAR = np.array([(site // 20, site) for site in range(1, 100)])
_HUNT = _rules(
    "B + 0 -> B + B @ 1", "A + B -> A + A @ 3 / (1 + other(n(B)))", "A -> 0 @ 0.3", species="AB"
)


def glauber(temperature: float) -> Table:
    flip = "{0} -> {1} @ 1 / (1 + exp(2 * (n({0}) - n({1})) / {2}))"
    return _rules(*(flip.format(*pair, temperature) for pair in ("UD", "DU")), species="UD")


def _on_network(edges: np.ndarray, case: Table) -> Table:
    return case | {"lattice": case["lattice"] | {"shape": [100], "neighbours": {"edges": edges}}}


CASES = {
    "A → 0, full": _case(_rules("A -> 0 @ 1"), {"A": 1}, 6),
    "A + A → 0, full": _case(_rules("A + A -> 0 + 0 @ 1"), {"A": 1}, 10),
    "A rare death beside fast hops": _case(
        _rules("A -> 0 @ 0.0005", "A + 0 -> 0 + A @ 1"), {"A": 1}
    ),
    "Pairs land and leave singly": _case(_rules("0 + 0 -> A + A @ 1", "A -> 0 @ 1"), {"A": 0}),
    "A → B → C → A, all A": _case(
        _rules("A -> B @ 1", "B -> C @ 1", "C -> A @ 1", species="ABC"), {"A": 1}
    ),
    "Seasons fill and drain": _case(_rules("0 -> A @ fill", "A -> 0 @ drain", **_PULSE), {}),
    "Contact process, full": _case(_CONTACT, {"A": 1}, 12),
    "Contact process, one seed": _case(_CONTACT, {"single": "A"}, 12),
    "A front from one seed, 1D": _case(_rules("A + 0 -> A + A @ 1"), {"single": "A"}, 60, (100,)),
    "Voter model, to consensus": _case(_VOTER, {"A": 0.5, "B": 0.5}, 10**5, (6, 6))
    | {"stop": "any", "record": {"every": 0}},
    "Contact process between walls, one seed": _case(_CONTACT, {"single": "A"}, 12)
    | {"lattice": {"shape": [9, 9], "borders": "wall", "schedule": "bundled"}},
    "Contact process on hubs, full": _on_network(_STAR, _case(_CONTACT, {"A": 1}, 8)),
    "A front from one seed on a network": _on_network(
        _RING, _case(_rules("A + 0 -> A + A @ 1"), {"single": "A"}, 30)
    ),
    "Glauber's rule, T = 2.3, all up": _case(glauber(2.3), {"U": 1, "D": 0}, 100),
    "Glauber's rule, T = 5, all up": _case(glauber(5), {"U": 1, "D": 0}, 100),
    "Contact process by `q`, full": _case(_rules("0 -> A @ 2 * q(A)", "A -> 0 @ 1"), {"A": 1}),
    "Group defence by `other`": _case(_HUNT, {"A": 0.2, "B": 0.5}),
    "`cyclic`": _case({"kind": "cyclic"}, {}),
    "`cyclic`, β = 1": _case({"kind": "cyclic", "predation": 1}, {}),
    "`cyclic`, (6,4) with escape": _case(
        {"kind": "cyclic", "species": 6, "reach": 4, "escape": 0.5}, {}
    ),
    "`cyclic`, two species": _case({"kind": "cyclic", "species": 2}, {}),
    "`cyclic`, one seed": _case({"kind": "cyclic"}, {"single": "1"}, 20),
    "`cyclic`, 1D": _case({"kind": "cyclic"}, {}, shape=(128,)),
    "`exclusion`": _case({"kind": "exclusion"}, {}),
    "`seasonal`": _case({"kind": "seasonal", "capacity": _SEASONS}, {}),
    "`seasonal`, σ = μ = λ = 0.9": _case(
        {"kind": "seasonal", "birth": 0.9, "death": 0.9, "predation": 0.9, "capacity": _SEASONS}, {}
    ),
    "`seasonal`, prey alone": _case(
        {"kind": "seasonal", "birth": 0.5, "capacity": _SEASONS},
        {"predator": 0, "prey": 1},
        shape=(8, 8),
    ),
    "`seasonal`, prey alone, culled": _case(
        {"kind": "seasonal", "birth": 0.5, "capacity": _SEASONS, "excess": "cull"},
        {"predator": 0, "prey": 1},
        shape=(8, 8),
    ),
    "`seasonal`, 60 prey on a site": _case(
        {"kind": "seasonal", "birth": 0.01, "death": 0.01, "predation": 0.05, "capacity": 200},
        {"predator": 3, "prey": 60},
        2,
        (6, 6),
    ),
}


def by_bundle(job: Table, bundles: int) -> np.ndarray:
    """By bundle, lane, time and quantity: the species' counts and their sum, or the end time."""
    with tempfile.TemporaryDirectory() as folder:
        job = with_files(job, Path(folder))
        path = mpilv.run(job | {"realizations": bundles * LANES}, Path(folder, "o.h5"), quiet=True)
        with mpilv.open(path) as results:
            if "counts" not in results:
                return results.end_time.values.reshape(bundles, LANES, 1, 1)
            counts = results.counts.values
    counts = np.concatenate([counts, counts.sum(axis=-1, keepdims=True)], axis=-1)
    return counts.reshape(bundles, LANES, *counts.shape[1:])


def variance_ratio(values: np.ndarray) -> np.ndarray:
    """Of a bundle's mean, over that of as many independent runs."""
    return values.mean(axis=1).var(axis=0, ddof=1) * LANES / values.var(axis=(0, 1), ddof=1)


def coverage(values: np.ndarray) -> np.ndarray:
    """How often Student's 95 % interval from one bundle holds the mean of all."""
    half = stats.t.ppf(0.975, LANES - 1) * stats.sem(values, axis=1)
    return (abs(values.mean(axis=1) - values.mean(axis=(0, 1))) <= half).mean(axis=0)


def _varying(values: np.ndarray) -> np.ndarray:
    """The times at which a quantity is not nearly always the same."""
    return values[..., (values != np.median(values, axis=(0, 1))).mean(axis=(0, 1)) > 0.4]


def _rows() -> Iterator[list[str]]:
    for name, job in CASES.items():
        quantities = map(_varying, np.moveaxis(by_bundle(job, BUNDLES), -1, 0))
        worst = max((q for q in quantities if q.size), key=lambda q: variance_ratio(q).mean())
        # The same runs, regrouped so that each group's come from different bundles.
        apart = worst.swapaxes(0, 1).reshape(worst.shape)
        ratios = [
            f"{ratio:.2f}" for ratio in (variance_ratio(worst)[0], variance_ratio(worst).mean())
        ]
        yield [name, *ratios, *(f"{coverage(each).mean():.1%}" for each in (worst, apart))]


if __name__ == "__main__":
    header = ["Case", "Variance ratio at first", "On average", "Coverage", "Of independent runs"]
    print_table(f"The most correlated count, over {BUNDLES} bundles", header, _rows())
