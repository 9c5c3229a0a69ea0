"""Whether this process prices on a GPU: it must have one, and that GPU must agree with the CPU."""

import ctypes
import os
import sys
import threading
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from pricing.errors import GpuLost, PricingError
from pricing.numerics.jit import SIMULATED_GPU

_DRIVER = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"
_DEVICE_FILES = Path("/dev")  # Linux has nvidia0 here, and so on, even where no driver library can be found
_NO_GPU = "no CUDA GPU or driver was found"
NO_DRIVER = f"there is an NVIDIA GPU, but its driver's {_DRIVER} cannot be loaded (is it on LD_LIBRARY_PATH?)"


class DeviceError(OSError):
    """A call to CUDA failed, and the GPU can still be used. It is no fault of the trade, so the task may be retried."""


@dataclass
class _Health:
    """What this process has learnt of its GPU."""

    parts_passed: set[str] = field(default_factory=set)  # of the self-check
    fault: str | None = None  # how it failed one part, which bars it from all work
    lost: str | None = None  # the error that left its context unusable


_health = _Health()
_checking = threading.RLock()  # so that a worker's threads wait for one check, and give one warning


@cache
def why_no_gpu() -> str | None:
    """Why this process has no GPU, or None if it has one."""
    if find_spec("numba_cuda") is None:
        return "the cuda extra is not installed (pip install '.[cuda]')"
    if os.environ.get("CUDA_VISIBLE_DEVICES") == "":  # this worker is kept for the other engines
        return _NO_GPU
    if not SIMULATED_GPU:
        try:  # asking Numba takes a second, so first see whether there is a driver at all
            ctypes.CDLL(_DRIVER)
        except OSError:
            return NO_DRIVER if any(_DEVICE_FILES.glob("nvidia[0-9]*")) else _NO_GPU
    from numba import cuda

    return None if cuda.is_available() else _NO_GPU


def gpu_count() -> int:
    """Count the GPUs that this process can use."""
    if why_no_gpu():
        return 0
    from numba import cuda

    return len(cuda.gpus)


def device_fault(kernels: Collection[str] | None = None) -> str | None:
    """Why the GPU must not be used, or None if it gave the CPU's numbers in a small job.

    Only the GPU's versions of `kernels` (see `kernel_names`) are compiled and checked, each once in a process.
    The default is all of them.
    """
    with _checking:
        if known := why_no_gpu() or _health.lost or _health.fault:
            return known
        try:
            _health.fault = _run_self_check(kernels)
        except Exception as error:
            _health.fault = f"the GPU could not run its self-check ({_in_one_line(error)})"
        return _health.fault


def _run_self_check(kernels: Collection[str] | None) -> str | None:
    from pricing.engines.monte_carlo import self_check

    for part in self_check.parts_for(kernels):
        if part not in _health.parts_passed:
            if mismatch := self_check.mismatch_in(part):
                return mismatch
            _health.parts_passed.add(part)
    return None


def uses_gpu(device: str, kernels: Collection[str] | None = None) -> bool:
    """Whether these kernels run on the GPU under a `device` setting. If so, they have passed their self-check."""
    if device == "cpu":
        return False
    if _health.lost:
        raise GpuLost(_health.lost)
    if device == "auto" and why_no_gpu() not in (None, NO_DRIVER):
        return False
    with _checking:
        fault = device_fault(kernels)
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
    """Surround work on the GPU. A failed call to CUDA drops the GPU's tables, and raises DeviceError or GpuLost."""
    from pricing.engines.monte_carlo.bridge_table.gpu.processor import GPU
    from pricing.engines.monte_carlo.launch import CudaCallError, context_is_usable

    try:
        yield
    except CudaCallError as error:
        GPU.forget_tables()
        failure = f"the GPU failed ({_in_one_line(error)})"
        if context_is_usable():
            raise DeviceError(failure) from error
        _health.lost = f"{failure}, and only a new process can use it again"
        raise GpuLost(_health.lost) from error


def _in_one_line(error: BaseException) -> str:
    """The first line of what was first raised: a compiler's message runs to pages."""
    cause = error.__cause__ or error
    first_line = str(cause).strip().partition("\n")[0]
    return f"{type(cause).__name__}: {first_line}"
