"""Runs the CUDA kernels in batches of bounded memory. Inputs go up once and only sums come back."""

import numpy as np
from numba import cuda

from pricing.engines.monte_carlo.launch import THREADS, batches, small_grids_allowed, tiles_at_once
from pricing.engines.monte_carlo.random.generator import sobol_points
from pricing.engines.monte_carlo.random.paths import PathPlan, Sampling
from pricing.engines.monte_carlo.settings import REPLICATES
from pricing.engines.monte_carlo.stepped import cuda_kernels
from pricing.engines.monte_carlo.stepped.bridge import STATE_ROWS
from pricing.numerics.jit import Floats


def sum_payoffs(
    plan: PathPlan,
    run: Sampling,
    terms: np.ndarray,
    origins: np.ndarray,
    steps: np.ndarray,
    vols: np.ndarray,
    sums: Floats,
) -> None:
    most = tiles_at_once(run, 4 * plan.rows + 8 * STATE_ROWS + 8 + 8 * len(origins) // THREADS + 1)
    lanes = most * THREADS * REPLICATES
    draws, sobol, totals, *problem = map(
        cuda.to_device, (plan.draws, sobol_points(), np.zeros_like(sums), terms, origins, steps, vols)
    )
    tile_sums = cuda.device_array((len(origins), REPLICATES, most), np.float64)
    scratch = (
        cuda.device_array((plan.rows, lanes), np.float32),
        cuda.device_array((STATE_ROWS, lanes), np.float64),
        cuda.device_array((2, lanes), np.float32),
    )
    with small_grids_allowed():
        for first, tiles in batches(run, most):
            launch = cuda_kernels.walk_tiles[(tiles, REPLICATES), THREADS]
            launch(draws, sobol, run.seed, first, *problem, tile_sums, *scratch)
            cuda_kernels.add_tiles[len(origins), REPLICATES](tile_sums, tiles, totals)
    totals.copy_to_host(sums)
