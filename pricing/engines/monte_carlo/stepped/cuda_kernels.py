"""The stepping kernels for a GPU: one thread a path, running the CPU's own functions on its one lane."""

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
    first_path: int,
    terms: DeviceArray,
    origins: DeviceArray,
    steps: DeviceArray,
    vols: DeviceArray,
    tile_sums: DeviceArray,
    path: DeviceArray,
    state: DeviceArray,
    singles: DeviceArray,
) -> None:
    """Sum each tile's discounted payoffs into tile_sums[market, replicate, tile]."""
    replicate, tile, thread = cuda.blockIdx.y, cuda.blockIdx.x, cuda.threadIdx.x
    lane = (replicate * cuda.gridDim.x + tile) * THREADS + thread
    path, state, singles = plain(path), plain(state), plain(singles)
    origins, steps, vols = plain(origins), plain(steps), plain(vols)
    trade = plain(terms)[0]

    path[0, lane] = 0.0  # the origin: device memory is not zeroed
    own_path = first_path + tile * THREADS + thread
    fill_paths(path, lane, lane + 1, plain(draws), plain(sobol), seed, replicate, own_path)
    prepare_paths(path, lane, lane + 1, trade, steps[0])
    for market in range(len(origins)):
        walk(path, lane, lane + 1, trade, origins[market], steps[market], vols[market], state, singles)
        # Always the same tree of additions, so that the sum repeats to the bit. It is not in shared memory,
        # of which the simulator now and then gives a block's threads different copies.
        cuda.syncthreads()
        half = THREADS // 2
        while half:
            if thread < half:
                state[VALUE, lane] += state[VALUE, lane + half]
            cuda.syncthreads()
            half //= 2
        if thread == 0:
            tile_sums[market, replicate, tile] = state[VALUE, lane]


@cuda.jit
def add_tiles(tile_sums: DeviceArray, tiles: int, sums: DeviceArray) -> None:
    """Add the tiles to `sums` in the order of the paths, so the total does not depend on how they were batched."""
    market, replicate = cuda.blockIdx.x, cuda.threadIdx.x
    for tile in range(tiles):
        sums[market, replicate] += tile_sums[market, replicate, tile]
