"""The functions of `floquet`, `meanfield`, `orbits` and `pde`: theory without a results file."""
