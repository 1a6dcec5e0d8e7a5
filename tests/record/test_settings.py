"""The forms that `[record]` takes, and what it refuses."""

import numpy as np
import pytest

from mpilv.base.errors import InputError
from tests.ensembles import simulate

CYCLIC = {"kind": "cyclic"}


@pytest.mark.parametrize(
    ("key", "setting", "axis", "times"),
    [
        ("regions", True, "region_time", list(range(11))),
        ("regions", 4, "region_time", [0, 4, 8, 10]),
        ("regions", [7, 3, 3], "region_time", [3, 7]),
        ("profile", {"from": 8}, "profile_time", [8, 9, 10]),
        ("profile", {"to": 5, "every": 2}, "profile_time", [0, 2, 4]),
        ("correlations", True, "pair_time", [10]),
        ("snapshots", True, "snapshot_time", [10]),
        ("snapshots", 5, "snapshot_time", [0, 5, 10]),
        ("two_time", {"references": 8}, "overlap_time", [8, 9, 10]),
        ("every", 3, "time", [0, 3, 6, 9, 10]),
    ],
)
def test_times(key, setting, axis, times):
    assert simulate((8, 8), 10, CYCLIC, record={key: setting})[axis].values.tolist() == times


def test_snapshots_are_of_chosen_realizations_only():
    first = simulate((8, 8), 2, CYCLIC, 5, record={"snapshots": True})
    assert first.snapshot_realization.values.tolist() == [0]
    chosen = simulate((8, 8), 2, CYCLIC, 5, record={"snapshots": {"realizations": [4, 1]}})
    assert chosen.snapshot_realization.values.tolist() == [1, 4]
    counted = chosen.final_counts.sel(realization=[1, 4], species="1")
    np.testing.assert_array_equal((chosen.snapshots[:, 0] == 1).sum(["x", "y"]), counted)


@pytest.mark.parametrize(
    ("model", "record", "message"),
    [
        (CYCLIC, {"region": True}, "record.region is not a known key; did you mean 'regions'"),
        (CYCLIC, {"regions": {"at": 3, "every": 2}}, "regions.at cannot stand beside every"),
        (CYCLIC, {"regions": {"from": 3, "to": 2}}, r"regions.to must be at least from \(3\)"),
        (CYCLIC, {"regions": [50]}, "record.regions has no time within the run"),
        (CYCLIC, {"regions": 0}, "record.regions.every must be at least 1"),
        (CYCLIC, {"two_time": {"references": 50}}, "record.two_time has no time within the run"),
        (CYCLIC, {"efficacy": True}, 'record.efficacy needs model.kind = "traits"'),
        (CYCLIC, {"correlations": {"regions": "habitats"}}, "did you mean 'habitat'"),
        (CYCLIC, {"correlations": {"regions": {}}}, "regions must be a name or a list of names"),
        (CYCLIC, {"correlations": {"directions": "z"}}, "direction z, which the lattice lacks"),
        (CYCLIC, {"snapshots": {"realizations": 3}}, "none of which the job runs"),
        (CYCLIC, {"masks": {"habitat": np.ones((8, 8))}}, "name of a built-in region"),
        (CYCLIC, {"masks": {"lake": np.ones((8, 7))}}, r"masks.lake .* shape \[8, 7\]"),
        ({"kind": "seasonal"}, {"regions": True}, "record.regions needs habitats, or masks"),
        (CYCLIC | {"habitats": "none"}, {"profile": True}, "record.profile needs model.habitats"),
        # Two habitats would meet across the periodic border, and so would two outside blocks.
        (CYCLIC | {"habitats": {"checkerboard": 3}}, {"profile": True}, "an even number"),
    ],
)
def test_refusals(model, record, message):
    with pytest.raises(InputError, match=message):
        simulate((8, 8), 10, model, record=record)
