"""What the CUDA kernels of both methods share: their grid, and batches of bounded memory.

A thread is one path, and a block is a tile of THREADS paths of one replicate. The grid is (tiles, replicates).
"""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numba import cuda
from numpy.typing import DTypeLike

from pricing.engines.monte_carlo.random.paths import Sampling
from pricing.engines.monte_carlo.settings import LANES, REPLICATES
from pricing.numerics.jit import SIMULATED_GPU, inline

CudaKernel = Any
DeviceArray = Any
THREADS = LANES
SCRATCH_BYTES = 512 << 20


class PerPath(NamedTuple):
    """Scratch that each path needs. On the device it gets a last axis, for the lane."""

    shape: tuple[int, ...]
    dtype: DTypeLike


def tiles_at_once(sampling: Sampling, needs: list[PerPath], bytes_a_tile: int = 0) -> int:
    """How many tiles of each replicate fit in SCRATCH_BYTES, if each also takes `bytes_a_tile` of its own."""
    bytes_a_path = sum(math.prod(need.shape) * np.dtype(need.dtype).itemsize for need in needs)
    fitting = SCRATCH_BYTES // ((bytes_a_path * THREADS + bytes_a_tile) * REPLICATES)
    return max(1, min(sampling.paths // THREADS, fitting))


def allocate(needs: list[PerPath], tiles: int) -> list[DeviceArray]:
    """Scratch on the device for this many tiles of each replicate. It is not zeroed."""
    lanes = tiles * THREADS * REPLICATES
    return [cuda.device_array((*need.shape, lanes), need.dtype) for need in needs]


def batches(sampling: Sampling, most_tiles: int) -> Iterator[tuple[int, int]]:
    """The first path and the number of tiles of each launch."""
    for first_path in range(0, sampling.paths, most_tiles * THREADS):
        yield first_path, min(most_tiles, (sampling.paths - first_path) // THREADS)


@contextmanager
def small_grids_allowed() -> Iterator[None]:
    """Silence Numba's warning that a launch is too small to fill the GPU."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*Grid size.*")
        yield


def _unwrap(array: DeviceArray) -> DeviceArray:
    return array._item._ary


# The simulator hands kernels proxies, which compiled functions cannot take. On a GPU this does nothing.
plain = _unwrap if SIMULATED_GPU else inline(lambda array: array)
