"""What the CUDA kernels of both methods share: their grid, and batches of bounded memory."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pricing.engines.monte_carlo.random.paths import Sampling
from pricing.engines.monte_carlo.settings import LANES, REPLICATES
from pricing.numerics.jit import SIMULATED_GPU, inline

DeviceArray = Any
THREADS = LANES  # a block is one tile of one replicate: the grid is (tiles, replicates)


def _as_array(array: DeviceArray) -> DeviceArray:
    """The simulator hands kernels proxies, which compiled functions cannot take."""
    return array._item._ary


plain = _as_array if SIMULATED_GPU else inline(lambda array: array)


SCRATCH_BYTES = 512 << 20


def tiles_at_once(run: Sampling, bytes_a_path: int) -> int:
    return max(1, min(run.paths // THREADS, SCRATCH_BYTES // (bytes_a_path * THREADS * REPLICATES)))


def batches(run: Sampling, most: int) -> Iterator[tuple[int, int]]:
    """The first path and the number of tiles."""
    for first in range(0, run.paths, most * THREADS):
        yield first, min(most, (run.paths - first) // THREADS)


@contextmanager
def small_grids_allowed() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*Grid size.*")
        yield
