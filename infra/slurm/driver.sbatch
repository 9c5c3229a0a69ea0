#!/bin/bash
# The driver as a batch job of its own:  sbatch driver.sbatch job.toml 2026-12-18
# If Slurm requeues it, the run resumes.
#SBATCH --job-name=nightcube-driver
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --time=04:00:00
#SBATCH --requeue
exec nightcube run "$1" --as-of "$2"
