"""The counting kernels for a GPU: one thread a path, running the CPU's own functions on its one lane.

Counts are integers, so the order of the atomic additions cannot change them.
"""

import numpy as np
from numba import cuda

from pricing.engines.monte_carlo.bridge_table.simulation.survivor_counts import (
    SIDES,
    UPPER,
    SurvivorInputs,
    SurvivorScratch,
    prepare_sides,
    surviving_ends,
    touched_from_side,
)
from pricing.engines.monte_carlo.bridge_table.simulation.touch_counts import (
    TouchInputs,
    TouchScratch,
    continuous_limits,
    discrete_limits,
    mark_candidates,
    nodes_touched,
)
from pricing.engines.monte_carlo.launch import THREADS, DeviceArray, plain
from pricing.engines.monte_carlo.random.paths import PathSource, fill_paths, make_exponential


@cuda.jit
def count_touches(
    source: PathSource, first_path: int, inputs: TouchInputs, counts: DeviceArray, scratch: TouchScratch
) -> None:
    """The GPU's version of `touch_counts.count_touches`, for one batch of paths."""
    replicate = cuda.blockIdx.y
    in_batch = cuda.blockIdx.x * THREADS + cuda.threadIdx.x
    lane = replicate * cuda.gridDim.x * THREADS + in_batch
    times, continuous, starts, columns, offsets = plain(inputs)
    path, marks, record, limits = plain(scratch)
    own_limits = limits[:, lane]

    path[0, lane] = path[len(times) - 1, lane] = 0.0  # the bridge's ends: device memory is not zeroed
    fill_paths(path, lane, lane + 1, plain(source), replicate, first_path + in_batch)
    if continuous:
        make_exponential(path, lane, lane + 1, len(times), len(times) - 1)
        continuous_limits(path, lane, times, starts, own_limits)
    else:
        mark_candidates(path, lane, lane + 1, times, marks, record)
        discrete_limits(path, lane, times, marks, starts, own_limits)
    for j in range(len(own_limits)):
        touched = nodes_touched(np.float32(own_limits[j]), np.int32(columns[j]))
        cuda.atomic.add(counts, (replicate, offsets[j] + touched), 1)


@cuda.jit
def count_survivors(
    source: PathSource,
    first_path: int,
    inputs: SurvivorInputs,
    changes: DeviceArray,
    scratch: SurvivorScratch,
) -> None:
    """The GPU's version of `survivor_counts.count_survivors`, for one batch of paths."""
    replicate = cuda.blockIdx.y
    in_batch = cuda.blockIdx.x * THREADS + cuda.threadIdx.x
    lane = replicate * cuda.gridDim.x * THREADS + in_batch
    inputs = plain(inputs)
    sides, marks, record, limits, touched = plain(scratch)
    own_limits, own_touched = limits[:, lane], touched[:, :, lane]

    path = sides[UPPER]
    path[0, lane] = path[len(inputs.times) - 1, lane] = 0.0  # the bridge's ends: device memory is not zeroed
    fill_paths(path, lane, lane + 1, plain(source), replicate, first_path + in_batch)
    prepare_sides(sides, lane, lane + 1, inputs, marks, record)
    for side in range(SIDES):
        touched_from_side(sides[side], lane, inputs, marks[side], own_limits, own_touched[side])
    for j in range(len(inputs.starts)):
        first, stop = surviving_ends(own_touched, j)
        if first < stop:
            cuda.atomic.add(changes, (replicate, j, first), 1)
            cuda.atomic.add(changes, (replicate, j, stop), -1)
