"""One WHAT of `mpilv plot`, `mpilv export` and `mpilv report`."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr


@dataclass(frozen=True)
class View:
    """A table made from a results file, and the figure that shows it.

    `table(results, **options)` gives a Dataset, which `export` writes as one row per combination
    of labels and one column per variable. Where the file cannot give it, it raises InputError, and
    the report lists the reason. `results` may have lost sweep axes to `--at KEY=VALUE`.

    `draw(figure, table, results, **options)` fills an empty figure, usually by `style.panels`.

    The keyword-only parameters of the two are the view's command-line options.
    """

    name: str
    summary: str  # one sentence: the caption in the report
    table: Callable[..., xr.Dataset]
    draw: Callable[..., None]
    kinds: tuple[str, ...] = ("ensemble",)  # values of the file's `kind` attribute
    needs: tuple[str, ...] = ()  # variables that the file must have
    needs_runs: bool = True  # whether some task must be finished

    @property
    def gives_numbers(self) -> bool:
        """Whether it has a few at each point of a sweep of lattice runs, rather than curves."""
        return "ensemble" in self.kinds and "along" in option_names(self.draw)

    @property
    def options(self) -> list[str]:
        return option_names(self.table) + option_names(self.draw) + ["minus"] * self.gives_numbers


def option_names(function: Callable[..., Any]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]


def options_for(function: Callable[..., Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `options` that are keyword-only parameters of `function`."""
    return {name: value for name, value in options.items() if name in option_names(function)}
