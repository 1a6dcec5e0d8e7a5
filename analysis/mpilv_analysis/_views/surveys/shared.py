"""What the views of surveys have in common."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from mpilv.base.errors import InputError
from mpilv.schema.tables import suggestion
from mpilv_analysis._views import layouts


def table_of(results: xr.Dataset, *names: str) -> xr.Dataset:
    """Some variables, and beside them each point's status in words."""
    words = np.array(results["status"].attrs["flag_meanings"].split(), object)
    status = results["status"].copy(data=words[results["status"].values])
    return results[list(names)].load().assign(status=status)


def columns(*names: str) -> Callable[[xr.Dataset], xr.Dataset]:
    return lambda results: table_of(results, *names)


def require_results(values: xr.DataArray) -> None:
    if not np.isfinite(values.values).any():
        raise InputError("no point has a result; `mpilv info` gives the reasons")


def as_estimate(values: xr.DataArray, name: str) -> xr.Dataset:
    """In the form that the curves and maps of ensembles are drawn from."""
    require_results(values)
    return xr.Dataset({"value": values, "error": values * np.nan}, attrs={"name": name})


def facets(
    figure: Figure,
    table: xr.Dataset,
    name: str,
    dims: Sequence[str],
    size: tuple[float, float] = layouts.SIZE,
) -> layouts.Panels:
    """A panel for each combination of `dims` at which the variable `name` has numbers."""
    return layouts.facets(figure, table.merge(as_estimate(table[name], "result")), dims, size)


def note_marked(figure: Figure, table: xr.Dataset) -> None:
    words, counts = np.unique(table["status"].values.astype(str), return_counts=True)
    marked = [
        f"{count:,} {word.replace('_', ' ')}"
        for word, count in zip(words, counts, strict=True)
        if word not in ("finished", "not_done")
    ]
    if marked:
        layouts.note(figure, f"Points without a full result: {', '.join(marked)}.")


def one_species(table: xr.Dataset, species: str | None) -> str:
    names = [str(name) for name in table["species"].values]
    if species is not None and species not in names:
        raise InputError(f"--species cannot be '{species}'; {suggestion(species, names)}")
    return species or names[0]
