"""Private. The HDF5 results file and checkpoints. Needs no MPI."""
