"""Compiled kernels on disk.

Numba's own cache misses edits to helpers in other files, trusts a damaged file, and loads the whole compiler
before it reads one, which takes a quarter of a second. This one uses Numba's private API to avoid all three.
"""

import hashlib
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.serialize import dumps
from platformdirs import user_cache_dir

_DIGEST_BYTES = hashlib.sha256().digest_size
_SECONDS_TO_WAIT_FOR_ANOTHER = 90  # longer than any kernel takes to compile


def digest_of(package: Path) -> str:
    """A hash of a package's source, the same on every platform."""
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py"), key=Path.as_posix):
        digest.update(path.relative_to(package).as_posix().encode())
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


@cache
def source_digest() -> str:
    """The digest of the whole pricing package."""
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


def _file(name: str) -> Path:
    """Machines that share a home folder may differ in their processors and their Python."""
    machine = repr((cpu_target.target_context.codegen().magic_tuple(), sys.implementation.cache_tag))
    return cache_folder() / f"{name}.{hashlib.sha256(machine.encode()).hexdigest()[:8]}.kernel"


def _contents(name: str) -> bytes | None:
    try:
        file = _file(name).read_bytes()
    except OSError:
        return None
    digest, contents = file[:_DIGEST_BYTES], file[_DIGEST_BYTES:]
    return contents if hashlib.sha256(contents).digest() == digest else None


def has(name: str) -> bool:
    return _contents(name) is not None


def load(name: str) -> Any:
    """Numba's result of compiling a kernel; None if its file is missing or damaged."""
    contents = _contents(name)
    return contents and CompileResult._rebuild(cpu_target.target_context, *pickle.loads(contents))


def save(name: str, compiled: CompileResult) -> None:
    _store(name, dumps(compiled._reduce()))


def kept(name: str, make: Callable[[], bytes]) -> bytes:
    """A table for the kernels that is slow to make. It is made once on each machine."""
    contents = _contents(name)
    if contents is None:
        contents = make()
        _store(name, contents)
    return contents


def _store(name: str, contents: bytes) -> None:
    partial = cache_folder() / f"{uuid.uuid4().hex}.partial"
    with suppress(OSError):  # a full disk costs the next run a compilation
        try:
            partial.write_bytes(hashlib.sha256(contents).digest() + contents)
            partial.replace(_file(name))
        finally:
            partial.unlink(missing_ok=True)


@contextmanager
def turn_to_compile(name: str) -> Iterator[None]:
    """Wait while another process compiles this kernel, so that workers which start cold share one compilation."""
    from filelock import FileLock

    lock = FileLock(_file(name).with_suffix(".lock"))
    with suppress(OSError):  # its holder may be stuck, and compiling twice does no harm
        lock.acquire(timeout=_SECONDS_TO_WAIT_FOR_ANOTHER)
    try:
        yield
    finally:
        lock.release()
