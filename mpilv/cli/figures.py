"""The flags of `mpilv plot`, `export` and `report`. The analysis is imported only once one runs."""

import argparse
import functools
import os
import textwrap
import warnings
from pathlib import Path
from typing import Any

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
    "shapes": "cluster-sizes cluster-exponent largest-cluster interface-density spreading "
    "spreading-exponents line front-speed",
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
    "min_size": (_COUNT, "cluster-exponent: the least size that counts (default 10)"),
    "max_size": (_COUNT, "cluster-exponent: the greatest (default: all open sites)"),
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
    figure = "a .png, .pdf or .svg; for snapshots also .gif or .mp4 (default: OUT-WHAT.png)"
    _add_view_command(commands, "plot", "draw a figure or a movie from results", figure)
    table = "a .csv, .txt or .dat; for occupancy and snapshots also .tif (default: stdout)"
    _add_view_command(commands, "export", "write a figure's numbers as CSV or GeoTIFF", table)
    summary = "write one HTML page with all that the results support"
    report = commands.add_parser("report", help=summary, description=summary)
    _add_files(report, "report", "the page (default: OUT.html)")
    report.add_argument("--mean-field", action="store_true", help=VIEW_OPTIONS["mean_field"][1])
    report.add_argument(
        "--views",
        nargs="+",
        action="extend",
        metavar="WHAT",
        help="show only these views, which `mpilv plot --help` lists (default: all)",
    )


def _add_files(parser: argparse.ArgumentParser, command: str, output: str) -> None:
    parser.add_argument("results", type=Path, metavar="OUT.h5", help="the results file")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help=output)
    parser.set_defaults(handler=functools.partial(_handle, parser, command))


def _add_view_command(commands: Any, name: str, summary: str, output: str) -> None:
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
    _add_files(parser, name, output)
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


def _handle(parser: argparse.ArgumentParser, command: str, arguments: argparse.Namespace) -> None:
    if getattr(arguments, "what", "") is None:
        if not isinstance(word := getattr(arguments, "survivors", None), str):
            parser.error("the following arguments are required: WHAT")
        arguments.survivors, arguments.what = True, word
        if arguments.survivors_came_first:
            arguments.results, arguments.what = Path(word), str(arguments.results)
    # Files need no backend, and matplotlib cannot even be imported with a notebook's "inline".
    os.environ.pop("MPLBACKEND", None)
    from mpilv.cli import outputs
    from mpilv.estimates.counting import BiasWarning

    options = {name: value for name, value in vars(arguments).items() if name in VIEW_OPTIONS}
    with warnings.catch_warnings(action="ignore", category=BiasWarning):  # Each view says it.
        getattr(outputs, command)(arguments, options)
