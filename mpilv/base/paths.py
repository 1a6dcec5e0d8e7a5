"""The names of files, as users give them."""

import os
from pathlib import Path


def user_path(name: str | os.PathLike[str]) -> Path:
    """As a shell reads it. `Path.expanduser` would raise for a name such as ~old.h5."""
    return Path(os.path.expanduser(name))  # noqa: PTH111
