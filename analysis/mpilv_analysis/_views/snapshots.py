"""Figures, tables and movies of snapshots."""

import contextlib
import math
import os
import textwrap
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from PIL import Image

from mpilv.base.errors import InputError
from mpilv.estimates.datasets import sweep_axes
from mpilv.estimates.options import count_option
from mpilv_analysis._views import fonts, layouts, legends, style
from mpilv_analysis._views.curves import axes_or_new, pieces
from mpilv_analysis._views.files import check_not_source, written
from mpilv_analysis._views.frames import (
    MOST_TIMES,
    Frames,
    chosen_realization,
    snapshots_of,
    spread_over,
)

MOVIES = (".gif", ".mp4")
MOST_POINTS = 4


def _legend(figure: Figure, series: list[Frames]) -> None:
    species = max((frames.species for frames in series), key=len)
    grounds = {k: v for frames in series for k, v in frames.ground.legend(tinted=True).items()}
    patches = [
        Patch(color=style.species_colour(name, species), label=style.label_text("species", name))
        for name in species
    ]
    legends.beside(figure, [(str(one.get_label()), one) for one in (*patches, *grounds.values())])


def plot_snapshot(
    results: xr.Dataset,
    ax: Axes | None = None,
    *,
    time: int | None = None,
    realization: int | None = None,
) -> Axes:
    """Draw one sweep point's lattice at `time`, by default the last.

    Empty sites are white, or have the pale colour of their named class. Blocked sites are dark.
    A 3-dimensional lattice is cut through the middle; a 1-dimensional one is drawn up to `time`.

    On a map with a georeference, the axes have its coordinates, north is up, and there is a scale
    bar. Otherwise x runs downwards, like the rows of a table. Walls are thick, and habitats are
    outlined if they matter. Of a side above 1,200 sites, every n-th is shown.

    Args:
        results: The dataset from `mpilv.open`, or a selection from it.
        ax: The axes to draw on; by default those of a new figure.
        time: That of a snapshot.
        realization: One that has snapshots; by default the first that is finished.

    Returns:
        The axes that were drawn on.

    Raises:
        InputError: If there is no such snapshot, or if the results hold several sweep points.

    Example:
        >>> import mpilv, mpilv_analysis
        >>> job = {"seed": 1, "steps": 200, "model": {"kind": "cyclic"},
        ...        "record": {"snapshots": 50}}
        >>> results = mpilv.open(mpilv.run(job, "spirals.h5", quiet=True))
        >>> ax = mpilv_analysis.plot_snapshot(results, time=100)
        >>> ax.figure.savefig("spirals.png")
        >>> ax.get_title()
        'time 100'
    """
    frames = Frames(results, realization)
    time = frames.times[-1] if time is None else frames.between(time, time)[0]
    ax = axes_or_new(ax)
    frames.show(ax, frames.between(0, time) if len(frames.shape) == 1 else time)
    return ax


def snapshots_table(
    results: xr.Dataset,
    *,
    realization: int | None = None,
    start: float | None = None,
    stop: float | None = None,
) -> xr.Dataset:
    chosen = chosen_realization(results, realization)
    table = snapshots_of(results, chosen).expand_dims(snapshot_realization=[chosen]).to_dataset()
    table = table.transpose(*sweep_axes(results), ...).sel(snapshot_time=slice(start, stop))
    if not table.sizes["snapshot_time"]:
        raise InputError("no snapshot lies in that window")
    names = {"snapshot_realization": "realization", "snapshot_time": "time"}
    return table.rename(names | {"snapshots": "count" if "species" in table.dims else "state"})


def within(results: xr.Dataset, table: xr.Dataset) -> xr.Dataset:
    """The times and species that are left in a `snapshots_table`."""
    species = {"species": table["species"].values} if "species" in table.dims else {}
    times = {"snapshot_time": table["time"].values} if "snapshot_time" in results.dims else {}
    return results.sel(species | times)


