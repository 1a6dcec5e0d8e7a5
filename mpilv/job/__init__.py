"""Private. From TOML to a checked job, its sweep and its points."""

from mpilv.job.job import ExpandedJob

__all__ = ["ExpandedJob"]
