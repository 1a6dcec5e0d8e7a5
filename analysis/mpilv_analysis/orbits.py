"""The attractors of `forced` and of the square-wave (`seasonal`) model, seen once per period.

A `model` is a dict with the keys of a job's `[model]`. `survey` takes the keys of an `orbits`
survey, such as `starts` and `transient`, and `seed` fixes its `random_starts`.
"""

from mpilv_analysis._solvers.orbits import attractors, bifurcations

__all__ = ["attractors", "bifurcations"]
