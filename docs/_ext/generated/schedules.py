"""The table of what runs on which schedule, from asking each spec about small jobs."""

import math
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mpilv.job import ExpandedJob
from mpilv.job.serving import serves
from mpilv.models import MODELS
from mpilv.schedules import specs

_POWERS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def _rules(rate: str = "0.5", lattice: Any = (), **model: Any) -> dict[str, Any]:
    model |= {"kind": "rules", "species": ["A"], "rules": [f"0 + A -> A + A @ {rate}"]}
    return {"lattice": dict(lattice), "model": model}


def _cases() -> dict[str, dict[str, Any]]:
    cases = {
        f"`{kind}`": model.EXAMPLE | {"model": {"kind": kind, **model.EXAMPLE.get("model", {})}}
        for kind, model in MODELS.items()
    }
    return cases | {
        "`rules`": _rules(),
        "`n` and `q` in a rate": _rules("q(A)"),
        "`other`": _rules("other(q(A))"),
        "`p`": _rules("p(A)"),
        "A rate of its own on each site": _rules("k", rates={"k": {"mean": 0.2, "disorder": 0.1}}),
        'Walls and `"moore"`': _rules(lattice={"borders": "wall", "neighbours": "moore"}),
        "`radius`": _rules(lattice={"neighbours": {"radius": 2}}),
        "`edges`": _rules(lattice={"shape": [9], "neighbours": {"edges": "edges.npy"}}),
        "`jumps`": _rules(lattice={"jumps": 0.1}),
        '`"all"`': _rules(lattice={"neighbours": "all"}),
        "`offsets` and weights": _rules(lattice={"neighbours": {"offsets": [[1, 0]]}}),
        "`blocked` at `random`": _rules(lattice={"blocked": {"random": 0.2}}),
        "`[rare]`": _rules() | {"rare": {}},
    }


def table() -> Iterator[str]:
    rows = {"": [f"`{spec.name}`" for spec in specs()], "---": ["---"] * len(specs())}
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "edges.npy"), [(k, k + 1) for k in range(8)])
        for name, job in _cases().items():
            point = ExpandedJob(job, folder).point(0)
            rows[name] = ["yes" * serves(spec, [point]) for spec in specs()]
    rows["One lattice on several ranks"] = ["yes" * spec.splits for spec in specs()]
    powers = (str(round(math.log2(spec.most_sites))) for spec in specs())
    rows["Sites, at most"] = [f"2{power.translate(_POWERS)}" for power in powers]
    yield "\n".join(f"| {' | '.join([name, *cells])} |" for name, cells in rows.items())
