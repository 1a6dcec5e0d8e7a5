"""Finding a view by its name, and making its table and figure from a user's options."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from mpilv.base.errors import InputError
from mpilv.estimates.counting import ENDED, in_words
from mpilv.estimates.datasets import require, sweep_axes
from mpilv.estimates.jobs import job_axes
from mpilv.schema.tables import suggestion
from mpilv_analysis._estimators.differences import difference
from mpilv_analysis._estimators.sweeps import axis_named, axis_suggestion
from mpilv_analysis._views import captions, ensembles, fonts, layouts, legends, style, surveys
from mpilv_analysis._views.estimates import draw_differences
from mpilv_analysis._views.selection import labels_by_key, place_of, select
from mpilv_analysis._views.surveys.shared import note_marked
from mpilv_analysis._views.view import View, options_for

_ALIASES = {"density": "densities", "snapshot": "snapshots"}
_ALIASES |= {"clusters": "cluster-sizes", "spread": "spreading", "bonds": "interface-density"}
# What people call a view, for suggestions only.
_WORDS = {"count": "densities", "movie": "snapshots", "phase": "orbit", "lattice": "snapshots"}
_WORDS |= {"map": "landscape", "habitat": "landscape", "network": "landscape"}
_CASE_WORDS = ("name", "scenario")


def views_for(results: xr.Dataset) -> list[View]:
    kind = results.attrs.get("kind", "ensemble")
    return [view for view in (*ensembles.VIEWS, *surveys.VIEWS) if kind == view.kind]


def find(results: xr.Dataset, name: str) -> View:
    views = {view.name: view for view in views_for(results)}
    word = name.strip().lower().replace("_", "-")
    word = word if word in views else _ALIASES.get(word, word)
    if word in views:
        return views[word]
    kind = results.attrs.get("kind", "ensemble")
    stem = word.removesuffix("s")
    meant = (_ALIASES | _WORDS).get(stem)
    related = [meant] if meant in views else [view for view in views if stem in view.split("-")]
    listed = " or ".join(map(repr, related))
    hint = f"did you mean {listed}?" if related else suggestion(word, views)
    raise InputError(f"'{name}' is not a view of {kind} results; {hint}")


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
        known = view.options
        for option, value in options.items():
            if option not in known:
                raise InputError(
                    f"{view.name} does not take {flag(option)}; {_instead(known, option, value)}"
                )
        require(results, *view.needs)
        before = [*sweep_axes(results), *(d for d in ("realization", "z") if d in results.dims)]
        chosen: dict[str, list[str]] = {}
        for key, texts in labels_by_key(at).items():
            axis = axis_named("case" if key in _CASE_WORDS else key, before)
            chosen.setdefault(axis or key.replace("-", "_"), []).extend(texts)
        if "time" in known and "time" in chosen:
            options = {**options, "time": _one_time(chosen.pop("time"))}
        minus = _baseline(results, options["minus"]) if "minus" in options else {}
        early = [axis for axis in before if axis in chosen and axis not in minus]
        for axis in early:
            results = select(results, axis, chosen.pop(axis))
        if view.needs_runs and not (results["status"] > 0).any():
            raise InputError(f"no task is finished yet{' among those chosen' * bool(early)}")
        keywords = options_for(view.table, options)
        if minus:
            table = difference(results, view.table, minus, **keywords)
        else:
            table = view.table(results, **keywords)
        for key, texts in chosen.items():
            if key not in table.dims:
                dims = list(dict.fromkeys([*before, *map(str, table.dims)]))
                hint = f"use {flag(key)} {texts[0]}" if key in known else axis_suggestion(key, dims)
                raise InputError(f"--at cannot choose '{key}' in {view.name}; {hint}")
            table = select(table, key, texts, keep=True)
        fixed = {axis: results[axis].item() for axis in early if not results[axis].ndim}
        table = table.squeeze([axis for axis in fixed if axis in table.dims])
        return cls(view, results, table.assign_coords(fixed), options)

    @property
    def who_counts(self) -> str:
        """Sentences on the runs that were left out or counted otherwise, or nothing."""
        words = in_words(self.table)
        can_hold = "last_state" in self.view.options and not {"last_state", "region"} & {
            *self.options
        }
        if can_hold and ENDED in self.table and self.table[ENDED].any():
            words += " With --last-state, stopped runs go on counting."
        return words

    @contextlib.contextmanager
    def figure(self) -> Iterator[Figure]:
        """The figure, to be saved within the block, where the style holds."""
        with style.styled():
            figure = Figure()
            draw = draw_differences if "minus" in self.options else self.view.draw
            draw(figure, self.table, self.results, **options_for(draw, self.options))
            if self.view.kind != "ensemble":
                note_marked(figure, self.table)
            fixed = {n: c.item() for n, c in self.results.coords.items() if c.ndim == 0}
            if isinstance(fixed.get("case"), str):  # Its name stands for the keys that it sets.
                kept = (*job_axes(self.results), "realization", "z")
                fixed = {name: label for name, label in fixed.items() if name in kept}
            named = {k: v for k, v in self.options.items() if k in ("region", "species", "method")}
            named = {k: v for k, v in named.items() if k not in self.table.dims}
            if (fixed or named) and not figure.get_suptitle():
                figure.suptitle(style.title(fixed | named))
            panels = (ax for ax in figure.axes if ax.get_label() != "<colorbar>")
            mapped = any(ax.images or layouts.map_on(ax) for ax in panels)
            runs = _runs_used(self.table, mapped)
            captions.remove_all(figure)
            sentences = runs, unfinished(self.results), self.who_counts
            if small_print := " ".join(filter(None, sentences)):
                layouts.note(figure, small_print)
            with fonts.for_all_letters(figure):
                legends.tidy(figure)
                if any(ax.images for ax in figure.axes):
                    # One pass of the layout can leave the titles of a fixed aspect cut off.
                    figure.draw_without_rendering()
                yield figure


def _one_time(texts: Sequence[str]) -> float:
    try:
        [time] = map(float, texts)
    except ValueError:
        raise InputError(f"--at takes one number as the time, not {' and '.join(texts)}") from None
    return time


def _baseline(results: xr.Dataset, text: str) -> dict[str, str | float]:
    """Of `--minus`, which has a case's name or KEY=VALUE."""
    axes, (key, _, value) = sweep_axes(results), text.partition("=")
    if not (value and (axis := axis_named(key.strip(), axes))):
        axis, value = "case", text
    if axis not in axes:
        raise InputError(
            f"--minus takes KEY=VALUE, with one of {', '.join(axes)}"
            if axes
            else "--minus needs a [sweep]"
        )
    known = results[axis].values.tolist()
    return {axis: known[place_of(axis, known, value.strip())]}


def _instead(known: list[str], option: str, value: Any) -> str:
    if option in ("species", "other_species", "realization"):
        return f"try --at {option}={value}"
    return f"it takes {', '.join(dict.fromkeys(map(flag, [*known, 'at'])))}"


def _runs_used(table: xr.Dataset, mapped: bool) -> str:
    if "runs" not in table:
        return ""
    runs = table["runs"].values[table["value"].notnull().values]
    fewest, most = runs.min(), runs.max()
    if most == 1:
        return "One run, so there is no error to show."
    count = most if fewest == most else f"{fewest} to {most}"
    if mapped:
        return f"From {count} runs; mpilv export gives the errors."
    return f"Standard errors over {count} runs."
