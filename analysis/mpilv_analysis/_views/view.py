"""One WHAT of `mpilv plot`, `mpilv export` and `mpilv report`."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import xarray as xr

_Function = TypeVar("_Function", bound=Callable[..., object])
_PASSED_TO = "passes_options_to"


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
    kind: str = "ensemble"  # the file's attribute of that name
    needs: tuple[str, ...] = ()  # variables that the file must have
    needs_runs: bool = True  # whether some task must be finished

    @property
    def gives_numbers(self) -> bool:
        """Whether it has a few at each point of a sweep of lattice runs, rather than curves."""
        along = ["along" in option_names(function) for function in (self.draw, self.table)]
        return self.kind == "ensemble" and along == [True, False]

    @property
    def options(self) -> list[str]:
        return option_names(self.table) + option_names(self.draw) + ["minus"] * self.gives_numbers


def passes_options_to(*others: Callable[..., object]) -> Callable[[_Function], _Function]:
    """Say whose keywords a function takes as its `**options`."""

    def noted(function: _Function) -> _Function:
        vars(function)[_PASSED_TO] = others
        return function

    return noted


def option_names(function: Callable[..., object]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    passed = (name for other in getattr(function, _PASSED_TO, ()) for name in option_names(other))
    return list(dict.fromkeys([*passed, *(p.name for p in parameters if p.kind is p.KEYWORD_ONLY)]))


def options_for(function: Callable[..., Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `options` that are keyword-only parameters of `function`."""
    return {name: value for name, value in options.items() if name in option_names(function)}
