"""The look that all figures share."""

import math
import re
from collections.abc import Hashable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

# Okabe and Ito's colours, then Paul Tol's muted ones: both sets are made for colour-blind readers.
PALETTE = (
    *("#D55E00", "#009E73", "#0072B2", "#E69F00", "#56B4E9", "#CC79A7", "#F0E442"),
    *("#332288", "#882255", "#999933", "#44AA99", "#AA4499", "#117733", "#DDCC77", "#CC6677"),
)
OTHER_COLOURS = ("#222222", "#882255", "#44AA99", "#999933", "#332288", "#888888")
INK = "#222222"  # for what belongs to no one species
THEORY = "#44AA99"
SHADE = "#E3E3E3"
SEQUENTIAL = "viridis"
DIVERGING = "RdBu_r"
DASHES = ("-", "--", "-.", ":")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")

_FIXED_COLOURS = {"predator": PALETTE[0], "prey": PALETTE[2]}
_OWN_WORDS = (
    *("relaxation_time", "restricted_mean", "extrapolated_mean"),
    *("habitat_centre", "outside_centre"),
)
_SETTINGS: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.useoffset": False,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": "medium",
    "figure.titlesize": "medium",
    "font.size": 9,
    "image.cmap": SEQUENTIAL,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "savefig.dpi": 200,
    "text.usetex": False,
}


def styled() -> AbstractContextManager[None]:
    """The matplotlib settings under which views are drawn and saved."""
    return matplotlib.rc_context(_SETTINGS)


def species_colour(label: str, species: Sequence[str] = ()) -> str:
    """The colour that a species has in every figure.

    The colours are Okabe and Ito's and Paul Tol's, which are made for colour-blind readers.

    Args:
        label: The species' name.
        species: All species of the model, in order. A name of your own gets its colour from its
            place among them, and is dark grey without them.

    Returns:
        The colour as "#RRGGBB", which matplotlib takes.

    Example:
        >>> from mpilv_analysis import species_colour
        >>> species_colour("prey"), species_colour("hare", ["lynx", "hare"])
        ('#0072B2', '#009E73')
    """
    if label in _FIXED_COLOURS:
        return _FIXED_COLOURS[label]
    taken = {_FIXED_COLOURS.get(name) for name in species}
    free = [colour for colour in PALETTE if colour not in taken]
    others = [name for name in species if name not in _FIXED_COLOURS]
    if label in others:
        place = others.index(label)
    elif label.isdecimal():
        place = int(label) - 1
    else:
        return INK
    if place < len(free):
        return free[place]
    return to_hex(matplotlib.colormaps["cividis"](place * 0.618 % 1))


def all_species(table: Any) -> list[str]:
    """The model's species in order, which estimates remember through a selection."""
    if "all_species" in table.attrs:
        return list(table.attrs["all_species"])
    if "species" not in table.coords:
        return []
    return [str(label) for label in table["species"].values.reshape(-1)]


def as_text(label: object) -> str:
    """A label that matplotlib shows as it is, and does not read as a formula."""
    text = f"{label:zg}" if isinstance(label, float) else str(label)
    return text.replace("$", r"\$")


def _short(name: Hashable) -> str:
    """A key without the tables that it stands in, where they tell a reader nothing."""
    return re.sub(r"^(model\.rates|model|lattice|parameters)\.", "", str(name)).replace("_", " ")


def axis_label(name: Hashable) -> str:
    """`model.capacity.period` as "capacity.period", and `time` as "time (steps)"."""
    units = {"time": "steps", "lag": "steps", "distance": "sites", "period": "steps"}
    units |= {"frequency": "1/step", "position": "sites"}
    words = _short(name)
    return as_text(f"{words} ({units[words]})" if name in units else words)


def title(labels: Mapping[Any, Any]) -> str:
    """What sets one panel or curve apart, such as "predation = 0.1", or a scenario's name."""
    return ", ".join(
        as_text(value) if _is_name(key, value) else f"{as_text(_short(key))} = {as_text(value)}"
        for key, value in labels.items()
    )


def _is_name(dim: Hashable, label: object) -> bool:
    return dim == "case" and isinstance(label, str)


def label_text(dim: Hashable, label: object, *, bare: bool = False) -> str:
    """One label of a dimension, for a legend; or, `bare`, beside the dimension's name."""
    if dim in ("quantity", "region"):
        label = str(label).replace("_", " ") if label in _OWN_WORDS else label
    elif not bare and dim == "species" and str(label).isdecimal():
        return f"species {label}"
    elif not bare and dim not in ("species", "formula") and not _is_name(dim, label):
        return title({dim: label})
    # A legend leaves out what starts with an underscore.
    return f" {as_text(label)}" if str(label).startswith("_") else as_text(label)


def density_of(species: object) -> str:
    return f"density of {label_text('species', species).lstrip(' ')}"


def labels_text(labels: Mapping[str, Any]) -> str:
    """A label of each of some dimensions, for a panel or a curve."""
    texts = {dim: label_text(dim, label) for dim, label in labels.items()}
    if "other_species" in texts:
        other = as_text(labels["other_species"])
        texts["other_species"] = " ".join(filter(None, [texts.pop("species", ""), "with", other]))
    return ", ".join(texts.values())


def panels(
    figure: Figure,
    count: int = 1,
    *,
    size: tuple[float, float] = (4.2, 3.0),
    columns: int | None = None,
) -> list[Axes]:
    """Lay `count` axes out on a grid, and give the figure `size` inches for each."""
    columns = min(count, columns or (2 if count == 4 else 3))
    rows = math.ceil(count / columns)
    figure.set_size_inches(size[0] * columns, size[1] * rows)
    figure.set_layout_engine("constrained")
    return [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
