"""Master, workers and teams: the only importer of mpi4py.

Each module imports only those above it.

launcher      which MPI library and launcher are in use
world         what a run needs of its ranks, and the world of one process
ranks         the same over MPI, with its teams
starting      starts MPI if there is a launcher, and gives the right world
shared_start  spares the ranks the files that the master has read
master        hands out batches of tasks
pacing        how long a batch should be
saving        a task's checkpoints, and its kept state
worker        advances tasks, and writes their slots
"""
