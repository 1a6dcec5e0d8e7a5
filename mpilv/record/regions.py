"""Counts by region: habitats, the outside, the centres of each, and the user's masks."""

import numpy as np

from mpilv.base.tasks import Variable
from mpilv.record.areas import AreaCounts, mask_runs, region_mask, region_names
from mpilv.record.observable import RecordContext, text_labels
from mpilv.record.times import Summable


class Regions(AreaCounts):
    KEY, NAME = "regions", "region"
    DESCRIPTION = (
        "Counts in habitats, their centres, and masks. The regions are `habitat`, `outside`, "
        "`habitat_centre` and `outside_centre`, or else each named class; and each of `masks`. "
        "A centre is the middle of a block, a tenth of the lattice's side wide."
    )
    VARIABLES = {
        "region_counts": Variable(
            ("region_time", "region", "species"), "int64", "individuals in each region"
        )
    }
    EXTENTS = {"region_sites": Variable(("region",), "int64", "sites in each region")}

    def __init__(self, context: RecordContext, settings: Summable) -> None:
        super().__init__(context, settings)
        self.names = region_names(context)
        self.areas = len(self.names)
        if not self.names:
            raise ValueError(
                'needs habitats, or masks such as record.masks = { lake = "lake.npy" }'
            )

    def coords(self) -> dict[str, np.ndarray]:
        return {"region": text_labels(self.names)}

    def runs(self, first: int, end: int) -> np.ndarray:
        masks = (region_mask(self.context, name, first, end) for name in self.names)
        return np.concatenate([mask_runs(mask, label) for label, mask in enumerate(masks)])
