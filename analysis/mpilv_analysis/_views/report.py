"""One offline HTML page with every view that a results file supports."""

import base64
import io
import json
import math
import os
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import xarray as xr

from mpilv.base.errors import InputError
from mpilv.estimates.datasets import labels, require, sweep_axes
from mpilv.estimates.tables import NoAnswer
from mpilv.store.verified import UnreadableError
from mpilv_analysis._views import layouts
from mpilv_analysis._views.catalog import Shown, find, flag, unfinished, views_for
from mpilv_analysis._views.estimates import require_extinctions
from mpilv_analysis._views.files import check_ending, check_not_source, tidy, written
from mpilv_analysis._views.view import View, option_names

MOST_ROWS = 60
MOST_PAIRS = 10**6
MOST_FITTED_TIMES = 200_000
MOST_DRAWN_POINTS = 100  # of a sweep, in views with a curve or a panel for each
MOST_LOADED_BYTES = 2**26
DOTS_PER_INCH = 160
PIXELS_PER_INCH = 100

# The options with which a view is shown again, after its defaults.
_VARIANTS: dict[str, list[dict[str, Any]]] = {
    "time-correlation": [{"fixed_sites": True}],
    "correlation-spectrum": [{"fixed_sites": True}],
    "length": [{"method": "threshold"}, {"method": "maximum"}],
}


def save_report(
    results: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    mean_field: bool = False,
    views: str | Sequence[str] | None = None,
) -> None:
    """Write a page with all figures that the results support, the job, and how to run it again.

    Args:
        results: The dataset that `mpilv.open` gives, or a selection from it.
        path: The page, ending in .html. It needs no other file.
        mean_field: Add the mean field's densities where a figure can show them.
        views: The names of those to show, as for `mpilv plot`; by default all.

    Raises:
        InputError: If `path` does not end in .html, or cannot be written, or if none of `views`
            can be shown.

    Example:
        >>> import mpilv, mpilv_analysis, pathlib
        >>> job = {"seed": 1, "realizations": 2, "steps": 20, "model": {"kind": "exclusion"},
        ...        "record": {"every": 0, "snapshots": True}}
        >>> results = mpilv.open(mpilv.run(job, "brief.h5", quiet=True))
        >>> mpilv_analysis.save_report(results, "brief.html")
        >>> "The lattice of one realization." in pathlib.Path("brief.html").read_text("utf-8")
        True
    """
    names = [views] if isinstance(views, str) else views
    write_report(results, Path(path), mean_field, names, lambda done, total: None)


def write_report(
    results: xr.Dataset,
    path: Path,
    mean_field: bool,
    names: Sequence[str] | None,
    progress: Callable[[int, int], None],
) -> tuple[int, int]:
    """`progress` is told how many views have been tried, and of how many.

    Return how many are shown, and how many left out.
    """
    require(results)
    check_ending(path, "a report", (".html", ".htm"))
    check_not_source(path, results)
    source = Path(results.encoding.get("source", "OUT.h5")).name
    views = list(dict.fromkeys(find(results, name) for name in names or ())) or views_for(results)
    if results.nbytes <= MOST_LOADED_BYTES:  # Each view reads every sweep point anew.
        results = results.compute()
    with written(path) as temporary:
        sections, left_out = _sections(results, views, mean_field, progress)
        if names and not sections:
            raise InputError("; ".join(f"{', '.join(who)}: {why}" for why, who in left_out.items()))
        template = resources.files(__package__).joinpath("report.html").read_text("utf-8")
        environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
        page = environment.from_string(template).render(
            source=source,
            name=shlex.quote(f"./{source}" if source.startswith("-") else source),
            attrs=results.attrs,
            unfinished=unfinished(results),
            statuses=_statuses(results),
            versions=json.loads(results.attrs.get("versions", "{}")),
            sections=sections,
            left_out=left_out,
        )
        temporary.write_text(page, "utf-8")
    return len(sections), sum(map(len, left_out.values()))


def _sections(
    results: xr.Dataset, views: list[View], mean_field: bool, progress: Callable[[int, int], None]
) -> tuple[list[dict[str, Any]], dict[str, list[str]]]:
    """What can be shown; and, for each reason, what cannot."""
    sections = []
    left_out: dict[str, list[str]] = {}
    requests = list(_requests(results, views))
    sample, remark = _sample_of_sweep(results)
    for number, (view, options) in enumerate(requests):
        progress(number, len(requests))
        overlaid = mean_field and "mean_field" in option_names(view.table)
        shown, note = (sample, remark) if _draws_each_point(view) else (results, "")
        for attempt in [options | {"mean_field": True}] * overlaid + [options]:
            try:
                _refuse_early(view, results, options)
                sections.append(_section(Shown.of(view, shown, attempt), note))
                break
            except UnreadableError:
                raise
            except InputError as reason:
                why = (
                    f"{reason} (tried at {note})"
                    if note and isinstance(reason, NoAnswer)
                    else reason
                )
                left_out.setdefault(str(why), []).append(_words(view, attempt))
    return sections, left_out


