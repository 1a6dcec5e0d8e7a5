"""What `mpilv plot`, `export` and `report` do. `options` are those of the view that were given."""

import contextlib
import os
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import xarray as xr

from mpilv.base.errors import InputError
from mpilv.base.messages import counted, drop_at_exit, say, try_writing, write_log
from mpilv.cli.streams import use_utf8_for_data
from mpilv.store.files import is_hdf5
from mpilv.store.reading import open_results
from mpilv_analysis._views import catalog, geotiff, layouts, snapshots
from mpilv_analysis._views.files import check_ending, check_not_source, write_csv, written
from mpilv_analysis._views.landscape import without_results
from mpilv_analysis._views.view import option_names

FIGURES = (".png", ".pdf", ".svg")


def plot(arguments: Namespace, options: dict[str, Any]) -> None:
    path = arguments.results
    with _open(path, arguments.what) as results:
        view = catalog.find(results, arguments.what)
        out = arguments.output or path.with_name(f"{path.stem}-{view.name}.png")
        filmed = view.name == "snapshots" and view.kind == "ensemble"
        ending, endings = out.suffix.lower(), FIGURES + (snapshots.MOVIES if filmed else ())
        if ending not in endings:
            fix = ", ".join(endings) + ", or use mpilv export" * (ending in geotiff.ENDINGS)
            raise InputError(f"cannot write {view.name} as {out}; end it in {fix}")
        check_not_source(out, results)
        if ending in snapshots.MOVIES:
            speed = {"fps": options.pop("fps")} if "fps" in options else {}
            shown = catalog.Shown.of(view, results, options, arguments.at)
            part = snapshots.within(shown.results, shown.table)
            snapshots.save_movie(part, out, **options, **speed)
        elif filmed and "fps" in options:
            raise InputError("--fps is for a movie; add -o FILE.gif or -o FILE.mp4")
        else:
            with written(out) as temporary:
                shown = catalog.Shown.of(view, results, options, arguments.at)
                with shown.figure() as figure:
                    figure.savefig(temporary, format=ending[1:])
            _tell_problems(shown)
    _tell_written(out)


def export(arguments: Namespace, options: dict[str, Any]) -> None:
    out = None if arguments.output == Path("-") else arguments.output
    ending = out.suffix.lower() if out else ""
    if ending in FIGURES:
        raise InputError(f"export writes CSV; for {out}, use mpilv plot")
    if out and ending not in geotiff.ENDINGS:
        check_ending(out, "CSV", (".csv", ".txt", ".dat"))
    with _open(arguments.results, arguments.what) as results:
        view = catalog.find(results, arguments.what)
        if out:
            check_not_source(out, results)
        if ending in geotiff.ENDINGS:
            geotiff.check_view(view)
        shown = catalog.Shown.of(view, results, options, arguments.at)
        for option in options:
            if option not in (*option_names(view.table), "minus"):
                write_log(f"{catalog.flag(option)} changes only the figure.\n")
        _tell_problems(shown)
        if not out:
            return _print_csv(shown.table)
        if ending in geotiff.ENDINGS:
            write_log("".join(f"{sentence}\n" for sentence in geotiff.write_geotiff(shown, out)))
        else:
            with written(out) as path, path.open("w", encoding="utf-8", newline="") as file:
                write_csv(shown.table, file)
    _tell_written(out)


def report(arguments: Namespace, options: dict[str, Any]) -> None:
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
    with _open(arguments.results) as results, contextlib.closing(progress):
        shown, left_out = write_report(results, out, options["mean_field"], names, show)
    rest = f"; the page says why the results do not give {left_out} more" if left_out else ""
    say(f"finished with {counted(shown, 'view')}{rest}")
    _tell_written(out)


def _open(path: Path, view: str = "") -> xr.Dataset:
    if view.strip().lower() == "landscape" and path.is_file() and not is_hdf5(path):
        from mpilv.job import ExpandedJob  # It is slow to import.

        job = ExpandedJob.load(path)
        for warning in job.inputs.warnings():
            say(warning)
        return without_results(job, path)
    results = open_results(path)
    if results.attrs["tasks_done"] and (missing := catalog.unfinished(results)):
        write_log(f"{missing}\n")
    return results


def _print_csv(table: xr.Dataset) -> None:
    use_utf8_for_data()
    try:
        write_csv(table, sys.stdout)
        sys.stdout.flush()
    except BrokenPipeError:  # A reader such as `head` has seen enough.
        drop_at_exit(sys.stdout)


def _tell_problems(shown: catalog.Shown) -> None:
    if shown.who_counts:
        write_log(f"{shown.who_counts}\n")
    for problem in layouts.problems(shown.table)[:5]:
        write_log(f"No number where {problem}.\n")


def _tell_written(out: Path) -> None:
    with contextlib.suppress(OSError, ValueError):
        if os.path.samestat(out.stat(), os.fstat(sys.stdout.fileno())):
            return  # With -o /dev/stdout, these words would land in the output itself.
    try_writing(sys.stdout, f"Wrote {out}\n")
