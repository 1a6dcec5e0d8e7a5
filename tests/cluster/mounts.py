"""Small, full or read-only file systems, which only a test's own processes see."""

import contextlib
import shlex
from pathlib import Path

from tests.support import finish, needs, running, start


class Mounts:
    def __init__(self, pid):
        self.prefix = ["nsenter", f"--target={pid}", "--mount"]
        self._root = Path(f"/proc/{pid}/root")

    def call(self, *command, **options):
        return finish(start([*self.prefix, *command], **options))

    def seen_from_outside(self, path):
        return self._root / path.relative_to("/")


@contextlib.contextmanager
def private_mounts(*mounts):
    """Each of `mounts` is the arguments of one `mount` command."""
    commands = [shlex.join(["mount", *map(str, arguments)]) for arguments in mounts]
    script = " && ".join([*commands, "echo ready", "exec sleep 1000"])
    with running(["unshare", "--mount", "sh", "-c", script]) as holder:
        needs(holder.stdout.readline() == "ready\n", "needs the right to mount, as root has")
        yield Mounts(holder.pid)


def small_disk(folder, size):
    return ["-t", "tmpfs", "-o", f"size={size}", "tmpfs", folder]


def read_only(folder):
    return ["--bind", "-o", "ro", folder, folder]
