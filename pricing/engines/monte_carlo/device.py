"""Whether this process prices on a GPU: if it has one, and if that agrees with the CPU."""

import ctypes
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec

from pricing.errors import PricingError
from pricing.numerics.jit import SIMULATED_GPU

_NO_GPU = "no CUDA GPU or driver was found"
_checking = threading.Lock()  # so that a worker's threads wait for one check, and give one warning


class DeviceError(OSError):
    """The GPU or its driver failed during a run. It is the worker's trouble, not the trade's."""


@cache
def why_no_gpu() -> str | None:
    if find_spec("numba_cuda") is None:
        return "the cuda extra is not installed (pip install '.[cuda]')"
    if os.environ.get("CUDA_VISIBLE_DEVICES") == "":  # as a worker has that is left to the other engines
        return _NO_GPU
    try:  # asking Numba takes a second, so first see whether there is a driver at all
        SIMULATED_GPU or ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return _NO_GPU
    from numba import cuda

    return None if cuda.is_available() else _NO_GPU


@cache
def device_fault() -> str | None:
    """Why the GPU must not be used, or None if every CUDA kernel gave the CPU's numbers in a small job."""
    try:
        if why_no_gpu():
            return why_no_gpu()
        from pricing.engines.monte_carlo.self_check import first_mismatch

        return first_mismatch()
    except Exception as error:
        return f"the GPU could not run its self-check ({_in_one_line(error)})"


def uses_gpu(device: str) -> bool:
    """Whether to use the GPU, under this setting. The first call that would use it checks it."""
    if device == "cpu" or (device == "auto" and why_no_gpu()):
        return False
    with _checking:
        fault = why_no_gpu() or device_fault()
        if fault and device == "cuda":
            raise PricingError(f"device is cuda, but {fault}; use device auto or cpu")
        if fault:
            _warn_of_fallback(fault)
    return not fault


@cache
def _warn_of_fallback(fault: str) -> None:
    warnings.warn(f"{fault}; pricing on the CPU instead", RuntimeWarning, stacklevel=3)


@contextmanager
def device_errors() -> Iterator[None]:
    """Surround work on the GPU. A failed call to CUDA comes out as a DeviceError, and the device's tables go."""
    from pricing.engines.monte_carlo.bridge_table.gpu.processor import GPU
    from pricing.engines.monte_carlo.launch import CudaCallError

    try:
        yield
    except CudaCallError as error:
        GPU.forget_tables()
        raise DeviceError(f"the GPU failed ({_in_one_line(error)})") from error


def _in_one_line(error: BaseException) -> str:
    """The first line of what was first raised: a compiler's message runs to pages."""
    cause = error.__cause__ or error
    first_line = str(cause).strip().partition("\n")[0]
    return f"{type(cause).__name__}: {first_line}"


def gpu_names() -> list[str]:
    """Values of CUDA_VISIBLE_DEVICES that each select one of this machine's GPUs."""
    if why_no_gpu():
        return []
    from numba import cuda

    count = len(cuda.gpus)
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    return visible.split(",")[:count] if visible else [str(number) for number in range(count)]
