"""`mpilv plot`, `export` and `report`. The analysis is imported only once one of them runs."""

import argparse
import contextlib
import functools
import os
import sys
import textwrap
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpilv.base.errors import InputError
from mpilv.base.messages import counted, drop_at_exit, say, try_writing, write_log
from mpilv.cli.streams import use_utf8_for_data

if TYPE_CHECKING:
    import xarray as xr

    from mpilv_analysis._views.catalog import Shown

FIGURES = (".png", ".pdf", ".svg")

# Listed here so that `--help` need not import the views; a test keeps the two alike.
VIEW_NAMES = {
    "densities": "densities orbit regions profile late-density peak-density",
    "lattices": "snapshots landscape occupancy",
    "oscillations": "spectrum period subharmonics relaxation",
    "correlations": "time-correlation correlation-spectrum spatial-correlation length",
    "extinction": "survival extinction-histogram extinction-time extinction-probability "
    "first-extinction extinction-risk count-distribution",
    "thresholds": "threshold decay-exponent crossing",
    "finite sizes": "moments size-crossing power-law exponential-law",
    "traits": "efficacy efficacy-moments predation-spread",
    "shapes": "cluster-sizes largest-cluster interface-density spreading spreading-exponents "
    "line front-speed",
    "your own": "custom",
    "surveys": "densities orbit late-density efficacy tongues multipliers bifurcations lyapunov "
    "period structure spread spectrum snapshots",
}


class _Survivors(argparse.Action):
    """Its value is optional, so the word after it may be a positional. This notes which one."""

    def __call__(self, parser: Any, namespace: Any, value: Any, flag: Any = None) -> None:
        namespace.survivors, namespace.survivors_came_first = value, namespace.results is None


_SWITCH: dict[str, Any] = {"action": "store_true"}
_TIME: dict[str, Any] = {"type": float, "metavar": "TIME"}
_COUNT: dict[str, Any] = {"type": int, "metavar": "N"}
_NUMBER: dict[str, Any] = {"type": float, "metavar": "X"}
_NAME: dict[str, Any] = {"metavar": "NAME"}
VIEW_OPTIONS: dict[str, tuple[dict[str, Any], str]] = {
    "start": (_TIME, "the window's first time (late windows: half the run)"),
    "stop": (_TIME, "the window's last time"),
    "periods": (_COUNT, "use the last N whole periods of the season"),
    "period": (_NUMBER, "the season's length in steps (default: the job's)"),
    "region": (_NAME, "a recorded region in place of the whole lattice"),
    "survivors": (
        {"nargs": "?", "const": True, "metavar": "SPECIES", "action": _Survivors},
        "count a run only while all species, or this one, live",
    ),
    "last_state": (_SWITCH, "go on counting a run that has stopped, as it was then"),
    "empty": (_SWITCH, "show empty sites too"),
    "mean_field": (_SWITCH, "add the mean field's densities"),
    "of_mean": (_SWITCH, "measure the mean density rather than each run"),
    "against": (_NAME, "spectra: period (default) or frequency"),
    "orders": (_COUNT, "subharmonics: look up to N times the period (default 4)"),
    "fixed_sites": (_SWITCH, "correlate single sites rather than the global densities"),
    "reference": (_TIME, "the reference time of two-time correlations"),
    "normalised": (_SWITCH, "divide correlations by the standard deviations"),
    "direction": (_NAME, "spatial correlations: x, y, z or radial"),
    "method": (_NAME, "length: exponential (default), threshold or maximum"),
    "threshold": (_NUMBER, "length: the value of C(r)/C(0) (default 0.1)"),
    "species": (_NAME, "the species that dies out, decays or is compared"),
    "other_species": (_NAME, "the one it is compared with"),
    "bins": (_COUNT, "extinction-histogram: at most N bins (default 40)"),
    "along": ({"metavar": "KEY"}, "the sweep axis to follow; gives curves in place of a map"),
    "level": (_NUMBER, "threshold: the extinction probability (default 0.5)"),
    "ratio": (_NUMBER, "decay-exponent: the ratio of the two times (default 4)"),
    "of": ({"metavar": "TEXT"}, "finite sizes: a species, or arithmetic such as 'abs(U - D)'"),
    "quantity": (_NAME, "finite sizes: mean, susceptibility, ratio, binder or lifetime"),
    "between": ({"metavar": "KEY"}, "size-crossing: the sweep axis of the sizes"),
    "origin": (_NUMBER, "power-law: where the swept number counts from (default 0)"),
    "power": (_NUMBER, "exponential-law: the power of the swept number (default 1)"),
    "minus": (_NAME, "subtract this case, or this KEY=VALUE of a sweep axis, from the others"),
    "time": (_TIME, "occupancy: that of a snapshot (default: the last)"),
    "realization": (_COUNT, "snapshots: which realization"),
    "fps": (_COUNT, "movies: frames per second (default 10)"),
}


