"""Runs the CUDA kernels in batches of bounded memory. Inputs go up once and only sums come back."""

import numpy as np
from numba import cuda

from pricing.engines.monte_carlo.bridge_table import cuda_kernels
from pricing.engines.monte_carlo.bridge_table.touch_counts import WORD
from pricing.engines.monte_carlo.launch import THREADS, batches, small_grids_allowed, tiles_at_once
from pricing.engines.monte_carlo.random.generator import sobol_points
from pricing.engines.monte_carlo.random.paths import PathPlan, Sampling
from pricing.engines.monte_carlo.settings import REPLICATES


def count_touches(
    plan: PathPlan,
    run: Sampling,
    times: np.ndarray,
    continuous: bool,
    starts: np.ndarray,
    columns: np.ndarray,
    offsets: np.ndarray,
    counts: np.ndarray,
) -> None:
    words = len(times) // WORD + 1
    most = tiles_at_once(run, 4 * (plan.rows + words + 1 + len(starts)))
    lanes = most * THREADS * REPLICATES
    draws, sobol, on_times, *problem = map(
        cuda.to_device, (plan.draws, sobol_points(), times, starts, columns, offsets, counts)
    )
    scratch = (
        cuda.device_array((plan.rows, lanes), np.float32),
        cuda.device_array((words, lanes), np.uint32),
        cuda.device_array(lanes, np.float32),
        cuda.device_array((len(starts), lanes), np.float32),
    )
    with small_grids_allowed():
        for first, tiles in batches(run, most):
            launch = cuda_kernels.count_touches[(tiles, REPLICATES), THREADS]
            launch(draws, sobol, run.seed, first, on_times, continuous, *problem, *scratch)
    problem[-1].copy_to_host(counts)


def count_survivors(
    plan: PathPlan,
    run: Sampling,
    times: np.ndarray,
    continuous: bool,
    starts: np.ndarray,
    per_width: np.ndarray,
    changes: np.ndarray,
) -> None:
    words = len(times) // WORD + 1
    most = tiles_at_once(run, 4 * (2 * (plan.rows + words) + 1 + 3 * len(starts)))
    lanes = most * THREADS * REPLICATES
    draws, sobol, on_times, *problem = map(
        cuda.to_device, (plan.draws, sobol_points(), times, starts, per_width, changes)
    )
    scratch = (
        cuda.device_array((2, plan.rows, lanes), np.float32),
        cuda.device_array((2, words, lanes), np.uint32),
        cuda.device_array(lanes, np.float32),
        cuda.device_array((len(starts), lanes), np.float32),
        cuda.device_array((2, len(starts), lanes), np.int32),
    )
    with small_grids_allowed():
        for first, tiles in batches(run, most):
            launch = cuda_kernels.count_survivors[(tiles, REPLICATES), THREADS]
            launch(draws, sobol, run.seed, first, on_times, continuous, *problem, *scratch)
    problem[-1].copy_to_host(changes)
