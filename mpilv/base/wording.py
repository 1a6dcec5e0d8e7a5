"""Pieces of error messages."""

from collections.abc import Iterable, Sequence


def suggestion(word: str, known: Iterable[str]) -> str:
    """What to say after rejecting `word`."""
    import difflib

    known = list(known)
    near = difflib.get_close_matches(word.lower(), known, n=1)
    near = near or [name for name in known if name.lower() == word.lower()]
    return f"did you mean '{near[0]}'?" if near else f"use one of: {', '.join(known)}"


def shortened(text: str) -> str:
    """A user's text, short enough for a message."""
    return text if len(text) <= 80 else f"{text[:77]}..."


def first_few(items: Sequence[object], most: int) -> str:
    return ", ".join(map(str, items[:most])) + ", …" * (len(items) > most)


def abridged(items: Sequence[object], most: int) -> str:
    """More than `most` are cut to the first three and the last."""
    return ", ".join(map(str, items if len(items) <= most else [*items[:3], "…", items[-1]]))
