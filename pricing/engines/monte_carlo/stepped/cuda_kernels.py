"""The CUDA kernels: one thread a path, running the CPU's own generator, step and payoff functions."""

import numpy as np
from numba import cuda

from pricing.engines.monte_carlo.launch import THREADS, DeviceArray, plain
from pricing.engines.monte_carlo.random.paths import fill_paths
from pricing.engines.monte_carlo.stepped.bridge import VALUE
from pricing.engines.monte_carlo.stepped.steps import prepare_paths, walk


@cuda.jit
def walk_tiles(
    draws: DeviceArray,
    sobol: DeviceArray,
    seed: int,
    first: int,
    terms: DeviceArray,
    origins: DeviceArray,
    steps: DeviceArray,
    vols: DeviceArray,
    tile_sums: DeviceArray,
    path: DeviceArray,
    state: DeviceArray,
    light: DeviceArray,
) -> None:
    """tile_sums[market, replicate, tile], each by the same tree of additions."""
    partial = cuda.shared.array(THREADS, np.float64)
    replicate, tile, thread = cuda.blockIdx.y, cuda.blockIdx.x, cuda.threadIdx.x
    lane = (replicate * cuda.gridDim.x + tile) * THREADS + thread
    rows, trade = plain(path), plain(terms)[0]
    rows[0, lane] = 0.0
    fill_paths(
        rows, lane, lane + 1, plain(draws), plain(sobol), seed, replicate, first + tile * THREADS + thread
    )
    prepare_paths(rows, lane, lane + 1, trade, plain(steps)[0])
    for market in range(len(origins)):
        walk(
            rows,
            lane,
            lane + 1,
            trade,
            plain(origins)[market],
            plain(steps)[market],
            plain(vols)[market],
            plain(state),
            plain(light),
        )
        partial[thread] = state[VALUE, lane]
        cuda.syncthreads()
        half = THREADS // 2
        while half:
            if thread < half:
                partial[thread] += partial[thread + half]
            cuda.syncthreads()
            half //= 2
        if thread == 0:
            tile_sums[market, replicate, tile] = partial[0]


@cuda.jit
def add_tiles(tile_sums: DeviceArray, tiles: int, sums: DeviceArray) -> None:
    """In the order of the paths, so the total does not depend on how they were batched."""
    market, replicate = cuda.blockIdx.x, cuda.threadIdx.x
    for tile in range(tiles):
        sums[market, replicate] += tile_sums[market, replicate, tile]
