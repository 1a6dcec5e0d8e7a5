"""Checkpoints of unfinished tasks: a folder each, with a manifest and a part from each rank.

New parts get new names, and the manifest is replaced last, so a crash leaves the old checkpoint
whole. The archives' own CRCs tell of damage.
"""

import contextlib
import secrets
import shutil
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np

from mpilv.base.errors import InputError
from mpilv.base.messages import counted
from mpilv.base.team import Team
from mpilv.store.files import replacing, sync, writing
from mpilv.store.permissions import create_like, share_access

CHECKPOINT_VERSION = 1
_MANIFEST = "manifest.npz"
_SUFFIX = ".checkpoints"
Entries = Iterable[tuple[str, np.ndarray]]


def folder_of(results: Path) -> Path:
    return results.with_name(results.name + _SUFFIX)


def remove(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)


def write(folder: Path, entries: Entries, team: Team) -> None:
    """Collective."""
    stamp = int(team.allreduce(np.array([secrets.randbits(62) * (team.rank == 0)], np.int64))[0])
    part = folder / f"{stamp:x}-{team.rank}.npz"
    results = folder.parent.with_suffix("")
    with writing(part):
        for each in (folder.parent, folder):
            each.mkdir(0o700 if results.exists() else 0o777, parents=True, exist_ok=True)
            share_access(results, each)
        try:
            create_like(results, part)
            share_access(results, part)
            _write_archive(part, entries)
        except BaseException:
            part.unlink(missing_ok=True)
            raise
        sync(part)
    team.anyone(False)
    if team.rank == 0:
        parts = [f"{stamp:x}-{rank}.npz" for rank in range(team.size)]
        with writing(folder), replacing(folder / _MANIFEST, like_old=False) as temporary:
            share_access(results, temporary)
            owners = {name: k for k, each in enumerate(parts) for name in _names(folder / each)}
            manifest = {
                "format_version": CHECKPOINT_VERSION,
                "parts": parts,
                "names": list(owners),
                "owners": list(owners.values()),
            }
            _write_archive(temporary, ((key, np.array(v)) for key, v in manifest.items()))
        for path in folder.iterdir():
            if path.name not in (*parts, _MANIFEST):
                path.unlink(missing_ok=True)


class Saved(Mapping[str, np.ndarray]):
    """All parts' arrays, each read when it is asked for."""

    def __init__(self, folder: Path) -> None:
        with np.load(folder / _MANIFEST) as manifest:
            if int(manifest["format_version"]) > CHECKPOINT_VERSION:
                raise InputError(f"{folder} is from a newer mpilv; upgrade mpilv, or remove it")
            self.parts = [folder / Path(name).name for name in manifest["parts"].tolist()]
            names, owners = manifest["names"].tolist(), manifest["owners"].tolist()
        self._part_of = {name: self.parts[k] for name, k in zip(names, owners, strict=True)}
        self._open: dict[Path, zipfile.ZipFile] = {}

    def __getitem__(self, name: str) -> np.ndarray:
        with self._archive(self._part_of[name]).open(f"{name}.npy") as entry:
            return np.lib.format.read_array(entry)

    def __contains__(self, name: object) -> bool:
        return name in self._part_of

    def __iter__(self) -> Iterator[str]:
        return iter(self._part_of)

    def __len__(self) -> int:
        return len(self._part_of)

    def _archive(self, part: Path) -> zipfile.ZipFile:
        if part not in self._open:
            self._open[part] = zipfile.ZipFile(part)
        return self._open[part]

    def check(self, part: Path) -> None:
        for name in (name for name, owner in self._part_of.items() if owner == part):
            with self._archive(part).open(f"{name}.npy") as entry:
                while entry.read(2**22):
                    pass

    def close(self) -> None:
        for archive in self._open.values():
            archive.close()


def read(folder: Path, team: Team) -> Saved | None:
    """Collective. None if the checkpoint is missing or damaged."""
    saved: Saved | None
    try:
        saved = Saved(folder)
        for part in saved.parts[team.rank :: team.size]:
            saved.check(part)
    except InputError:
        raise
    except Exception:  # Damage can make zipfile and numpy raise nearly anything.
        saved = None
    return None if team.anyone(saved is None) else saved


def was_completed(folder: Path) -> bool:
    """False if a crash cut the first checkpoint short."""
    return (folder / _MANIFEST).exists()


def names_in(results: Path) -> frozenset[str]:
    with contextlib.suppress(OSError):
        return frozenset(path.name for path in folder_of(results).iterdir())
    return frozenset()


def stamps(results: Path) -> set[tuple[str, int]]:
    """These change whenever a checkpoint is completed."""
    found = set()
    for name in names_in(results):
        with contextlib.suppress(OSError):
            found.add((name, (folder_of(results) / name / _MANIFEST).stat().st_mtime_ns))
    return found


def reached(folder: Path) -> tuple[int, int, int] | None:
    """The steps that its realizations have made, their number, and how many of them have ended."""
    with contextlib.suppress(Exception), contextlib.closing(Saved(folder)) as saved:
        return int(saved["time"]), len(saved["slot/end_time"]), len(saved.get("ended", ()))
    return None  # It is a survey's, or damaged, or just being replaced.


def under_way(results: Path) -> str:
    """How far the unfinished realizations had come at their checkpoints, in words or as ""."""
    found = list(filter(None, (reached(folder_of(results) / name) for name in names_in(results))))
    if not found:
        return ""
    times, runs, ended = zip(*found, strict=True)
    low, high = min(times), max(times)
    steps = f"step {low:,}" if low == high else f"steps {low:,} to {high:,}"
    text = f"{counted(sum(runs), 'realization')} saved at {steps}"
    return text + f", of which {sum(ended):,} had ended" * any(ended)


def _write_archive(path: Path, entries: Entries) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for name, array in entries:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                np.lib.format.write_array(entry, np.asarray(array), allow_pickle=False)


def _names(part: Path) -> list[str]:
    with zipfile.ZipFile(part) as archive:
        return [name.removesuffix(".npy") for name in archive.namelist()]
