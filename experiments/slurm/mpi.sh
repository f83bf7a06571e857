#!/usr/bin/env bash
# sbatch --nodes=8 --ntasks-per-node=1 --exclusive --time=4:00:00 mpi.sh CAMPAIGN DIR
# The same command again carries on, with any number of tasks. For GPUs, ask for a task for each.
#SBATCH --job-name=klarm
#SBATCH --requeue
set -euo pipefail

# By default mpirun binds a rank to one core or socket. Unbound, the ranks of a node divide all the
# processors that the job has there.
exec mpirun -n "$SLURM_NTASKS" --bind-to none klarm-mpi run "$1" -o "$2"
