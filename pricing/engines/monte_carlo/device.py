"""Whether this process simulates on a GPU."""

import ctypes
import os
import sys
from functools import cache
from importlib.util import find_spec

from pricing.errors import PricingError
from pricing.numerics.jit import SIMULATED_GPU

_NO_GPU = "no CUDA GPU or driver was found"


@cache
def why_no_gpu() -> str | None:
    if find_spec("numba_cuda") is None:
        return "the cuda extra is not installed (pip install '.[cuda]')"
    try:  # asking Numba takes a second, so first see whether there is a driver at all
        SIMULATED_GPU or ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return _NO_GPU
    from numba import cuda

    return None if cuda.is_available() else _NO_GPU


def uses_gpu(device: str) -> bool:
    if device == "cuda" and why_no_gpu():
        raise PricingError(f"device is cuda, but {why_no_gpu()}; use device auto or cpu")
    return device != "cpu" and not why_no_gpu()


def gpu_names() -> list[str]:
    """Values of CUDA_VISIBLE_DEVICES that each select one of this machine's GPUs."""
    if why_no_gpu():
        return []
    from numba import cuda

    count = len(cuda.gpus)
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    return visible.split(",")[:count] if visible else [str(number) for number in range(count)]
