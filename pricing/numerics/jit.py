"""All Numba plumbing: compiler flags, and compiling on first use.

Three of the flags are not in Numba's manual. `_nrt=False` drops reference counts, which cost an atomic operation for
each slice: with them, a simulated barrier with cash at the hit takes 22 to 32% longer. `no_cpython_wrapper` and
`no_cfunc_wrapper` drop entry points that nothing calls. Without all three, compiling takes 30% longer.
"""

import math
import threading
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload
from numpy.typing import DTypeLike, NDArray

from pricing.numerics import kernel_cache
from pricing.numerics.wide import WideCompiler

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Record = Any  # one row of a structured array, as Numba sees it
Function = TypeVar("Function", bound=Callable[..., Any])

# These fast-math flags let loops vectorise yet keep infinities, NaN and the order of sums.
OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "nsz", "arcp"},
    "_nrt": False,  # so a kernel must allocate nothing
    "pipeline_class": WideCompiler,
}

# Helpers compile faster without a Python entry point. Only the CUDA simulator calls them from Python.
SIMULATED_GPU = bool(numba.config.ENABLE_CUDASIM)
_HELPER = {"no_cpython_wrapper": not SIMULATED_GPU, "no_cfunc_wrapper": True}

INTEGER, REAL, FLAG = numba.int64, numba.float64, numba.boolean


def reads(dtype: DTypeLike, dimensions: int = 1) -> Any:
    """The type of an input array."""
    return numba.types.Array(numba.from_dtype(np.dtype(dtype)), dimensions, "C", readonly=True)


def strided(dtype: DTypeLike) -> Any:
    """The type of an input vector that may be broadcast, or a view with gaps."""
    return numba.types.Array(numba.from_dtype(np.dtype(dtype)), 1, "A", readonly=True)


def reads_one(dtype: np.dtype) -> Any:
    """The type of one record."""
    return numba.from_dtype(dtype)


def writes(dtype: DTypeLike, dimensions: int = 1) -> Any:
    """The type of an output array."""
    return numba.types.Array(numba.from_dtype(np.dtype(dtype)), dimensions, "C")


def type_of(named_tuple: type, *fields: Any) -> Any:
    """The type of a named tuple. Numba converts no field, so each array must be as `writes` has it."""
    return numba.types.BaseTuple.from_types(fields, named_tuple)


def aligned(
    shape: int | tuple[int, ...],
    dtype: DTypeLike,
    boundary: int = 64,
    allocate: Callable[..., Any] = np.zeros,
) -> np.ndarray:
    """Allocate an array, zeroed by default, that starts on a cache line, so that no vector straddles two."""
    count = math.prod(shape) if isinstance(shape, tuple) else shape
    spare = allocate(count * np.dtype(dtype).itemsize + boundary, np.uint8)
    start = -spare.ctypes.data % boundary
    return np.ndarray(shape, dtype, buffer=spare, offset=start)


def inline(function: Function) -> Function:
    """A helper that LLVM merges into its caller, so that the caller's loop can vectorise."""
    return cast(Function, numba.njit(forceinline=True, **_HELPER, **OPTIONS)(function))


def routine(function: Function) -> Function:
    """A helper that holds loops of its own, compiled once for all its callers."""
    return cast(Function, numba.njit(**_HELPER, **OPTIONS)(function))


def inline_operator(
    operation: Callable[..., Any], left: type, right: type, method: Callable[..., Any]
) -> None:
    """Let kernels write `left <operation> right` for a method. Each operand is a named tuple or a float."""

    def matches(found: Any, wanted: type) -> bool:
        return found == REAL if wanted is float else getattr(found, "instance_class", None) is wanted

    @overload(operation, jit_options={"forceinline": True, **_HELPER, **OPTIONS}, strict=False)
    def choose(a: Any, b: Any) -> Callable[..., Any] | None:
        return method if matches(a, left) and matches(b, right) else None


class Kernel:
    """A serial function with one signature that releases the GIL. It compiles on its first call."""

    on_compile: Callable[[], None] | None = None  # called before a slow compilation starts
    _loading = threading.Lock()

    def __init__(self, function: Callable[..., Any], signature: tuple[Any, ...]) -> None:
        self.function = function
        self.signature = signature
        self._dispatcher: Any = None

    def __call__(self, *arguments: Any) -> Any:
        return (self._dispatcher or self.load())(*arguments)

    @property
    def name(self) -> str:
        return f"{self.function.__module__}.{self.function.__name__}"

    @property
    def is_compiled(self) -> bool:
        return kernel_cache.has(self.name)

    def load(self) -> Any:
        """Read the kernel from the cache, or compile it."""
        with Kernel._loading:
            if self._dispatcher is None:
                if Kernel.on_compile and not self.is_compiled:
                    Kernel.on_compile()
                make_dispatcher = partial(
                    numba.njit, self.function, nogil=True, no_cfunc_wrapper=True, **OPTIONS
                )
                dispatcher = kernel_cache.load_or_compile(self.name, make_dispatcher, self.signature)
                dispatcher.disable_compile()
                self._dispatcher = dispatcher
        return self._dispatcher

    def assembly(self) -> str:
        """The machine code, from a fresh compilation: cached code cannot be inspected."""
        dispatcher = numba.njit(self.signature, **OPTIONS)(self.function)
        return str(dispatcher.inspect_asm(dispatcher.signatures[0]))


def kernel(*signature: Any) -> Callable[[Callable[..., Any]], Kernel]:
    """Declare a Kernel, with one type for each argument: `reads(…)`, `writes(…)`, INTEGER, REAL or FLAG."""
    return lambda function: Kernel(function, signature)
