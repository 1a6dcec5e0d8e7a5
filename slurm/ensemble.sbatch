#!/bin/bash
# Many realizations, one per rank at a time. Ranks beyond the number of realizations stay idle.
#
#   sbatch slurm/ensemble.sbatch JOB.toml OUT.h5
#
#SBATCH --job-name=ensemble
#SBATCH --ntasks=128
#SBATCH --mem-per-cpu=500M
#SBATCH --time=4:00:00
# Two minutes before the limit the ranks are told to save their work and stop.
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# Load the MPI module and activate the environment here, or before sbatch.

srun --kill-on-bad-exit=1 mpilv run "${1:?name a job file}" -o "${2:?name the output}"
status=$?

# 75 is a stop, and 138 a signal that came during start-up. An error is not queued again.
if [ "$status" -eq 75 ] || [ "$status" -eq 138 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
