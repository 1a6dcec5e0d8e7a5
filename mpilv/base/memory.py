"""How much memory there is, and how to say a size."""

import contextlib
import os
from pathlib import Path

import psutil


def available_memory() -> int:
    """Bytes that this node's ranks can still take, within a container's or Slurm's limit."""
    limits = [psutil.virtual_memory().available]
    with contextlib.suppress(OSError, ValueError):
        group = Path(Path("/proc/self/cgroup").read_text().splitlines()[-1].partition("::/")[2])
        for folder in (group, *group.parents):
            with contextlib.suppress(OSError, ValueError):
                limits.append(int(Path("/sys/fs/cgroup", folder, "memory.max").read_text()))
    with contextlib.suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_MEM_PER_NODE"]) << 20 or limits[0])
    with contextlib.suppress(KeyError, ValueError):
        cpus = int(os.environ["SLURM_CPUS_ON_NODE"])
        limits.append(cpus * int(os.environ["SLURM_MEM_PER_CPU"]) << 20 or limits[0])
    return min(limits)


def in_bytes(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"
