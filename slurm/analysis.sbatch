#!/bin/bash
# The report, and an ensemble's densities, beside the results. A requeued job keeps its number,
# so this waits for all its allocations:
#
#   run=$(sbatch --parsable slurm/ensemble.sbatch JOB.toml OUT.h5)
#   sbatch --dependency="afterok:$run" slurm/analysis.sbatch OUT.h5
#
#SBATCH --job-name=analysis
#SBATCH --ntasks=1
#SBATCH --mem=2G
#SBATCH --time=1:00:00
#SBATCH --kill-on-invalid-dep=yes

# Activate the environment here, or before sbatch. The analysis needs no MPI.

set -e
results=${1:?name the results}
mpilv report "$results"
mpilv plot "$results" densities -o "${results%.h5}.pdf"
mpilv export "$results" densities -o "${results%.h5}.csv"
