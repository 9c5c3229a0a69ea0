"""Walks paths on a GPU, in batches of bounded memory. Inputs go up once and only sums come back."""

import numpy as np
from numba import cuda

from pricing.engines.monte_carlo import launch
from pricing.engines.monte_carlo.launch import THREADS, PerPath
from pricing.engines.monte_carlo.random.generator import sobol_points
from pricing.engines.monte_carlo.random.paths import PathPlan, Sampling
from pricing.engines.monte_carlo.settings import REPLICATES
from pricing.engines.monte_carlo.stepped import cuda_kernels
from pricing.engines.monte_carlo.stepped.bridge import STATE_ROWS
from pricing.engines.monte_carlo.stepped.steps import SINGLE_ROWS
from pricing.numerics.jit import Floats


@launch.on_device()
def sum_payoffs(
    plan: PathPlan,
    sampling: Sampling,
    terms: np.ndarray,
    origins: np.ndarray,
    steps: np.ndarray,
    vols: np.ndarray,
    sums: Floats,
) -> None:
    """Fill sums[market, replicate], as `steps.sum_payoffs` does."""
    markets = len(origins)
    path = PerPath((plan.rows,), np.float32)
    state = PerPath((STATE_ROWS,), np.float64)
    singles = PerPath((SINGLE_ROWS,), np.float32)
    needs = [path, state, singles]
    most_tiles = launch.tiles_at_once(sampling, needs, bytes_a_tile=markets * sums.itemsize)
    scratch = launch.allocate(needs, most_tiles)
    tile_sums = cuda.device_array((markets, REPLICATES, most_tiles), np.float64)

    draws, sobol = cuda.to_device(plan.draws), cuda.to_device(sobol_points())
    inputs = [cuda.to_device(array) for array in (terms, origins, steps, vols)]
    totals = cuda.to_device(np.zeros_like(sums))
    for first_path, tiles in launch.batches(sampling, most_tiles):
        walk_tiles = cuda_kernels.walk_tiles[(tiles, REPLICATES), THREADS]
        walk_tiles(draws, sobol, sampling.seed, first_path, *inputs, tile_sums, *scratch)
        cuda_kernels.add_tiles[markets, REPLICATES](tile_sums, tiles, totals)
    totals.copy_to_host(sums)
