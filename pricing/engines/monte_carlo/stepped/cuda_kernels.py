"""The stepping kernels for a GPU: one thread a path, running the CPU's own functions on its one lane."""

from numba import cuda

from pricing.engines.monte_carlo.launch import THREADS, DeviceArray, plain
from pricing.engines.monte_carlo.random.paths import PathSource, fill_paths
from pricing.engines.monte_carlo.stepped.bridge import VALUE
from pricing.engines.monte_carlo.stepped.steps import Markets, Scratch, prepare_paths, walk


@cuda.jit
def walk_tiles(
    source: PathSource,
    first_path: int,
    terms: DeviceArray,
    markets: Markets,
    tile_sums: DeviceArray,
    scratch: Scratch,
) -> None:
    """Sum each tile's discounted payoffs into tile_sums[market, replicate, tile]."""
    replicate, tile, thread = cuda.blockIdx.y, cuda.blockIdx.x, cuda.threadIdx.x
    lane = (replicate * cuda.gridDim.x + tile) * THREADS + thread
    trade, markets, scratch = plain(terms)[0], plain(markets), plain(scratch)
    path, state = scratch.path, scratch.state

    path[0, lane] = 0.0  # the origin: device memory is not zeroed
    own_path = first_path + tile * THREADS + thread
    fill_paths(path, lane, lane + 1, plain(source), replicate, own_path)
    prepare_paths(path, lane, lane + 1, trade, markets.steps[0])
    for market in range(len(markets.origins)):
        walk(scratch, lane, lane + 1, trade, markets, market)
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
