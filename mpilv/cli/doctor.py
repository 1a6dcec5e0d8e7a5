"""`mpilv doctor`: whether MPI, its launcher and the results' file system are fit for runs."""

import argparse
import contextlib
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpilv.base.errors import InputError, MpilvError
from mpilv.base.paths import user_path

if TYPE_CHECKING:
    from mpilv.parallel.world import World

_TRIAL_SECONDS = 120
_TRIAL = 'realizations = 4\nsteps = 2\nlattice.shape = [8, 8]\nmodel.kind = "cyclic"\n'


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("doctor", help="check MPI, its launcher and a file system")
    parser.add_argument(
        "folder",
        nargs="?",
        type=Path,
        metavar="FOLDER",
        help="where results will go; by default the present folder",
    )
    parser.set_defaults(handler=_doctor)


def _doctor(arguments: argparse.Namespace) -> int:
    from mpilv.parallel.starting import connect

    with contextlib.closing(connect()) as world:
        world.barrier()
        if world.rank == 0:
            _describe_libraries()
        if world.rank == 0 and world.size > 1:
            _line("ranks", f"{world.size} see each other, {world.ranks_on_node} on the first node")
        is_sound = _check_folder(world, arguments.folder)
        world.barrier()  # A launcher may end rank 0 once another has failed.
    is_fit = world.size > 1 or _check_this_machine()
    return 0 if is_sound and is_fit else 1


def _line(name: str, text: object) -> None:
    print(f"{name:12}{text}", flush=True)


def _check_folder(world: "World", asked: Path | None) -> bool:
    from mpilv.runner import file_system

    folder = user_path(asked or ".").resolve()
    try:
        found = file_system.try_folder(world, folder)
    except InputError as error:
        if asked:
            raise
        if world.rank == 0:
            _line("folder", f"not tried: {error}")
        return True
    if world.rank == 0:
        _line("folder", f"{folder}, on {file_system.kind_of(folder)}")
        _line("locks", found.locks)
        _line("writes" if found.is_sound else "problem", found.writes)
    return found.is_sound


def _describe_libraries() -> None:
    from mpilv.jit.compiler import cache_in_words
    from mpilv.store.layout import versions

    _line("versions", ", ".join(f"{name} {number}" for name, number in versions().items()))
    _line("cache", cache_in_words())


def _check_this_machine() -> bool:
    from mpilv.parallel import launcher

    _line("Slurm", shutil.which("sbatch") or "not found")
    library = launcher.mpi_library()
    _line("MPI", library or f"one process works, but {launcher.NO_LIBRARY}")
    if not library:
        return True
    try:
        _line("launcher", launcher.find_launcher())
        usual = shutil.which("mpiexec")
        if usual and launcher.family(launcher.launcher_version(usual)) != launcher.family(library):
            _line("warning", f"{usual} is first on the PATH but belongs to another MPI; avoid it")
        _try_two_ranks(launcher.launch_command(2))
    except MpilvError as error:
        _line("problem", error)
        return False
    _line("trial", "two ranks ran a small job and wrote it together")
    return True


def _try_two_ranks(prefix: list[str]) -> None:
    with tempfile.TemporaryDirectory(prefix="mpilv-") as folder:
        Path(folder, "trial.toml").write_text(_TRIAL)
        command = [*prefix, sys.executable, "-m", "mpilv", "run", "trial.toml"]
        try:
            trial = subprocess.run(
                command, cwd=folder, capture_output=True, text=True, timeout=_TRIAL_SECONDS
            )
        except subprocess.TimeoutExpired:
            raise MpilvError(f"two ranks did not finish a job in {_TRIAL_SECONDS} s") from None
    if trial.returncode:
        raise MpilvError(f"two ranks could not run a job:\n{trial.stderr.strip()}")
