"""Compiling kernels, and arithmetic for them that gives the same bits on any CPU.

compiling, records  how kernels are written
compiler            how numba compiles them
numba_internals     its private parts, which save time where they fit
kernel_cache        how they are kept
fingerprints        what tells one kernel from another there
cache_folders       where they are kept, and whose turn it is to compile
user_code/          users' functions, with checks

simd        vectors of integers as single values
byte_lanes  vectors of bytes, for bundles and for adjacent sites
intrinsics  how those are written; single instructions, and hints to the compiler
elementary  exp, log, powers and sums of floats, for numpy too
chances     probabilities as whole numbers
streams     random streams, and how they are keyed
gaussians   Gaussian values cut to [0, 1]
binomial    binomial numbers for many trials
hashes      the hash behind checksums
alignment   arrays that begin at a cache line
"""
