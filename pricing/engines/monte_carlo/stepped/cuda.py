"""Walks paths on a GPU, in batches of bounded memory. Inputs go up once and only sums come back."""

import numpy as np
from numba import cuda

from pricing.engines.monte_carlo import launch
from pricing.engines.monte_carlo.launch import THREADS, PerPath
from pricing.engines.monte_carlo.random.paths import PathPlan, Sampling, path_source
from pricing.engines.monte_carlo.settings import REPLICATES
from pricing.engines.monte_carlo.stepped import cuda_kernels
from pricing.engines.monte_carlo.stepped.bridge import STATE_ROWS
from pricing.engines.monte_carlo.stepped.steps import SINGLE_ROWS, Markets, Scratch
from pricing.numerics.jit import Floats


@launch.on_device()
def sum_payoffs(
    plan: PathPlan, sampling: Sampling, terms: np.ndarray, markets: Markets, sums: Floats
) -> None:
    """Fill sums[market, replicate], as `steps.sum_payoffs` does."""
    market_count = len(sums)
    needs = Scratch(
        path=PerPath((plan.rows,), np.float32),
        state=PerPath((STATE_ROWS,), np.float64),
        singles=PerPath((SINGLE_ROWS,), np.float32),
    )
    most_tiles = launch.tiles_at_once(sampling, needs, bytes_a_tile=market_count * sums.itemsize)
    scratch = launch.allocate(needs, most_tiles)
    tile_sums = cuda.device_array((market_count, REPLICATES, most_tiles), np.float64)

    source = launch.to_device(path_source(plan, sampling.seed))
    sent_terms, sent_markets = launch.to_device(terms), launch.to_device(markets)
    totals = launch.to_device(np.zeros_like(sums))
    for first_path, tiles in launch.batches(sampling, most_tiles):
        walk_tiles = cuda_kernels.walk_tiles[(tiles, REPLICATES), THREADS]
        walk_tiles(source, first_path, sent_terms, sent_markets, tile_sums, scratch)
        cuda_kernels.add_tiles[market_count, REPLICATES](tile_sums, tiles, totals)
    totals.copy_to_host(sums)
