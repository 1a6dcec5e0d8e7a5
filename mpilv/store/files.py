"""Recognising a results file, and replacing files without ever leaving half of one."""

import contextlib
import errno
import os
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from mpilv.base.errors import InputError, MpilvError

FORMAT = "mpilv"
FORMAT_VERSION = 1
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def is_hdf5(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE
    except FileNotFoundError:
        raise InputError(f"{path} does not exist") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def open_file(path: Path) -> h5py.File:
    """Open results for reading, even while a run writes them."""
    if not is_hdf5(path):
        raise InputError(f"{path} is not an mpilv results file: it is not HDF5")
    try:
        file = _open_beside_others(path)
    except OSError as error:
        fault = "cut off; copy it again" if "truncated" in str(error) else "damaged"
        raise InputError(f"{path} is {fault}") from None
    version = file.attrs.get("format_version")
    if str(file.attrs.get("format")) != FORMAT or not isinstance(version, np.integer):
        file.close()
        raise InputError(f"{path} is not an mpilv results file")
    if version > FORMAT_VERSION:
        file.close()
        raise InputError(
            f"{path} has format version {version}, and this mpilv reads up to {FORMAT_VERSION}; "
            "upgrade mpilv"
        )
    return file


def _open_beside_others(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
        # HDF5 wants all of a process's handles on a file to agree on locking.
        return h5py.File(path, "r")


def labels(dataset: h5py.Dataset) -> np.ndarray:
    """A coordinate's values, with text as str."""
    if h5py.check_string_dtype(dataset.dtype):
        return np.array(dataset.asstr()[()], dtype=object)
    return dataset[()]


def dimensions(dataset: h5py.Dataset) -> tuple[str, ...]:
    return tuple(dim.label for dim in dataset.dims)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a temporary name to write to, which takes the place of `path` on success."""
    temporary = path.with_name(path.name + ".tmp")
    try:
        yield temporary
        sync(temporary)
        temporary.replace(path)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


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
