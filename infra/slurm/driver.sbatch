#!/bin/bash
# The driver as a batch job of its own:  sbatch driver.sbatch job.toml 2026-12-18
# If Slurm requeues it, the run resumes.
#SBATCH --job-name=nightcube-driver
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --time=04:00:00
#SBATCH --requeue
set -eu

# With no Prefect server configured, the run keeps its record in SQLite, whose write-ahead log does not work on a
# network home folder. So the record goes to this node's disk. Your profiles, which may name a server, still apply.
export PREFECT_PROFILES_PATH="${PREFECT_PROFILES_PATH:-${PREFECT_HOME:-$HOME/.prefect}/profiles.toml}"
PREFECT_HOME=$(mktemp -d "${SLURM_TMPDIR:-/tmp}/nightcube-prefect.XXXXXX")
export PREFECT_HOME

exec nightcube run "$1" --as-of "$2"
