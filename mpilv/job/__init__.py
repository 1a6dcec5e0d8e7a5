"""Private but for `Job`. From TOML to a checked job, its sweep and its points."""

from mpilv.job.job import Job

__all__ = ["Job"]