def draw_snapshots(
    figure: Figure, table: xr.Dataset, results: xr.Dataset, *, realization: int | None = None
) -> None:
    axes, results = sweep_axes(results), within(results, table)
    series, faults = [], []
    for place, _ in pieces(results, axes):
        point = results.isel({axis: [number] for axis, number in place.items()})
        labels = {axis: results[axis].values[number] for axis, number in place.items()}
        try:
            frames = Frames(point, realization)
        except InputError as fault:
            faults.append(fault)
            continue
        shown = (
            [frames.times]
            if len(frames.shape) == 1
            else list(spread_over(frames.times, MOST_TIMES))
        )
        series.append((frames, shown, style.title(labels)))
        if len(series) == MOST_POINTS:
            break
    if not series:
        raise faults[0]
    count = max(len(shown) for _, shown, _ in series)
    columns = count if len(series) > 1 and count > 1 else None
    size = (2.4, 2.5) if count * len(series) > 2 else (4.0, 3.9)
    size = max(frames.ground.panel_size(*size) for frames, _, _ in series)
    panels = style.panels(figure, count * len(series), size=size, columns=columns)
    for row, (frames, shown, title) in enumerate(series):
        for column, ax in enumerate(panels[row * count : (row + 1) * count]):
            if column < len(shown):
                frames.show(ax, shown[column])
                lines = [*textwrap.wrap(title, int(12 * size[0])), ax.get_title()]
                ax.set_title("\n".join(filter(None, lines)), fontsize="small")
            else:
                ax.set_axis_off()
    _legend(figure, [frames for frames, _, _ in series])
    numbers = ", ".join(sorted({str(frames.realization) for frames, _, _ in series}))
    points = math.prod(results.sizes[axis] for axis in axes)
    more = ""
    if len(series) + len(faults) < points:
        more += f" {len(series)} of {points} points; choose with --at KEY=VALUE."
    if faults or any(len(shown) < count for _, shown, _ in series):
        more += " Snapshots are missing where a run had stopped, or is unfinished."
    has_classes = any(frames.ground.habitats.classes for frames, _, _ in series)
    empty = "have the colour of their class" if has_classes else "are white"
    layouts.note(figure, f"Realization {numbers}. Empty sites {empty}.{more}")


def save_movie(
    results: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    realization: int | None = None,
    start: float | None = None,
    stop: float | None = None,
    fps: int = 10,
) -> None:
    """Write one sweep point's snapshots as a .gif, or as an .mp4 given the `[movies]` extra.

    Args:
        results: The dataset from `mpilv.open`, or a selection from it.
        path: The file to write.
        realization: One that has snapshots; by default the first that is finished.
        start: The first time to show.
        stop: The last.
        fps: Frames per second.

    Raises:
        InputError: If there are no such snapshots, the lattice has one dimension, the results hold
            several sweep points, or `path` cannot be written.

    Example:
        >>> import mpilv, mpilv_analysis, PIL.Image
        >>> job = {"seed": 1, "steps": 200, "model": {"kind": "cyclic"},
        ...        "record": {"snapshots": 50}}
        >>> results = mpilv.open(mpilv.run(job, "spirals.h5", quiet=True))
        >>> mpilv_analysis.save_movie(results, "spirals.gif", fps=2)
        >>> with PIL.Image.open("spirals.gif") as movie:
        ...     print(movie.n_frames, "frames")
        5 frames
    """
    path, fps = Path(path), count_option("fps", fps)
    if path.suffix.lower() not in MOVIES:
        raise InputError(f"a movie's name must end in .gif or .mp4, unlike {path}")
    check_not_source(path, results)
    frames = Frames(results, realization)
    if len(frames.shape) == 1:
        raise InputError("a 1-dimensional lattice makes no movie; a .png shows all its times")
    times = frames.between(start, stop)
    with style.styled(), written(path) as temporary:
        images = _images(frames, times)
        if path.suffix.lower() == ".gif":
            first = next(images)
            first.save(temporary, save_all=True, append_images=images, duration=1000 / fps, loop=0)
        else:
            _encode(images, temporary, fps)


def _images(frames: Frames, times: np.ndarray) -> Iterator[Image.Image]:
    figure = Figure(figsize=(4.6, 4.8), dpi=120, layout="constrained")
    canvas, ax = FigureCanvasAgg(figure), figure.add_subplot()
    image = frames.show(ax, times[0])
    _legend(figure, [frames])
    figure.set_figwidth(round(figure.get_figwidth() / 0.4) * 0.4)  # a multiple of 16 pixels
    for time in times:
        image.set_data(frames.picture(time))
        ax.set_title(f"time {time}")
        with fonts.for_all_letters(figure):
            canvas.draw()
        figure.set_layout_engine("none")  # so that the picture stands still
        yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _encode(frames: Iterator[Image.Image], path: Path, fps: int) -> None:
    try:
        import imageio_ffmpeg
    except ImportError:
        raise InputError("an .mp4 needs: pip install imageio-ffmpeg; or write a .gif") from None
    first = next(frames)
    encoder = imageio_ffmpeg.write_frames(str(path), first.size, fps=fps, quality=8)
    with contextlib.closing(encoder):
        encoder.send(None)
        encoder.send(first.tobytes())
        for frame in frames:
            encoder.send(frame.tobytes())
