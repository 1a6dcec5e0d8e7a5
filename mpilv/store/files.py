"""Recognising a results file, and replacing files without ever leaving half of one."""

import contextlib
import errno
import json
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpilv.base.errors import InputError, MpilvError
from mpilv.base.messages import counted, say
from mpilv.store.heaps import HeapCheckingStream
from mpilv.store.permissions import copy_access, create_like

SAVED_KERNEL = ".kernel"  # the suffix of the code that `mpilv submit` puts beside the results
FORMAT = "mpilv"
FORMAT_VERSION = 2  # the highest. A file gets the lowest that no release would misread.
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_FAULTS = (OSError, LookupError, RuntimeError, ValueError, TypeError, AttributeError, OverflowError)


def is_hdf5(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE
    except FileNotFoundError:
        raise InputError(f"{path} does not exist") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


class ReadOnlyFile(h5py.File):
    """Read through a Python file, so it takes no lock and shares no cache with other handles.

    HDF5 would otherwise serve a second opening from the first's buffers, though a run has written
    since, and would refuse handles that differ in their locking.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.stream = path.absolute(), HeapCheckingStream(path)
        try:
            super().__init__(self.stream, "r")
        except BaseException:
            self.stream.close()
            raise

    def close(self) -> None:
        super().close()
        self.stream.close()


def open_file(path: Path) -> ReadOnlyFile:
    """Open results for reading, even while a run writes them."""
    if not is_hdf5(path):
        raise InputError(f"{path} is not an mpilv results file: it is not HDF5")
    try:
        file = ReadOnlyFile(path)
    except _FAULTS as error:
        fault = "cut off; copy it again" if "truncated" in str(error) else "damaged"
        raise InputError(f"{path} is {fault}") from None
    with reading(path), contextlib.ExitStack() as on_failure:
        on_failure.callback(file.close)
        version = file.attrs.get("format_version")
        if isinstance(version, np.ndarray):  # netCDF has no scalar attributes.
            raise InputError(f"{path} is a copy saved as netCDF; read it with xarray.open_dataset")
        if str(file.attrs.get("format")) != FORMAT or not isinstance(version, np.integer):
            raise InputError(f"{path} is not an mpilv results file")
        if version > FORMAT_VERSION:
            known = f"this mpilv reads up to {FORMAT_VERSION}"
            raise InputError(f"{path} has format version {version}, and {known}; upgrade mpilv")
        on_failure.pop_all()
    return file


@contextlib.contextmanager
def opened(path: Path) -> Iterator[ReadOnlyFile]:
    """`open_file`, within `reading`."""
    with reading(path), open_file(path) as file:
        yield file


def json_attribute(path: Path, name: str) -> Any:
    """Empty if the file lacks it."""
    with opened(path) as file:
        return json.loads(file.attrs.get(name, "{}"))


def offset_of(file: ReadOnlyFile, dataset: h5py.Dataset) -> int:
    if (offset := dataset.id.get_offset()) is None:
        raise InputError(f"{file.path} has been repacked, so it can be analysed but not run from")
    return int(offset)


def labels(dataset: h5py.Dataset) -> np.ndarray:
    """A coordinate's values, with text as str."""
    if h5py.check_string_dtype(dataset.dtype):
        return np.array(dataset.asstr()[()], dtype=object)
    return dataset[()]


def dimensions(dataset: h5py.Dataset) -> tuple[str, ...]:
    """By the attribute: HDF5's own functions for scales abort the process if it is damaged."""
    names = dataset.attrs.get("DIMENSION_LABELS", [""] * dataset.ndim)
    return tuple(name.decode() if isinstance(name, bytes) else name for name in names)


def is_coordinate(dataset: h5py.Dataset) -> bool:
    return dataset.attrs.get("CLASS") in (b"DIMENSION_SCALE", "DIMENSION_SCALE")


@contextlib.contextmanager
def replacing(
    path: Path, temporary: Path | None = None, like_old: bool = True, old_as: Path | None = None
) -> Iterator[Path]:
    """Give an empty file to write to, which takes the place of `path` on success.

    If `like_old`, it gets the old file's access rights. The old file lives on under the name
    `old_as`, if there is one. `path` must not be a symbolic link.
    """
    temporary = temporary or path.with_name(path.name + ".tmp")
    try:
        create_like(path, temporary)
        yield temporary
        sync(temporary)
        if like_old and path.exists():
            _hand_over(path, temporary)
        if old_as:
            _second_name(path, old_as)
        temporary.replace(path)
        # Else a node's crash could undo the renaming. Not all file systems can sync a folder.
        with contextlib.suppress(OSError):
            sync(path.parent)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def _second_name(path: Path, name: Path) -> None:
    try:
        os.link(path, name)
    except OSError:  # Not all file systems have hard links.
        with replacing(name) as copy:
            shutil.copyfile(path, copy)
            copy_access(path, copy)


def _hand_over(path: Path, replacement: Path) -> None:
    if lost := copy_access(path, replacement):
        say(f"{path} was written anew, and could not keep its {' and '.join(lost)}")
    # Writing through the links would leave half a file after a crash.
    if others := path.stat().st_nlink - 1:
        links = counted(others, "other hard link")
        say(f"{path} was written anew; the old contents remain under its {links}")


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def forget_cached(path: Path) -> None:
    """So that the next reading sees what the server has, and not what this node remembers."""
    if hasattr(os, "posix_fadvise"):
        with contextlib.suppress(OSError), path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failed write into one message."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        # h5py reports some failures as RuntimeError, with the number only in the text.
        code = getattr(error, "errno", None)
        if code is None and f"errno = {errno.ENOSPC}," in str(error):
            code = errno.ENOSPC
        if code is None and isinstance(error, RuntimeError):
            raise
        raise MpilvError(
            f"cannot write {path}: {os.strerror(code) if code else error}. "
            "What was finished is kept; mend that and run the same command again"
        ) from None


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn what h5py raises on a damaged file into one message."""
    try:
        yield
    except MpilvError:
        raise
    except _FAULTS as error:
        cause = str(error).partition("\n")[0] or type(error).__name__
        raise InputError(f"{path} is damaged: {cause}") from None
