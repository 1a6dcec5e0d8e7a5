"""A picture of a lattice in its map's coordinates: north up, with a scale bar."""

import contextlib
import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D, ScaledTranslation
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from mpilv.store.georeference import Georeference
from mpilv_analysis._views import style

_METRES_PER_DEGREE = 111_320  # along the equator
_GEOCENTRIC = "EPSG:4978"
_LONGEST_BAR = 0.3  # of a picture's width
_UNITS = {"metre": "m", "meter": "m", "foot": "ft", "us survey foot": "US ft"}


class Coordinates:
    """Of a lattice with so many `rows` and `columns`."""

    def __init__(self, place: Georeference, rows: int, columns: int) -> None:
        self.place = place
        self.of_sites = Affine2D(np.reshape([*place.transform, 0.0, 0.0, 1.0], (3, 3)))
        corners = self.of_sites.transform([(0, 0), (columns, 0), (0, rows), (columns, rows)])
        self.low, self.high = corners.min(axis=0), corners.max(axis=0)
        self.centre, self.span = corners.mean(axis=0), self.high - self.low
        # A degree of longitude is shorter than one of latitude.
        self.stretch = 1 / math.cos(math.radians(self.centre[1])) if place.in_degrees else 1.0

    @property
    def height_by_width(self) -> float:
        return self.stretch * self.span[1] / self.span[0]

    def label(self, ax: Axes, remark: str) -> None:
        """Once the picture is drawn. The scale bar stands below it, where it hides no site."""
        unit, metres = self._unit()
        names = ("longitude", "latitude") if self.place.in_degrees else ("easting", "northing")
        across, up = (f"{name} ({style.as_text(unit)})" for name in names)
        xlim, ylim = zip(self.low, self.high, strict=True)
        ax.set(xlim=xlim, ylim=ylim, ylabel=up, aspect=self.stretch)
        ax.set_xlabel(across + remark, loc="right")
        ax.ticklabel_format(style="plain", useOffset=False)
        ax.tick_params(labelsize="x-small")
        ax.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10], min_n_ticks=1))
        ax.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=1))
        longest = _LONGEST_BAR * self.span[0] * (metres or 1)
        power = 10.0 ** math.floor(math.log10(longest))
        length = max(power * digit for digit in (1, 2, 5) if power * digit <= longest * 1.001)
        text = f"{length / 1000:g} km" if length >= 1000 else f"{length:g} m"
        bar = AnchoredSizeBar(
            ax.transData,
            length / (metres or 1),
            text if metres else f"{length:g} {unit}",
            "upper left",
            bbox_to_anchor=(0, 0),
            bbox_transform=ax.transAxes + ScaledTranslation(0, -0.27, ax.figure.dpi_scale_trans),
            borderpad=0,
            frameon=False,
            size_vertical=0.008 * self.span[0] / self.stretch,
            fontproperties={"size": "x-small"},
        )
        ax.add_artist(bar).set_clip_on(False)

    def _unit(self) -> tuple[str, float | None]:
        """Its name, and the metres on the ground of one unit eastwards at the centre, if known."""
        if self.place.in_degrees:
            return "°", _METRES_PER_DEGREE / self.stretch
        with contextlib.suppress(Exception):  # rasterio may be missing, and has no one error.
            import rasterio.warp

            with rasterio.Env():
                crs, (x, y) = rasterio.CRS.from_user_input(self.place.crs), self.centre
                # Mercator's metres, for one, are half as long at 60° of latitude.
                ends = rasterio.warp.transform(crs, _GEOCENTRIC, [x, x + 1], [y, y], [0, 0])
            if math.isfinite(metres := math.hypot(*np.diff(ends).ravel())):
                return _UNITS.get(crs.linear_units.lower(), crs.linear_units), metres
        return "map units", None
