"""Literal versions of the models, pick by pick, which share no code with mpilv.

The kernels are checked against them, and the benchmark takes them as its baseline. Each has
`run(shape, steps, seed, **keys)`, with the keys of `[model]`, `neighbours`, and `initial`, which is
the `[initial]` table of densities or an array as a snapshot holds it.
"""
