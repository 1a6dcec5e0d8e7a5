"""One offline HTML page with every view that a results file supports."""

import base64
import io
import json
import math
import os
import shlex
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr

from mpilv.base.errors import InputError
from mpilv_analysis.estimators.points import require
from mpilv_analysis.views.catalog import Shown, flag, unfinished, views_for
from mpilv_analysis.views.files import tidy, written
from mpilv_analysis.views.view import View, option_names

MOST_ROWS = 60
DOTS_PER_INCH = 160
PIXELS_PER_INCH = 100

# The options with which a view is shown again, after its defaults.
_VARIANTS: dict[str, list[dict[str, Any]]] = {
    "time-correlation": [{"fixed_sites": True}],
    "correlation-spectrum": [{"fixed_sites": True}],
    "length": [{"method": "threshold"}, {"method": "maximum"}],
}


def save_report(
    results: xr.Dataset, path: str | os.PathLike[str], *, mean_field: bool = False
) -> None:
    """Write a page with all figures that the results support, the job, and how to run it again."""
    require(results)
    source = Path(results.encoding.get("source", "OUT.h5")).name
    name = shlex.quote(f"./{source}" if source.startswith("-") else source)
    with written(Path(path)) as temporary:
        sections, left_out = [], {}  # type: ignore[var-annotated]
        for view, options in _requests(results, mean_field):
            words = [view.name]
            for option, value in options.items():
                words += [flag(option)] if value is True else [flag(option), str(value)]
            try:
                section = _section(Shown.of(view, results, options))
            except InputError as reason:
                left_out.setdefault(str(reason), []).append(shlex.join(words))
                continue
            heading = ", ".join(word.removeprefix("--") for word in words if word not in _UNSAID)
            command = f"mpilv plot {name} {shlex.join(words)}"
            sections.append(section | {"heading": heading.replace("-", " "), "command": command})
        template = resources.files(__package__).joinpath("report.html").read_text("utf-8")
        environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
        page = environment.from_string(template).render(
            source=source,
            name=name,
            attrs=results.attrs,
            unfinished=unfinished(results),
            statuses=_statuses(results),
            versions=json.loads(results.attrs.get("versions", "{}")),
            sections=sections,
            left_out=left_out,
        )
        temporary.write_text(page, "utf-8")


_UNSAID = ("--method", "--region", "--mean-field")


def _requests(results: xr.Dataset, mean_field: bool) -> Iterator[tuple[View, dict[str, Any]]]:
    regions = (
        [str(name) for name in results["pair_region"].values] if "pair_sums" in results else []
    )
    for view in views_for(results):
        overlaid = mean_field and "mean_field" in option_names(view.table)
        spatial = view.name in ("spatial-correlation", "length") and len(regions) > 1
        for place in [{"region": name} for name in regions] if spatial else [{}]:
            yield view, place | ({"mean_field": True} if overlaid else {})
            for options in _VARIANTS.get(view.name, ()):
                yield view, place | options


def _section(shown: Shown) -> dict[str, Any]:
    picture = io.BytesIO()
    with shown.figure() as figure:
        figure.savefig(picture, format="png", dpi=DOTS_PER_INCH)
        width, height = (round(side * PIXELS_PER_INCH) for side in figure.get_size_inches())
    section: dict[str, Any] = {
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
        return "–" if math.isnan(value) else f"{value:.5g}"
    return str(value)


def _statuses(results: xr.Dataset) -> dict[str, int]:
    status = results["status"]
    words = str(status.attrs.get("flag_meanings", "")).split()
    values = status.attrs.get("flag_values", range(len(words)))
    counts = {
        word.replace("_", " "): int((status == value).sum())
        for word, value in zip(words, values, strict=True)
    }
    return {word: count for word, count in counts.items() if count}