def _draws_each_point(view: View) -> bool:
    """Views that take --along give a number for each point, and show all of them at once."""
    is_lattice = view.name in ("snapshots", "landscape")
    return view.kind == "ensemble" and "along" not in view.options and not is_lattice


def _sample_of_sweep(results: xr.Dataset) -> tuple[xr.Dataset, str]:
    """Evenly spread points of a large sweep, and words for that."""
    sizes = {axis: results.sizes[axis] for axis in sweep_axes(results)}
    if (total := math.prod(sizes.values())) <= MOST_DRAWN_POINTS:
        return results, ""
    while math.prod(sizes.values()) > MOST_DRAWN_POINTS:
        sizes[max(sizes, key=sizes.__getitem__)] -= 1
    places = {
        axis: np.linspace(0, results.sizes[axis] - 1, size).round().astype(int)
        for axis, size in sizes.items()
    }
    return results.isel(places), f"{math.prod(sizes.values())} of the {total:,} sweep points"


def _requests(results: xr.Dataset, views: list[View]) -> Iterator[tuple[View, dict[str, Any]]]:
    regions = list(labels(results, "pair_region")) if "pair_sums" in results else []
    for view in views:
        by_region = view.name in ("spatial-correlation", "length") and len(regions) > 1
        for place in [{"region": str(name)} for name in regions] if by_region else [{}]:
            yield view, place
            for options in _VARIANTS.get(view.name, ()):
                yield view, place | options


def _words(view: View, options: Mapping[str, Any]) -> str:
    """The view as the command line asks for it."""
    words = [view.name]
    for option, value in options.items():
        words += [flag(option)] if value is True else [flag(option), str(value)]
    return shlex.join(words)


def _refuse_early(view: View, results: xr.Dataset, options: Mapping[str, Any]) -> None:
    """Before the work of a table that would not be shown."""
    if view.name == "extinction-time":
        require_extinctions(results)
    if view.name == "relaxation" and results.sizes.get("time", 0) > MOST_FITTED_TIMES:
        raise InputError("too many times to fit for a report; use mpilv plot with --stop")
    pairs = results.sizes.get("time", 0) * results.sizes.get("species", 0) ** 2
    if (
        view.name in ("time-correlation", "correlation-spectrum")
        and not options
        and pairs > MOST_PAIRS
    ):
        raise InputError(
            "too many times and species for a report; use mpilv plot with --reference and --stop"
        )


def _decays(exponents: xr.Dataset) -> bool:
    late = exponents["value"].where(exponents["time"] > exponents["time"].max() / 10)
    return bool((late.min("time") > 0).any())


def _section(shown: Shown, sample: str) -> dict[str, Any]:
    if shown.view.name == "decay-exponent" and not _decays(shown.table):
        raise NoAnswer("the density does not keep falling")
    said = [key if value is True else value for key, value in shown.options.items()]
    picture = io.BytesIO()
    with shown.figure() as figure:
        if sample:
            layouts.note(figure, f"Drawn at {sample}; mpilv plot takes all.")
        figure.savefig(picture, format="png", dpi=DOTS_PER_INCH)
        width, height = (round(side * PIXELS_PER_INCH) for side in figure.get_size_inches())
    section: dict[str, Any] = {
        "heading": ", ".join([shown.view.name.replace("-", " "), *said]).replace("_", " "),
        "words": _words(shown.view, shown.options),
        "summary": shown.view.summary,
        "picture": base64.b64encode(picture.getvalue()).decode(),
        "width": width,
        "height": height,
        "columns": [],
        "rows": [],
    }
    if math.prod(shown.table.sizes.values()) <= MOST_ROWS:
        rows = next(tidy(shown.table))
        if "problem" in rows and not rows["problem"].any():
            rows = rows.drop(columns="problem")
        section["columns"] = list(rows)
        section["rows"] = [[_cell(cell) for cell in row] for row in rows.itertuples(index=False)]
    return section


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "–" if math.isnan(value) else f"{value:z.5g}"
    return str(value)


def _statuses(results: xr.Dataset) -> dict[str, int]:
    status = results["status"].compute()
    words = str(status.attrs.get("flag_meanings", "")).split()
    values = status.attrs.get("flag_values", range(len(words)))
    counts = {
        word.replace("_", " "): int((status == value).sum())
        for word, value in zip(words, values, strict=True)
    }
    return {word: count for word, count in counts.items() if count}
