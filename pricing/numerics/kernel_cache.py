"""Where Numba's cache keeps the compiled kernels, and what it needs from us to be safe.

Numba does not notice an edit to a helper in another file, so the cache's folder is named by a digest of all the
source. It also runs whatever machine code it finds in a damaged file, so each kernel has a checksum.
"""

import hashlib
import os
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite.binding import get_host_cpu_features, get_host_cpu_name
from platformdirs import user_cache_dir

_CHECKSUM = "checksum"
_SECONDS_TO_WAIT_FOR_ANOTHER = 90  # longer than any kernel takes to compile

# Given `cache=True` or `cache=False`, it passes a kernel to `numba.njit`, which compiles nothing yet.
MakeDispatcher = Callable[..., Any]


def digest_of(package: Path) -> str:
    """A hash of a package's source, the same on every platform."""
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py"), key=Path.as_posix):
        digest.update(path.relative_to(package).as_posix().encode())
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


# It is taken as the code is imported. If the files are upgraded later, this process still runs the old code.
_SOURCE_DIGEST = digest_of(Path(__file__).parents[1])


def source_digest() -> str:
    """The digest of the whole pricing package."""
    return _SOURCE_DIGEST


def cache_folder() -> Path:
    """The folder for this version of the source and of Numba. It may be missing or read-only."""
    root = os.environ.get("NIGHTCUBE_CACHE_DIR") or user_cache_dir("nightcube")
    folder = Path(root, f"kernels-{source_digest()}-numba-{numba.__version__}")
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder


def has(name: str) -> bool:
    """Whether the cache holds an undamaged copy of a kernel."""
    folder = _kernel_folder(name)
    try:
        return (folder / _CHECKSUM).read_bytes() == _checksum(folder)
    except OSError:
        return False


def load_or_compile(name: str, make_dispatcher: MakeDispatcher, signature: tuple[Any, ...]) -> Any:
    """Return a kernel's dispatcher, ready to call. A cache that cannot be used costs only a compilation."""
    folder = _kernel_folder(name)
    with _turn_to_compile(name):
        is_cached = has(name)
        if not is_cached:
            shutil.rmtree(folder, ignore_errors=True)
        dispatcher = None
        if is_cached or not folder.exists():  # damaged files that cannot be deleted must not be read
            dispatcher = _cached_in(folder, make_dispatcher)
        if dispatcher is not None:
            with suppress(OSError):  # on a full disk, Numba compiles and then fails to save
                dispatcher.compile(signature)
                if dispatcher.stats.cache_misses:  # also if Numba found a source file's date changed
                    (folder / _CHECKSUM).write_bytes(_checksum(folder))
    if dispatcher is None or not dispatcher.signatures:
        dispatcher = make_dispatcher(cache=False)
        dispatcher.compile(signature)
    return dispatcher


def _cached_in(folder: Path, make_dispatcher: MakeDispatcher) -> Any:
    """Make a dispatcher whose cache is this folder, or return None if the folder cannot be written.

    Numba reads these two settings only while it makes the dispatcher, so a user's own functions keep theirs. The
    second stops it from falling back on `__pycache__`, where a kernel would outlive an edit to its helpers.
    """
    config = numba.config
    users_settings = config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES
    config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES = str(folder), "UserProvidedCacheLocator"
    try:
        return make_dispatcher(cache=True)
    except RuntimeError:  # Numba's "no locator available"
        return None
    finally:
        config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES = users_settings


def _kernel_folder(name: str) -> Path:
    return cache_folder() / f"{name}.{_installation()}"


@cache
def _installation() -> str:
    """A hash of what Numba tells apart, so that machines which share a home never write to one folder."""
    processor = get_host_cpu_name()
    with suppress(RuntimeError):  # LLVM cannot list every processor's features, and Numba then uses none
        processor += get_host_cpu_features().flatten()
    overrides = numba.config.CPU_NAME, numba.config.CPU_FEATURES, bool(numba.config.ENABLE_AVX)
    python = sys.platform, sys.implementation.cache_tag
    return hashlib.sha256(repr((processor, overrides, python, __file__)).encode()).hexdigest()[:8]


def _checksum(folder: Path) -> bytes:
    """A hash of Numba's index (.nbi) and machine code (.nbc) in a kernel's folder."""
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*.nb[ic]")):
        digest.update(path.read_bytes())
    return digest.digest()


@contextmanager
def _turn_to_compile(name: str) -> Iterator[None]:
    """Wait while another process compiles this kernel, so that workers which start cold share one compilation."""
    if has(name):
        yield
        return
    from filelock import FileLock  # a warm start is spared its import

    lock = FileLock(f"{_kernel_folder(name)}.lock")
    # Its holder may be stuck, or the disk may have no locks. Compiling twice does no harm.
    with suppress(OSError, NotImplementedError):
        lock.acquire(timeout=_SECONDS_TO_WAIT_FOR_ANOTHER)
    try:
        yield
    finally:
        lock.release()
