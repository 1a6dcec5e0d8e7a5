"""Private. numba and numpy only: random streams, and the three kernels.

A kernel gives the same bits on any CPU, so it uses integers and basic IEEE operations alone.
Indices are unsigned wherever speed matters, since numba tests signed ones for being negative.
"""
