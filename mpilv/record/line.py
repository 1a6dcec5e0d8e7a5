"""The individuals at each position along the first axis, where a front shows as a step."""

from collections.abc import Iterator

import numpy as np

from mpilv.base.tasks import Variable
from mpilv.lattice.domain import Domain
from mpilv.record.observable import Observable, RecordContext, Sample
from mpilv.record.times import Summable


class Line(Observable):
    KEY = NAME = "line"
    DESCRIPTION = "Counts at each position along the first axis."
    INSTANT = True
    VARIABLES = {
        "line_counts": Variable(
            ("line_time", "line_position", "species"),
            "int64",
            "individuals at each position along the first axis",
        )
    }
    EXTENTS = {"line_sites": Variable(("line_position",), "int64", "open sites at each position")}

    def __init__(self, context: RecordContext, settings: Summable) -> None:
        super().__init__(context, settings)
        self.refuse_well_mixed()
        self.refuse_network()

    def coords(self) -> dict[str, np.ndarray]:
        return {"line_position": np.arange(self.shape[0])}

    def extents(self) -> list[np.ndarray]:
        domain = Domain.whole(self.context.lattice)
        sites = np.full(self.shape[0], domain.row_sites)
        for first, end in domain.blocks() if domain.lattice.blocked else ():
            blocked = domain.lattice.blocked_rows(first, end)
            sites[first:end] -= blocked.reshape(end - first, -1).sum(axis=1)
        return [sites]

    def measure(self, sample: Sample) -> Iterator[None]:
        view, sums = sample.view, np.zeros((self.shape[0], self.species), np.int64)

        def work() -> Iterator[None]:
            for first, end in view.domain.blocks():
                planes = self.planes(view.rows(first, end)).reshape(self.species, end - first, -1)
                sums[first:end] = planes.sum(axis=2, dtype=np.int64).T
                yield

        yield from view.domain.team.in_slices(work())
        self.put(sample, "line_counts", view.domain.team.allreduce(sums))
