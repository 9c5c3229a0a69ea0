"""The counting kernels for a GPU: one thread a path, running the CPU's own functions on its one lane.

Counts are integers, so the order of the atomic additions cannot change them.
"""

import numpy as np
from numba import cuda

from pricing.engines.monte_carlo.bridge_table.simulation.survivor_counts import (
    SIDES,
    UPPER,
    prepare_sides,
    surviving_ends,
    touched_from_side,
)
from pricing.engines.monte_carlo.bridge_table.simulation.touch_counts import (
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
    first_path: int,
    times: DeviceArray,
    continuous: bool,
    starts: DeviceArray,
    columns: DeviceArray,
    offsets: DeviceArray,
    counts: DeviceArray,
    path: DeviceArray,
    marks: DeviceArray,
    record: DeviceArray,
    limits: DeviceArray,
) -> None:
    """As `touch_counts.count_touches`, for one batch of paths."""
    replicate = cuda.blockIdx.y
    in_batch = cuda.blockIdx.x * THREADS + cuda.threadIdx.x
    lane = replicate * cuda.gridDim.x * THREADS + in_batch
    path, times, marks, starts = plain(path), plain(times), plain(marks), plain(starts)
    own_limits = plain(limits)[:, lane]

    path[0, lane] = path[len(times) - 1, lane] = 0.0  # the bridge's ends: device memory is not zeroed
    fill_paths(path, lane, lane + 1, plain(draws), plain(sobol), seed, replicate, first_path + in_batch)
    if continuous:
        make_exponential(path, lane, lane + 1, len(times), len(times) - 1)
        continuous_limits(path, lane, times, starts, own_limits)
    else:
        mark_candidates(path, lane, lane + 1, times, marks, plain(record))
        discrete_limits(path, lane, times, marks, starts, own_limits)
    for j in range(len(own_limits)):
        touched = nodes_touched(np.float32(own_limits[j]), np.int32(columns[j]))
        cuda.atomic.add(counts, (replicate, offsets[j] + touched), 1)


@cuda.jit
def count_survivors(
    draws: DeviceArray,
    sobol: DeviceArray,
    seed: int,
    first_path: int,
    times: DeviceArray,
    continuous: bool,
    starts: DeviceArray,
    per_width: DeviceArray,
    changes: DeviceArray,
    sides: DeviceArray,
    marks: DeviceArray,
    record: DeviceArray,
    limits: DeviceArray,
    touched: DeviceArray,
) -> None:
    """As `survivor_counts.count_survivors`, for one batch of paths."""
    replicate = cuda.blockIdx.y
    in_batch = cuda.blockIdx.x * THREADS + cuda.threadIdx.x
    lane = replicate * cuda.gridDim.x * THREADS + in_batch
    sides, times, marks = plain(sides), plain(times), plain(marks)
    starts, per_width = plain(starts), plain(per_width)
    own_limits = plain(limits)[:, lane]
    own_touched = plain(touched)[:, :, lane]

    path = sides[UPPER]
    path[0, lane] = path[len(times) - 1, lane] = 0.0  # the bridge's ends: device memory is not zeroed
    fill_paths(path, lane, lane + 1, plain(draws), plain(sobol), seed, replicate, first_path + in_batch)
    prepare_sides(sides, lane, lane + 1, times, continuous, marks, plain(record))
    for side in range(SIDES):
        touched_from_side(
            sides[side],
            lane,
            times,
            continuous,
            marks[side],
            starts,
            per_width,
            own_limits,
            own_touched[side],
        )
    for j in range(len(starts)):
        first, stop = surviving_ends(own_touched, j)
        if first < stop:
            cuda.atomic.add(changes, (replicate, j, first), 1)
            cuda.atomic.add(changes, (replicate, j, stop), -1)
