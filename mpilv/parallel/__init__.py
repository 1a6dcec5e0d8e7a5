"""Private. Master and workers, teams and parallel writing: the only importer of mpi4py."""
