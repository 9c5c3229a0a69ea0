"""The CUDA kernels: one thread a path, running the CPU's own generator, step and payoff functions."""

from typing import Any

import numpy as np
from numba import cuda

from pricing.engines.monte_carlo.bridge import VALUE
from pricing.engines.monte_carlo.corridor_tally import count_touched, prepare_sides, survivors
from pricing.engines.monte_carlo.paths import fill_paths, make_exponential
from pricing.engines.monte_carlo.settings import LANES
from pricing.engines.monte_carlo.steps import prepare_paths, walk
from pricing.engines.monte_carlo.tally import (
    continuous_limits,
    discrete_limits,
    mark_candidates,
    nodes_touched,
)
from pricing.numerics.jit import SIMULATED_GPU, inline

DeviceArray = Any
THREADS = LANES  # a block is one tile of one replicate: the grid is (tiles, replicates)


def _as_array(array: DeviceArray) -> DeviceArray:
    """The simulator hands kernels proxies, which compiled functions cannot take."""
    return array._item._ary


_plain = _as_array if SIMULATED_GPU else inline(lambda array: array)


@cuda.jit
def tally(
    draws: DeviceArray,
    sobol: DeviceArray,
    seed: int,
    first: int,
    times: DeviceArray,
    continuous: bool,
    starts: DeviceArray,
    columns: DeviceArray,
    offsets: DeviceArray,
    counts: DeviceArray,
    path: DeviceArray,
    marks: DeviceArray,
    best: DeviceArray,
    limits: DeviceArray,
) -> None:
    """Counts are integers, so the order of the atomic additions cannot change them."""
    replicate, number = cuda.blockIdx.y, cuda.blockIdx.x * THREADS + cuda.threadIdx.x
    lane = replicate * cuda.gridDim.x * THREADS + number
    rows, at, flags, own = _plain(path), _plain(times), _plain(marks), _plain(limits)[:, lane]
    rows[0, lane] = rows[len(at) - 1, lane] = 0.0
    fill_paths(rows, lane, lane + 1, _plain(draws), _plain(sobol), seed, replicate, first + number)
    if continuous:
        make_exponential(rows, lane, lane + 1, len(at), len(at) - 1)
        continuous_limits(rows, lane, at, _plain(starts), own)
    else:
        mark_candidates(rows, lane, lane + 1, at, flags, _plain(best))
        discrete_limits(rows, lane, at, flags, _plain(starts), own)
    for j in range(len(own)):
        touched = nodes_touched(np.float32(own[j]), np.int32(columns[j]))
        cuda.atomic.add(counts, (replicate, offsets[j] + touched), 1)


@cuda.jit
def tally_corridor(
    draws: DeviceArray,
    sobol: DeviceArray,
    seed: int,
    first: int,
    times: DeviceArray,
    continuous: bool,
    starts: DeviceArray,
    per_width: DeviceArray,
    changes: DeviceArray,
    sides: DeviceArray,
    marks: DeviceArray,
    best: DeviceArray,
    limits: DeviceArray,
    touched: DeviceArray,
) -> None:
    replicate, number = cuda.blockIdx.y, cuda.blockIdx.x * THREADS + cuda.threadIdx.x
    lane = replicate * cuda.gridDim.x * THREADS + number
    rows, at, flags, own = _plain(sides), _plain(times), _plain(marks), _plain(touched)[:, :, lane]
    rows[0, 0, lane] = rows[0, len(at) - 1, lane] = 0.0
    fill_paths(rows[0], lane, lane + 1, _plain(draws), _plain(sobol), seed, replicate, first + number)
    prepare_sides(rows, lane, lane + 1, at, continuous, flags, _plain(best))
    nodes, scales, scratch = _plain(starts), _plain(per_width), _plain(limits)[:, lane]
    for side in range(2):
        count_touched(rows[side], lane, at, continuous, flags[side], nodes, scales, scratch, own[side])
    for j in range(len(nodes)):
        low, high = survivors(own, j)
        if low < high:
            cuda.atomic.add(changes, (replicate, j, low), 1)
            cuda.atomic.add(changes, (replicate, j, high), -1)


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
    rows, trade = _plain(path), _plain(terms)[0]
    rows[0, lane] = 0.0
    fill_paths(
        rows, lane, lane + 1, _plain(draws), _plain(sobol), seed, replicate, first + tile * THREADS + thread
    )
    prepare_paths(rows, lane, lane + 1, trade, _plain(steps)[0])
    for market in range(len(origins)):
        walk(
            rows,
            lane,
            lane + 1,
            trade,
            _plain(origins)[market],
            _plain(steps)[market],
            _plain(vols)[market],
            _plain(state),
            _plain(light),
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