def add_commands(commands: Any) -> None:
    plot = _view_command(commands, "plot", "draw a figure or a movie from results")
    plot.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="a .png, .pdf or .svg; for snapshots also .gif or .mp4 (default: OUT-WHAT.png)",
    )
    plot.set_defaults(handler=functools.partial(_handle, plot, _plot))

    export = _view_command(
        commands, "export", "write the numbers behind a figure as CSV or GeoTIFF"
    )
    export.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="a .csv, .txt or .dat; for occupancy and snapshots also .tif (default: stdout)",
    )
    export.set_defaults(handler=functools.partial(_handle, export, _export))

    summary = "write one HTML page with all that the results support"
    report = commands.add_parser("report", help=summary, description=summary)
    report.add_argument("results", type=Path, metavar="OUT.h5", help="the results file")
    report.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="the page (default: OUT.html)"
    )
    report.add_argument("--mean-field", action="store_true", help=VIEW_OPTIONS["mean_field"][1])
    report.add_argument(
        "--views",
        nargs="+",
        action="extend",
        metavar="WHAT",
        help="show only these views, which `mpilv plot --help` lists (default: all)",
    )
    report.set_defaults(handler=functools.partial(_handle, report, _report))


def _view_command(commands: Any, name: str, summary: str) -> argparse.ArgumentParser:
    listed = [
        textwrap.fill(
            names.replace(" ", ", "),
            80,
            initial_indent=f"  {topic:14}",
            subsequent_indent=" " * 16,
            break_on_hyphens=False,
        )
        for topic, names in VIEW_NAMES.items()
    ]
    parser: argparse.ArgumentParser = commands.add_parser(
        name,
        help=summary,
        usage="%(prog)s OUT.h5 WHAT [-o FILE] [--at KEY=VALUE] [options]\n"
        "WHAT is a view, such as densities; --help lists them all",
        epilog="For the view landscape, a job file may stand in place of OUT.h5.",
        description="\n".join([f"{summary}. WHAT is one of:", *listed]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("results", type=Path, metavar="OUT.h5", help="the results file")
    what = parser.add_argument("what", metavar="WHAT", help="the name of a view")
    what.required = False  # `_handle` asks for it, once --survivors has given back what it took.
    parser.add_argument(
        "--at",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="keep this label of a sweep axis, or of realization, species or the like; "
        "repeat it for other keys, or for several labels of one",
    )
    group = parser.add_argument_group("options of some views")
    for option, (settings, text) in VIEW_OPTIONS.items():
        flag = "--" + option.replace("_", "-")
        group.add_argument(flag, default=argparse.SUPPRESS, help=text, **settings)
    return parser


def _handle(
    parser: argparse.ArgumentParser,
    command: Callable[[argparse.Namespace], None],
    arguments: argparse.Namespace,
) -> None:
    if getattr(arguments, "what", "") is None:
        if not isinstance(word := getattr(arguments, "survivors", None), str):
            parser.error("the following arguments are required: WHAT")
        arguments.survivors, arguments.what = True, word
        if arguments.survivors_came_first:
            arguments.results, arguments.what = Path(word), str(arguments.results)
    # Files need no backend, and matplotlib cannot even be imported with a notebook's "inline".
    os.environ.pop("MPLBACKEND", None)
    from mpilv.estimates.counting import BiasWarning

    with warnings.catch_warnings(action="ignore", category=BiasWarning):  # Each view says it.
        command(arguments)


def _open(arguments: argparse.Namespace) -> "xr.Dataset":
    from mpilv.store.files import is_hdf5
    from mpilv.store.reading import open_results
    from mpilv_analysis._views.catalog import unfinished

    is_landscape = getattr(arguments, "what", "").strip().lower() == "landscape"
    if is_landscape and arguments.results.is_file() and not is_hdf5(arguments.results):
        return _open_job(arguments.results)
    results = open_results(arguments.results)
    if results.attrs["tasks_done"] and (missing := unfinished(results)):
        write_log(f"{missing}\n")
    return results


def _open_job(path: Path) -> "xr.Dataset":
    from mpilv.job import ExpandedJob
    from mpilv_analysis._views.landscape import without_results

    job = ExpandedJob.load(path)
    for warning in job.inputs.warnings():
        say(warning)
    return without_results(job, path)


def _options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: value for name, value in vars(arguments).items() if name in VIEW_OPTIONS}


def _tell_problems(shown: "Shown") -> None:
    from mpilv_analysis._views.layouts import problems

    if shown.who_counts:
        write_log(f"{shown.who_counts}\n")
    for problem in problems(shown.table)[:5]:
        write_log(f"No number where {problem}.\n")


def _tell_written(out: Path) -> None:
    with contextlib.suppress(OSError, ValueError):
        if os.path.samestat(out.stat(), os.fstat(sys.stdout.fileno())):
            return  # With -o /dev/stdout, these words would land in the output itself.
    try_writing(sys.stdout, f"Wrote {out}\n")


def _plot(arguments: argparse.Namespace) -> None:
    from mpilv_analysis._views import catalog, snapshots
    from mpilv_analysis._views.files import check_not_source, written

    with _open(arguments) as results:
        view, options = catalog.find(results, arguments.what), _options(arguments)
        out = arguments.output or arguments.results.with_name(
            f"{arguments.results.stem}-{view.name}.png"
        )
        filmed = view.name == "snapshots" and "ensemble" in view.kinds
        endings = FIGURES + (snapshots.MOVIES if filmed else ())
        if out.suffix.lower() not in endings:
            raise InputError(f"cannot write {view.name} as {out}; end it in {', '.join(endings)}")
        check_not_source(out, results)
        if out.suffix.lower() in snapshots.MOVIES:
            speed = {"fps": options.pop("fps")} if "fps" in options else {}
            shown = catalog.Shown.of(view, results, options, arguments.at)
            filmed_part = snapshots.within(shown.results, shown.table)
            snapshots.save_movie(filmed_part, out, **options, **speed)
        elif filmed and "fps" in options:
            raise InputError("--fps is for a movie; add -o FILE.gif or -o FILE.mp4")
        else:
            with written(out) as temporary:
                shown = catalog.Shown.of(view, results, options, arguments.at)
                with shown.figure() as figure:
                    figure.savefig(temporary, format=out.suffix[1:].lower())
            _tell_problems(shown)
    _tell_written(out)


def _export(arguments: argparse.Namespace) -> None:
    from mpilv_analysis._views import catalog, geotiff
    from mpilv_analysis._views.files import check_ending, check_not_source, write_csv, written
    from mpilv_analysis._views.view import option_names

    out = None if arguments.output == Path("-") else arguments.output
    if out and out.suffix.lower() in FIGURES:
        raise InputError(f"export writes CSV; for {out}, use mpilv plot")
    is_map = out and out.suffix.lower() in geotiff.ENDINGS
    if out and not is_map:
        check_ending(out, "CSV", (".csv", ".txt", ".dat"))
    with _open(arguments) as results:
        view, options = catalog.find(results, arguments.what), _options(arguments)
        if out:
            check_not_source(out, results)
        if is_map:
            geotiff.check_view(view.name, results)
        shown = catalog.Shown.of(view, results, options, arguments.at)
        for option in options:
            if option not in (*option_names(view.table), "minus"):
                write_log(f"{catalog.flag(option)} changes only the figure.\n")
        _tell_problems(shown)
        if out and is_map:
            write_log("".join(f"{sentence}\n" for sentence in geotiff.write_geotiff(shown, out)))
            _tell_written(out)
            return
        if out:
            with written(out) as path, path.open("w", encoding="utf-8", newline="") as file:
                write_csv(shown.table, file)
            _tell_written(out)
            return
        use_utf8_for_data()
        try:
            write_csv(shown.table, sys.stdout)
            sys.stdout.flush()
        except BrokenPipeError:  # A reader such as `head` has seen enough.
            drop_at_exit(sys.stdout)


def _report(arguments: argparse.Namespace) -> None:
    from mpilv.runner.progress import Progress
    from mpilv_analysis._views.report import write_report

    progress = Progress(0, "view", None)

    def show(done: int, total: int) -> None:
        if not done:
            say(f"drawing up to {counted(total, 'view')} of {arguments.results}")
            progress.total = total
        progress.show(done, 0.0)

    out = arguments.output or arguments.results.with_suffix(".html")
    names = " ".join(arguments.views or ()).replace(",", " ").split()
    with _open(arguments) as results, contextlib.closing(progress):
        shown, left_out = write_report(results, out, arguments.mean_field, names, show)
    rest = f"; the page says why the results do not give {left_out} more" if left_out else ""
    say(f"finished with {counted(shown, 'view')}{rest}")
    _tell_written(out)
