#!/usr/bin/env bash
# sbatch --ntasks=64 --time=4:00:00 mpi.sh CAMPAIGN DIR
# The same command again carries on, with any number of tasks. For GPUs, ask for a task for each.
#SBATCH --job-name=klarm
#SBATCH --requeue
set -euo pipefail

exec mpirun -n "$SLURM_NTASKS" --map-by "slot:PE=${SLURM_CPUS_PER_TASK:-1}" klarm-mpi run "$1" -o "$2"
