"""Why rank 0 stops a run, and what it then says."""

import time

from mpilv.base import signals
from mpilv.base.errors import Stopped
from mpilv.runner import control_folder
from mpilv.runner.deadline import end_time, stop_time
from mpilv.runner.options import RunOptions

_OUT_OF_TIME = "before the time limit"


class Stopping:
    def __init__(self, options: RunOptions) -> None:
        self._began, self._control_folder = options.began, options.control_folder
        self._end_at = end_time(options.began, options.time_limit)
        self._reason: str | None = None
        self.allow_for_checkpoints(0, 0)

    def allow_for_checkpoints(self, ranks: int, bytes_each: int) -> None:
        self._stop_at = stop_time(self._began, self._end_at, ranks, bytes_each)

    def is_due(self) -> bool:
        self._reason = self._reason or self._new_reason()
        return bool(self._reason)

    def _new_reason(self) -> str | None:
        if name := signals.received():
            return f"on {name}"
        if time.time() > self._stop_at:
            return _OUT_OF_TIME
        return "on a signal" if control_folder.asks_to_stop(self._control_folder) else None

    def error(self, how_far: str, gained: bool) -> Stopped:
        reason = self._reason or "on a signal to another rank"
        text = f"stopped {reason} {how_far}; the same command goes on from here"
        # SIGUSR1 is how Slurm tells of its time limit.
        if not gained and reason in (_OUT_OF_TIME, "on SIGUSR1"):
            text += (
                ". This run saved nothing new: its time went into starting, compiling, or a task "
                "that has no checkpoints. Give it longer"
            )
        return Stopped(text)
