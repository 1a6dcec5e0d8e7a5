"""Mean and median extinction times."""

import xarray as xr

from mpilv.estimates.counting import Rule
from mpilv.estimates.datasets import require_or_weights
from mpilv.estimates.lifetimes import extinction_time_at
from mpilv.estimates.points import over_runs


def extinction_time(
    results: xr.Dataset, *, species: str | None = None, survivors: bool | str = False
) -> xr.Dataset:
    """When `species`, or else the first one, dies out, allowing for runs that ended first.

    There are four answers, labelled by `quantity`:

    - "mean" is the area under the survival curve, which must reach 0.
    - "median" is where the curve passes ½.
    - "restricted_mean" is the area up to the longest run's end, and so a lower bound on the mean.
    - "extrapolated_mean" adds to that an exponential tail, at the rate of the later half of the
      extinctions. It needs 20 extinctions, and a late rate that has stopped falling.

    Runs that another species' loss or `site_limit` ends are left out, so the times are those of
    the runs in which this extinction comes first. Censored runs are taken to share out between the
    outcomes as the late ones did.

    With `[rare]` there is only "extrapolated_mean", whose tail has the rate of the later half of
    the steps. It is withheld, with what to raise, where the weights cannot be believed.

    Args:
        results: Those of `mpilv.open`, or a selection.
        species: The one to follow; by default, the first extinction of any counts.
        survivors: Count an extinction only while all other species, or the named one, live.

    Returns:
        Times in steps, as `value` ± `error` by sweep point and `quantity`. `problem` says why a
        value is missing.

    Example:
        The mean lifetime is 100 and the median 69, but the runs end at time 150.

        >>> import mpilv, mpilv_analysis
        >>> job = {"seed": 1, "realizations": 200, "steps": 150, "lattice": {"shape": [16]},
        ...        "model": {"kind": "rules", "species": ["A"], "rules": ["A -> 0 @ 0.01"]},
        ...        "initial": {"single": "A"}}
        >>> results = mpilv.ensemble(job)
        >>> mpilv_analysis.extinction_time(results)[["value", "error"]].to_pandas().round()
                           value  error
        quantity
        mean                 NaN    NaN
        median              65.0    6.0
        restricted_mean     74.0    4.0
        extrapolated_mean   97.0    9.0
    """
    require_or_weights(results, "extinction_time")

    return over_runs(results, lambda point: extinction_time_at(point, species), Rule(survivors))
