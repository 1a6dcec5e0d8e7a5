"""Floquet multipliers of one point, and maps of the tongues."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from mpilv.base.errors import InputError
from mpilv.theory.predator_prey import OVERDAMPED
from mpilv.theory.resumable import Unsolved, status_code
from mpilv_analysis._solvers import in_memory

_POINTS_AT_ONCE = 2**20  # A survey holds far more of each than a map keeps.


def analyse(
    model: Mapping[str, Any], guess: Mapping[str, float] | None = None, **survey: Any
) -> xr.Dataset:
    """The Floquet multipliers of an equilibrium or a periodic orbit, stable or not.

    For `forced` with `tracking` 1 that is the equilibrium. Otherwise an orbit is found by shooting.

    Args:
        model: A dict like a job's `[model]`, of the kind "forced" or "seasonal".
        guess: Densities near the orbit at time 0, as `{"predator": 1, "prey": 2}`. By default the
            unforced equilibrium is followed while the forcing is turned up.
        **survey: Keys of a `floquet` survey, which are the perturbation's `wavenumber`, and
            `periods` for an orbit of several periods of the forcing.

    Returns:
        A dataset with these variables.

        - `multipliers`, `multiplier_real` and `multiplier_imag`, over `multiplier`, with the larger
          modulus first; and that modulus as `spectral_radius`.
        - `resonance`, which is 0 if the orbit is stable, 1 if a multiplier is above 1, and 2 if one
          is below −1.
        - `monodromy`, the derivative of `species` at the orbit's end by `other_species` at its
          start.
        - `orbit`, the densities at time 0 over `species`; and `forcing_period`, in the equations'
          units of time.

    Raises:
        InputError: If a key cannot be used.
        MpilvError: If there is no such orbit, or none is found. The message says why.

    Example:
        Forcing at half the natural period makes the equilibrium unstable, with a doubled period.

        >>> from mpilv_analysis import floquet
        >>> found = floquet.analyse({"kind": "forced", "forcing": 0.24, "period_ratio": 0.5})
        >>> print(found.multiplier_real.values.round(3), int(found.resonance))
        [-1.045 -0.258] 2
    """
    result = in_memory.run(in_memory.job_of("floquet", model, survey, initial=guess))
    return result.assign(multipliers=result.multiplier_real + 1j * result.multiplier_imag)


def tongues(
    model: Mapping[str, Any],
    forcing: Sequence[float] | np.ndarray,
    period_ratio: Sequence[float] | np.ndarray,
    wavenumber: float = 0,
) -> xr.Dataset:
    """Map the stability of the equilibrium of `forced` over a grid.

    The values are those of a `floquet` survey of the same grid.

    Args:
        model: A dict like a job's `[model]`, of the kind "forced" and with `tracking` 1.
        forcing: The values of the amplitude κ1.
        period_ratio: The values of n, the forcing's period over the natural one.
        wavenumber: k of the perturbation, which diffusion damps by D k².

    Returns:
        A dataset over `model.forcing` and `model.period_ratio`. `spectral_radius` is the larger
        modulus of the multipliers. `resonance` is 0 where the equilibrium is stable, 1 where a
        multiplier is above 1, and 2 where one is below −1. Both are NaN unless `status` is 1; its
        attribute `flag_meanings` has the reasons.

    Raises:
        InputError: If the model has no equilibrium, or a value cannot be used.

    Example:
        The first tongue opens around n = ½.

        >>> from mpilv_analysis import floquet
        >>> grid = floquet.tongues({"kind": "forced"}, [0.1, 0.24], [0.3, 0.5, 0.7])
        >>> grid.spectral_radius.to_pandas().round(2)
        model.period_ratio   0.3   0.5  0.7
        model.forcing
        0.10                0.68  0.71  0.4
        0.24                0.68  1.05  0.4
    """
    forced = in_memory.checked("floquet", model, wavenumber=wavenumber).model
    if forced.kind != "forced" or forced.tracking != 1:
        raise InputError(
            'only kind = "forced" with tracking = 1 has an equilibrium; '
            "map the orbits of other models with a floquet survey"
        )
    forcings, ratios = _axis("forcing", forcing), _axis("period_ratio", period_ratio)
    rows, parts = np.unique(forcings), []
    for own in np.array_split(rows, min(len(rows), 1 + len(rows) * len(ratios) // _POINTS_AT_ONCE)):
        sweep = {"model.forcing": own, "model.period_ratio": np.unique(ratios)}
        job = in_memory.job_of("floquet", model, {"wavenumber": wavenumber}, sweep=sweep)
        parts.append(in_memory.run(job)[["spectral_radius", "resonance", "status"]])
    grid = xr.concat(parts, "model.forcing").drop_attrs(deep=False).assign_attrs(kind="floquet")
    if (grid["status"] == status_code("overdamped")).any():
        raise Unsolved("overdamped", OVERDAMPED)
    return grid.sel({"model.forcing": forcings, "model.period_ratio": ratios})


def _axis(key: str, values: Sequence[float] | np.ndarray) -> np.ndarray:
    array = np.asarray(values)
    if array.ndim != 1 or not array.size or array.dtype.kind not in "iuf":
        raise InputError(f"{key} must be a list of numbers, not {values!r}")
    return array.astype(float)
