"""All Numba plumbing: compiler flags, the on-disk cache, and compiling on first use."""

import hashlib
import math
import os
import tempfile
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from filelock import FileLock
from numba.extending import overload
from numpy.typing import DTypeLike, NDArray
from platformdirs import user_cache_dir

from pricing.numerics.wide import WideCompiler

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Record = Any  # one row of a structured array, as Numba sees it
Function = TypeVar("Function", bound=Callable[..., Any])

# These fast-math flags let loops vectorise yet keep infinities, NaN and the order of sums.
# Kernels allocate nothing, so they need no reference counts (_nrt), which cost an atomic per slice.
OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "nsz", "arcp"},
    "_nrt": False,
    "pipeline_class": WideCompiler,
}

# Helpers compile faster without a Python entry point. Only the CUDA simulator calls them from Python.
SIMULATED_GPU = bool(numba.config.ENABLE_CUDASIM)
_HELPER = {"no_cpython_wrapper": not SIMULATED_GPU, "no_cfunc_wrapper": True}

INTEGER, REAL, FLAG = numba.int64, numba.float64, numba.boolean


def reads(dtype: DTypeLike, dimensions: int = 1) -> Any:
    """The type of an input array."""
    return numba.types.Array(numba.from_dtype(np.dtype(dtype)), dimensions, "C", readonly=True)


def writes(dtype: DTypeLike, dimensions: int = 1) -> Any:
    """The type of an output array."""
    return numba.types.Array(numba.from_dtype(np.dtype(dtype)), dimensions, "C")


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


def digest_of(package: Path) -> str:
    """A hash of a package's source, the same on every platform."""
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py"), key=Path.as_posix):
        digest.update(path.relative_to(package).as_posix().encode())
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


@cache
def source_digest() -> str:
    """The digest of the whole pricing package: Numba's own cache misses edits to helpers in other files."""
    return digest_of(Path(__file__).parents[1])


@cache
def cache_folder() -> Path:
    """Where compiled kernels are kept: one folder for each version of the source and of Numba."""
    root = os.environ.get("NIGHTCUBE_CACHE_DIR") or user_cache_dir("nightcube")
    folder = Path(root, f"kernels-{source_digest()}-numba-{numba.__version__}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:  # a read-only home costs a compilation, not the run
        return Path(tempfile.mkdtemp(prefix="nightcube-kernels-"))
    return folder


class Kernel:
    """A serial function with one signature that releases the GIL. It compiles on its first call."""

    on_compile: Callable[[], None] | None = None  # told before a slow compilation starts
    _compiling = threading.Lock()

    def __init__(self, function: Callable[..., Any], signature: tuple[Any, ...]) -> None:
        self.function = function
        self.signature = signature
        self._dispatcher: Any = None

    def __call__(self, *arguments: Any) -> Any:
        return (self._dispatcher or self.load())(*arguments)

    def _file(self, suffix: str) -> Path:
        return cache_folder() / f"{self.function.__module__}.{self.function.__name__}.{suffix}"

    @property
    def is_compiled(self) -> bool:
        return self._file("compiled").exists()

    def load(self) -> Any:
        """Read the kernel from the cache, or compile it."""
        # The file lock makes workers that start cold wait for one compilation rather than race.
        with Kernel._compiling, FileLock(self._file("lock")):
            if self._dispatcher is None:
                self._dispatcher = self._compile()
        return self._dispatcher

    def _compile(self) -> Any:
        if Kernel.on_compile and not self.is_compiled:
            Kernel.on_compile()
        users_folder = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(cache_folder())
        try:
            dispatcher = numba.njit(cache=True, nogil=True, no_cfunc_wrapper=True, **OPTIONS)(self.function)
        finally:
            numba.config.CACHE_DIR = users_folder
        dispatcher.compile(self.signature)
        dispatcher.disable_compile()
        self._file("compiled").touch()
        return dispatcher

    def assembly(self) -> str:
        """The machine code, from a fresh compilation: cached code cannot be inspected."""
        dispatcher = numba.njit(self.signature, **OPTIONS)(self.function)
        return str(dispatcher.inspect_asm(dispatcher.signatures[0]))


def kernel(*signature: Any) -> Callable[[Callable[..., Any]], Kernel]:
    """Declare a Kernel, with one type for each argument: `reads(…)`, `writes(…)`, INTEGER, REAL or FLAG."""
    return lambda function: Kernel(function, signature)
