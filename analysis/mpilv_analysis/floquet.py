"""Floquet multipliers of `forced` and of the square-wave (`seasonal`) model.

A `model` is a dict with the keys of a job's `[model]`.
"""

from mpilv_analysis._solvers.floquet import analyse, tongues

__all__ = ["analyse", "tongues"]
