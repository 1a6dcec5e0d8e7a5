"""Counts by region: habitats, the outside, the centres of each, and the user's masks."""

import numpy as np

from mpilv.base.tasks import Constant, Variable
from mpilv.record.areas import AreaMeter, mask_runs, region_mask, region_names
from mpilv.record.meter import Scene, text_labels


class Regions(AreaMeter):
    KEY, NAME = "regions", "region"
    VARIABLES = {  # noqa: RUF012
        "region_counts": Variable(
            ("region_time", "region", "species"), "int64", "individuals in each region"
        )
    }

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.names = region_names(scene)
        self.areas = len(self.names)
        if not self.names:
            raise ValueError(
                'needs habitats, or masks such as record.masks = { lake = "lake.npy" }'
            )

    def coords(self) -> dict[str, np.ndarray]:
        return {"region": text_labels(self.names)}

    def constants(self) -> dict[str, Constant]:
        return {"region_sites": Constant(("region",), self.area_sites(), "sites in each region")}

    def runs(self, first: int, end: int) -> np.ndarray:
        masks = (region_mask(self.scene, name, first, end) for name in self.names)
        return np.concatenate([mask_runs(mask, label) for label, mask in enumerate(masks)])
