"""One paper at one setting: its jobs, their results, and the figures drawn from them."""

import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import mpilv

ROOT = Path(__file__).resolve().parents[3]
SETTINGS = ("tiny", "quick", "gallery", "published")


@dataclass
class Study:
    paper: str  # the name of its folder in jobs/
    setting: str
    folder: Path
    ranks: int | None = None
    draw_only: bool = False
    figures: dict[str, tuple[str, Figure]] = field(default_factory=dict)
    opened: dict[str, xr.Dataset] = field(default_factory=dict)

    def job_file(self, name: str) -> Path:
        return ROOT / "jobs" / self.paper / f"{name}.toml"

    def changes(self, name: str) -> dict[str, Any]:
        """The keys in which this setting departs from the job file."""
        if self.setting == "published":
            return {}
        path = ROOT / "analysis/papers/settings" / f"{self.paper}.toml"
        changes = tomllib.loads(path.read_text(encoding="utf-8"))[self.setting]
        return {**changes.get("all", {}), **changes.get(name, {})}

    def job(self, name: str) -> mpilv.Job:
        return mpilv.Job.load(self.job_file(name), set=self.changes(name))

    def results(self, name: str) -> xr.Dataset:
        """A job's results, after running what they lack."""
        if name not in self.opened:
            out = self.folder / f"{name}.h5"
            if not self.draw_only:
                mpilv.run(self.job(name), out, ranks=self.ranks)
            self.opened[name] = mpilv.open(out)
        return self.opened[name]

    @contextmanager
    def figure(
        self,
        name: int | str,
        caption: str,
        columns: int = 1,
        rows: int = 1,
        size: tuple[float, float] = (4.2, 2.9),
    ) -> Iterator[list[Axes]]:
        """Panels of `size` inches each, saved when the block ends. A number is the paper's own."""
        if isinstance(name, int):
            name, caption = f"fig{name:02}", f"Fig. {name}. {caption}"
        figure = Figure((size[0] * columns, size[1] * rows), layout="constrained")
        yield list(figure.subplots(rows, columns, squeeze=False).flat)
        figure.savefig(self.folder / f"{name}.png", dpi=60 if self.setting == "tiny" else 200)
        self.figures[name] = (caption, figure)
