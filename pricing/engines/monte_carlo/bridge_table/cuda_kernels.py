"""The CUDA kernels: one thread a path, running the CPU's own generator, step and payoff functions."""

import numpy as np
from numba import cuda

from pricing.engines.monte_carlo.bridge_table.survivor_counts import count_touched, prepare_sides, survivors
from pricing.engines.monte_carlo.bridge_table.touch_counts import (
    continuous_limits,
    discrete_limits,
    mark_candidates,
    nodes_touched,
)
from pricing.engines.monte_carlo.launch import THREADS, DeviceArray, plain
from pricing.engines.monte_carlo.random.paths import fill_paths, make_exponential


@cuda.jit
def count_touches(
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
    rows, at, flags, own = plain(path), plain(times), plain(marks), plain(limits)[:, lane]
    rows[0, lane] = rows[len(at) - 1, lane] = 0.0
    fill_paths(rows, lane, lane + 1, plain(draws), plain(sobol), seed, replicate, first + number)
    if continuous:
        make_exponential(rows, lane, lane + 1, len(at), len(at) - 1)
        continuous_limits(rows, lane, at, plain(starts), own)
    else:
        mark_candidates(rows, lane, lane + 1, at, flags, plain(best))
        discrete_limits(rows, lane, at, flags, plain(starts), own)
    for j in range(len(own)):
        touched = nodes_touched(np.float32(own[j]), np.int32(columns[j]))
        cuda.atomic.add(counts, (replicate, offsets[j] + touched), 1)


@cuda.jit
def count_survivors(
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
    rows, at, flags, own = plain(sides), plain(times), plain(marks), plain(touched)[:, :, lane]
    rows[0, 0, lane] = rows[0, len(at) - 1, lane] = 0.0
    fill_paths(rows[0], lane, lane + 1, plain(draws), plain(sobol), seed, replicate, first + number)
    prepare_sides(rows, lane, lane + 1, at, continuous, flags, plain(best))
    nodes, scales, scratch = plain(starts), plain(per_width), plain(limits)[:, lane]
    for side in range(2):
        count_touched(rows[side], lane, at, continuous, flags[side], nodes, scales, scratch, own[side])
    for j in range(len(nodes)):
        low, high = survivors(own, j)
        if low < high:
            cuda.atomic.add(changes, (replicate, j, low), 1)
            cuda.atomic.add(changes, (replicate, j, high), -1)
