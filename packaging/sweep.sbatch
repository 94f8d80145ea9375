#!/usr/bin/env bash
#SBATCH --job-name=fairshare
#SBATCH --ntasks=1
#
# Runs a sweep as a Slurm job array, with one shard for each task:
#
#   sbatch --array=1-8 --cpus-per-task=4 sweep.sbatch DIR SCENARIO --vary KEY=V1,V2 ...
#   fairshare report DIR --out DIR/all
#
# Task I writes DIR/shard-I, so DIR must be on a file system that the nodes share. Submit the same
# command again to finish whatever was cut short. FAIRSHARE names the program, if it is not on PATH.
set -euo pipefail

if (($# < 2)) || [[ -z ${SLURM_ARRAY_TASK_ID:-} ]]; then
    echo "usage: sbatch --array=1-N sweep.sbatch DIR SCENARIO [OPTION]..." >&2
    exit 2
fi
if ((SLURM_ARRAY_TASK_MAX != SLURM_ARRAY_TASK_COUNT || SLURM_ARRAY_TASK_MIN != 1)); then
    echo "error: give the whole array, as --array=1-N; shards that are done end at once" >&2
    exit 2
fi
directory=$1
shift

# Not every cluster keeps a job to the cores that it asked for.
export RAYON_NUM_THREADS=${SLURM_CPUS_PER_TASK:-1}
exec "${FAIRSHARE:-fairshare}" sweep "$@" \
    --shard "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT" --out "$directory/shard-$SLURM_ARRAY_TASK_ID"
