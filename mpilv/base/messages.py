"""What a run tells its user. Results never go here, so all of it is on standard error."""

import sys


def say(text: str) -> None:
    sys.stderr.write(f"mpilv: {text}\n")
    sys.stderr.flush()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
