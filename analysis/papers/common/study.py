"""A paper's parts, and one paper at one setting: its jobs, their results and its figures."""

import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any, Self

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import mpilv
from common.claims import Claims
from common.drawing import share_legend
from common.measured import Measured
from common.records import Record, Size

HERE = Path(__file__).resolve().parents[1]
ROOT = HERE.parents[1]
SETTINGS = ("tiny", "quick", "gallery", "published")
FEWEST_RUNS = 2  # for an error

Rows = Iterator[tuple[str, Measured]]
Measure = Callable[..., Iterable[tuple[str, Measured]] | None]


class Unfinished(mpilv.InputError):
    """A part's results are missing, or too few of them are finished."""


@dataclass(frozen=True)
class Part:
    """Rows and figures that are measured, stored and replaced together."""

    measure: Measure
    jobs: tuple[str, ...]

    @property
    def name(self) -> str:
        return self.measure.__name__.replace("_", "-")


def part(*jobs: str) -> Callable[[Measure], Part]:
    """Marks a function of a study and of these jobs' results, which yields keys and values."""
    return lambda measure: Part(measure, jobs)


@dataclass(frozen=True)
class Paper:
    name: str  # that of its folder in jobs/
    parts: Sequence[Part]
    constants: Mapping[str, object] = field(default_factory=dict)  # settings that the page names

    @classmethod
    def of(cls, name: str, *modules: ModuleType) -> Self:
        """With all parts of these modules, whose constants the page can name."""
        parts = [one for each in modules for one in vars(each).values() if isinstance(one, Part)]
        return cls(name, parts, {each.__name__.partition(".")[2]: each for each in modules})

    def claims(self) -> Claims:
        return Claims.load(HERE / "claims" / f"{self.name}.toml")

    def job_file(self, name: str) -> Path:
        return ROOT / "jobs" / self.name / f"{name}.toml"

    def job_table(self, name: str) -> dict[str, Any]:
        return tomllib.loads(self.job_file(name).read_text(encoding="utf-8"))

    def record_file(self, part: Part) -> Path:
        return HERE / "rows" / self.name / f"{part.name}.toml"

    def stored(self, *parts: Part) -> Record:
        """What the page has of these parts, by default of all."""
        paths = map(self.record_file, parts or self.parts)
        return Record.joined([Record.load(path) for path in paths if path.exists()])


@dataclass
class Study:
    paper: Paper
    setting: str
    folder: Path
    ranks: int | None = None
    draw_only: bool = False
    figures: dict[str, Figure] = field(default_factory=dict)  # those of the latest part

    def changes(self, name: str) -> dict[str, Any]:
        """The keys in which this setting departs from the job file."""
        if self.setting == "published":
            return {}
        path = HERE / "settings" / f"{self.paper.name}.toml"
        table = tomllib.loads(path.read_text(encoding="utf-8"))[self.setting]
        changes = {**table.get("all", {}), **table.get(name, {})}
        if "until" in self.paper.job_table(name):
            if "realizations" in changes:  # Its first round is then the last.
                changes["until.realizations"] = changes["realizations"]
        elif self.setting == "gallery" and (stored := self.paper.stored().sizes.get(name)):
            changes["realizations"] = stored.runs
        return changes

    def job(self, name: str) -> mpilv.Job:
        return mpilv.Job.load(self.paper.job_file(name), set=self.changes(name))

    def path(self, name: str) -> Path:
        return self.folder / f"{name}.h5"

    def results(self, name: str) -> tuple[xr.Dataset, Size | None]:
        """What is finished of a job, and its size unless it is a survey."""
        path = self.path(name)
        if not self.draw_only:
            mpilv.run(self.job(name), path, ranks=self.ranks)
        if not path.exists():
            raise Unfinished(f"there is no {path}")
        return finished(mpilv.open(path), path)

    def measure(self, part: Part) -> Record:
        opened = {name: self.results(name) for name in part.jobs}
        self.figures = {}
        rows = dict(part.measure(self, *(results for results, _ in opened.values())) or ())
        sizes = {name: size for name, (_, size) in opened.items() if size}
        return Record(sizes, rows, list(self.figures))

    @contextmanager
    def figure(
        self,
        name: int | str,
        columns: int = 1,
        rows: int = 1,
        size: tuple[float, float] = (4.2, 2.9),
        shared_legend: bool = True,
    ) -> Iterator[list[Axes]]:
        """Panels of `size` inches each. A number is the paper's own."""
        figure = Figure((size[0] * columns, size[1] * rows), layout="constrained")
        panels = list(figure.subplots(rows, columns, squeeze=False).flat)
        yield panels
        if shared_legend:
            share_legend(panels)
        self.figures[f"fig{name:02}" if isinstance(name, int) else name] = figure


def finished(results: xr.Dataset, path: Path) -> tuple[xr.Dataset, Size | None]:
    """The first realizations, as far as all points have them or, by `[until]`, need none.

    So rows depend on the job and their number of runs alone, and runs that end early do not count
    for more while a job is under way.
    """
    done = results["status"] > 0
    if "realization" not in results.dims:
        if not done.all():
            raise Unfinished(f"{path} has {int(done.sum()):,} of its {done.size:,} points")
        return results, None
    waiting = (results["status"] == 0).any([dim for dim in done.dims if dim != "realization"])
    kept = {"realization": slice(int((waiting.cumsum() == 0).sum()))}
    runs = int(done.isel(kept).sum("realization").min())
    if runs < min(FEWEST_RUNS, waiting.size):
        raise Unfinished(f"{path} has a point with only {runs} finished runs")
    shape = tomllib.loads(results.attrs["job"])["lattice"]["shape"]
    return results.isel(kept), Size(runs, shape, int(results["steps"].max().item()))
