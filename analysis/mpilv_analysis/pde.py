"""Reaction-diffusion for `forced`, the square-wave (`seasonal`) model and `cyclic`."""

from mpilv_analysis._solvers.pde import solve

__all__ = ["solve"]
