"""What the CUDA kernels of both methods share: their grid, batches of bounded memory, and errors.

In a simulation, a thread is one path, and a block is a tile of THREADS paths of one replicate. The grid is
(tiles, replicates).
"""

import math
import warnings
from collections.abc import Iterable, Iterator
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


class CudaCallError(Exception):
    """Whatever a call to CUDA raised. It leaves the engine as a DeviceError or a GpuLost."""


class PerPath(NamedTuple):
    """Scratch that each path needs. On the device it gets a last axis, for the lane."""

    shape: tuple[int, ...]
    dtype: DTypeLike


def tiles_at_once(sampling: Sampling, needs: Iterable[PerPath], bytes_a_tile: int = 0) -> int:
    """How many tiles of each replicate fit in SCRATCH_BYTES, if each also takes `bytes_a_tile` of its own."""
    bytes_a_path = sum(math.prod(need.shape) * np.dtype(need.dtype).itemsize for need in needs)
    fitting = SCRATCH_BYTES // ((bytes_a_path * THREADS + bytes_a_tile) * REPLICATES)
    return max(1, min(sampling.paths // THREADS, fitting))


def allocate(needs: Any, tiles: int) -> Any:
    """Turn a named tuple of PerPath into one of device arrays, for so many tiles. They are not zeroed."""
    lanes = tiles * THREADS * REPLICATES
    return type(needs)(*(cuda.device_array((*need.shape, lanes), need.dtype) for need in needs))


def to_device(value: Any) -> Any:
    """Copy an array to the device, or every array in a named tuple. A number stays as it is."""
    if isinstance(value, tuple):
        return type(value)(*map(to_device, value))
    return cuda.to_device(value) if isinstance(value, np.ndarray) else value


def batches(sampling: Sampling, most_tiles: int) -> Iterator[tuple[int, int]]:
    """The first path and the number of tiles of each launch."""
    for first_path in range(0, sampling.paths, most_tiles * THREADS):
        yield first_path, min(most_tiles, (sampling.paths - first_path) // THREADS)


@contextmanager
def on_device() -> Iterator[None]:
    """Surround every call to CUDA. Its errors have no common class, and some would pass for a trade's own."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*Grid size.*")  # a launch too small to fill the GPU
        try:
            yield
        except CudaCallError:
            raise
        except Exception as error:
            raise CudaCallError(f"{type(error).__name__}: {error}") from error


def context_is_usable() -> bool:
    """Whether CUDA still answers. After a sticky error, such as an illegal address, every later call fails too."""
    try:
        cuda.synchronize()
    except Exception:
        return False
    return True


def _unwrap(argument: Any) -> Any:
    if isinstance(argument, tuple):
        return type(argument)(*map(_unwrap, argument))
    return argument if isinstance(argument, int) else argument.__array__()


# The simulator hands kernels proxies of arrays, which compiled functions cannot take. On a GPU this does nothing.
plain = _unwrap if SIMULATED_GPU else inline(lambda argument: argument)
