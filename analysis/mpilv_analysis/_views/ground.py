"""What lies under a picture of a lattice: its classes of habitat, blocked sites and walls."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch
from matplotlib.transforms import Transform
from numpy.typing import ArrayLike

from mpilv.base.errors import InputError
from mpilv.base.rows import rows_per_block
from mpilv.estimates.jobs import placed_maps
from mpilv.estimates.runs import Point
from mpilv_analysis._views import style
from mpilv_analysis._views.coordinates import Coordinates

MOST_PIXELS = 1200  # along a side; of a larger lattice every n-th site is shown
_BLOCKED = "#3A3A3A"
# Paul Tol's light colours, which differ from those of species. Blue reads as water, so it is last.
_CLASS_COLOURS = (
    *("#EEDD88", "#44BB99", "#FFAABB", "#BBCC33", "#EE8866"),
    *("#DDDDDD", "#AAAA00", "#77AADD", "#99DDFF"),
)
_TINT = 0.35  # how much of its class's colour an empty site has in a snapshot
_MOST_EDGES = 6000  # More would hide the sites.
_LABEL_INCHES = 0.7  # of a panel's height, for its title and its axis
_NORTHING_INCHES = 0.3  # of its width, for labels of seven digits
_FLATTEST = 0.5  # A lower panel would have no room for the legend.


class Ground:
    """The sites that a picture shows of a job's point. Three dimensions are cut at `z`."""

    def __init__(self, point: Point) -> None:
        """`z` is the middle one of those that are selected."""
        self.lattice, self.habitats = point.job_point.lattice, point.job_point.model.landscape
        self.shape = tuple(self.lattice.shape)
        self.z = self.shape[-1] // 2
        if len(self.shape) == 3 and "z" in point.results.coords:
            layers = point.labels("z")[point.labels("z") < self.shape[2]]
            if not len(layers):
                raise InputError(f"z must be below {self.shape[2]}")
            self.z = int(layers[len(layers) // 2])
        self.stride = math.ceil(max(self.shape[:2]) / MOST_PIXELS)
        self.sides = [len(range(0, side, self.stride)) for side in self.shape[:2]]
        maps = placed_maps(point.results) if len(self.shape) > 1 else []
        place = maps[0].georeference if maps else None
        self.coordinates = place and Coordinates(place, *self.shape[:2])

    def panel_size(self, width: float, height: float) -> tuple[float, float]:
        """Inches for a panel, given those for a square lattice: a flat one needs less height."""
        if len(self.sides) == 1:
            return width, height
        own = (
            self.coordinates.height_by_width if self.coordinates else self.sides[0] / self.sides[1]
        )
        aspect = np.clip(own, _FLATTEST, 1)
        wider = _NORTHING_INCHES if self.coordinates else 0
        return width + wider, _LABEL_INCHES + aspect * (height - _LABEL_INCHES)

    def shown(self, rows: Callable[[int, int], np.ndarray]) -> np.ndarray:
        """Those sites of a map, which `rows(first, end)` reads."""
        size, step = rows_per_block(self.shape), self.stride
        plane = (slice(None, None, step), slice(None, None, step), self.z)[: len(self.shape)]
        firsts = range(0, self.shape[0], -(-size // step) * step)
        return np.concatenate([rows(k, min(k + size, self.shape[0]))[plane].copy() for k in firsts])

    @functools.cached_property
    def classes(self) -> np.ndarray:
        return self.shown(functools.partial(self.habitats.class_rows, self.shape))

    @functools.cached_property
    def blocked(self) -> np.ndarray:
        """By a map. A snapshot puts those of its run in their place."""
        if not self.lattice.blocked_map:
            return np.zeros(self.sides, bool)
        return self.shown(self.lattice.blocked_rows)

    def class_colours(self, tinted: bool) -> np.ndarray:
        """Under a snapshot they are `tinted`, and white unless the job names its classes."""
        count = len(self.habitats.class_names)
        if not self.habitats.classes:
            return np.array([to_rgb("white"), to_rgb("white" if tinted else _CLASS_COLOURS[1])])
        rounds, places = np.divmod(np.arange(count), len(_CLASS_COLOURS))
        colours = np.array([to_rgb(_CLASS_COLOURS[k]) for k in places]) * 0.8 ** rounds[:, None]
        return 1 - _TINT * (1 - colours) if tinted else colours

    def colours(self, tinted: bool) -> np.ndarray:
        return self.with_blocked(self.class_colours(tinted)[self.classes])

    def with_blocked(self, picture: np.ndarray) -> np.ndarray:
        return np.where(self.blocked[..., None], to_rgb(_BLOCKED), picture)

    def legend(self, tinted: bool) -> dict[str, Patch]:
        """By the labels."""
        named = self.habitats.classes or not (tinted or self.habitats.places == (0,))
        names = self.habitats.class_names if named else ()
        colours = dict(zip(names, self.class_colours(tinted), strict=False))
        colours |= {"blocked": _BLOCKED} if self.lattice.blocked_map or self.blocked.any() else {}
        return {
            name: Patch(facecolor=colour, edgecolor="grey", label=style.label_text("region", name))
            for name, colour in colours.items()
        }

    def show(self, ax: Axes, picture: np.ndarray) -> Any:
        """Draw a plane: with north up if a map says where that is, else with x downwards."""
        extent = (0, self.sides[1] * self.stride, self.sides[0] * self.stride, 0)
        smooth = "nearest" if max(self.sides) <= 400 else "antialiased"
        cut = f" (at z = {self.z})" if len(self.shape) == 3 else ""
        image = ax.imshow(picture, extent=extent, interpolation=smooth, transform=self._sites(ax))
        if self.coordinates:
            self.coordinates.label(ax, cut)
        else:
            ax.set(xlabel=f"y{cut}", ylabel="x")
        self.frame(ax)
        return image

    def _sites(self, ax: Axes) -> Transform:
        """From a column and a row."""
        return self.coordinates.of_sites + ax.transData if self.coordinates else ax.transData

    def frame(self, ax: Axes) -> None:
        """Walls are thick."""
        ax.spines[:].set_visible(True)
        walls = self.lattice.walls
        if len(self.sides) == 1:
            ax.spines[["left", "right"]].set(**({"linewidth": 3} if walls[0] else {}))
            return
        # A rotated map's walls do not lie along the frame.
        rows, columns = self.shape[:2]
        sides = [[(0, x), (columns, x)] for x in (0, rows) if walls[0]]
        sides += [[(y, 0), (y, rows)] for y in (0, columns) if walls[1]]
        if sides:
            self._draw_lines(ax, sides, linewidth=3, clip_on=False, capstyle="projecting")

    def _draw_lines(self, ax: Axes, ends: ArrayLike, **look: Any) -> None:
        segments = list(np.reshape(ends, (-1, 2, 2)))
        lines = LineCollection(segments, color="black", transform=self._sites(ax), **look)
        ax.add_collection(lines, autolim=False)

    def outline(self, ax: Axes, times: np.ndarray | None = None) -> None:
        """Draw the borders between classes. A line of sites has them along its `times`."""
        width = 0.3 if self.habitats.classes else 0.8
        edges = [
            np.nonzero(np.diff(np.where(self.blocked, np.nan, self.classes), axis=axis) ** 2 > 0)
            for axis in range(len(self.sides))
        ]
        if self.habitats.classes and sum(len(found[0]) for found in edges) > _MOST_EDGES:
            return
        if times is not None:
            ax.vlines((edges[0][0] + 0.5) * self.stride, times[0], times[-1], "black", lw=width)
            return
        for (x, y), (down, across) in zip(edges, [(1, 0), (0, 1)], strict=True):
            ends = np.column_stack([y + across, x + down, y + 1, x + 1])
            self._draw_lines(ax, ends * self.stride, linewidth=width)
