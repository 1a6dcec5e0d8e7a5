"""Finding a view by its name, and making its table and figure from a user's options."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from mpilv.base.errors import InputError
from mpilv.base.schema import suggestion
from mpilv_analysis._estimators.points import require, sweep_axes
from mpilv_analysis._views import ensembles, layouts, style
from mpilv_analysis._views.view import View, option_names, options_for


def views_for(results: xr.Dataset) -> list[View]:
    kind = results.attrs.get("kind", "ensemble")
    if kind == "ensemble":
        return list(ensembles.VIEWS)
    from mpilv_analysis._surveys.views import VIEWS

    return [view for view in VIEWS if kind in view.kinds]


def find(results: xr.Dataset, name: str) -> View:
    views = {view.name: view for view in views_for(results)}
    word = name.strip().lower().replace("_", "-")
    word = {"density": "densities", "snapshot": "snapshots"}.get(word, word)
    if word not in views:
        kind = results.attrs.get("kind", "ensemble")
        raise InputError(f"'{name}' is not a view of {kind} results; {suggestion(word, views)}")
    return views[word]


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def unfinished(results: xr.Dataset) -> str:
    """A sentence on how much is missing, or nothing."""
    done, tasks = results.attrs.get("tasks_done", 0), results.attrs.get("tasks", 0)
    return f"Only {done} of {tasks} tasks are finished." if done < tasks else ""


@dataclass
class Shown:
    """A view's table, with what is needed to draw it."""

    view: View
    results: xr.Dataset
    table: xr.Dataset
    options: Mapping[str, Any]

    @classmethod
    def of(
        cls, view: View, results: xr.Dataset, options: Mapping[str, Any], at: Sequence[str] = ()
    ) -> "Shown":
        """`at` holds KEY=VALUE, for sweep axes and for the table's own dimensions."""
        known = option_names(view.table) + option_names(view.draw)
        for option in options:
            if option not in known:
                takes = ", ".join(dict.fromkeys(map(flag, [*known, "at"])))
                raise InputError(f"{view.name} does not take {flag(option)}; it takes {takes}")
        require(results, *view.needs)
        if not (results["status"] > 0).any():
            raise InputError("no task is finished yet")
        chosen = dict(map(_key_and_value, at))
        before = [*sweep_axes(results), *({"realization", "z"} & set(results.dims))]
        axes = {key: axis for key in chosen if (axis := _axis(key, before))}
        results = _select(results, {axis: chosen[key] for key, axis in axes.items()})
        table = view.table(results, **options_for(view.table, options))
        for key in chosen.keys() - axes.keys():
            if key not in table.dims:
                dims = [str(dim) for dim in dict.fromkeys([*before, *table.dims])]
                raise InputError(f"--at cannot choose '{key}'; {suggestion(key, dims)}")
            table = _select(table, {key: chosen[key]}, keep=True)
        fixed = {axis: results[axis].item() for axis in axes.values()}
        return cls(view, results, table.assign_coords(fixed), options)

    @contextlib.contextmanager
    def figure(self) -> Iterator[Figure]:
        """The figure, to be saved within the block, where the style holds."""
        with style.styled():
            figure = Figure()
            draw = self.view.draw
            draw(figure, self.table, self.results, **options_for(draw, self.options))
            fixed = {n: c.item() for n, c in self.results.coords.items() if c.ndim == 0}
            named = {k: v for k, v in self.options.items() if k in ("region", "species", "method")}
            if (fixed or named) and not figure.get_suptitle():
                figure.suptitle(style.title(fixed | named))
            if small_print := f"{_runs_used(self.table)} {unfinished(self.results)}".strip():
                layouts.note(figure, small_print)
            yield figure


def _runs_used(table: xr.Dataset) -> str:
    if "runs" not in table:
        return ""
    runs = table["runs"].values[table["value"].notnull().values]
    fewest, most = runs.min(), runs.max()
    if most == 1:
        return "One run, so there is no error to show."
    return f"Standard errors over {most if fewest == most else f'{fewest} to {most}'} runs."


def _key_and_value(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--at takes KEY=VALUE, such as model.predation=0.1, not '{text}'")
    return key.strip(), value.strip()


def _axis(key: str, axes: list[str]) -> str | None:
    """The axis that `key` names, in full or by its ending."""
    matches = [axis for axis in axes if axis == key] or [a for a in axes if a.endswith(f".{key}")]
    return matches[0] if len(matches) == 1 else None


def _select(data: xr.Dataset, chosen: Mapping[str, str], keep: bool = False) -> xr.Dataset:
    for dim, text in chosen.items():
        known = data[dim].values.tolist()
        place = next((n for n, label in enumerate(known) if _same(label, text)), None)
        if place is None:
            listed = ", ".join(map(str, known[:20])) + ", …" * (len(known) > 20)
            raise InputError(f"{dim} has no value {text}; it has {listed}")
        data = data.isel({dim: [place] if keep else place})
    return data


def _same(label: Any, text: str) -> bool:
    if isinstance(label, str):
        return label.replace(" ", "") == text.replace(" ", "")
    try:
        return math.isclose(label, float(text), rel_tol=1e-9)
    except ValueError:
        return False
