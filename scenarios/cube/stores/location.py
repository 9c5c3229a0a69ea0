"""Where a cube lives: a folder or a prefix on S3. Writes are durable, and transient errors are retried."""

import errno
import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any, TypeVar

from scenarios.errors import RunError

Bytes = bytes | memoryview | list[bytes | memoryview]  # a list saves copying a large piece to add a small one
Result = TypeVar("Result")
_PAUSES = (0.2, 0.5, 1.0, 2.0, 4.0, 8.0)  # seconds between attempts
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_PERMANENT = (FileNotFoundError, FileExistsError, PermissionError, IsADirectoryError, NotADirectoryError)
_WRITING_THREADS = 8  # they mostly wait, for a sync or for the network
PARTIAL = ".partial"  # ends the name of a file that is still being written


def pieces(data: Bytes) -> list[bytes | memoryview]:
    return data if isinstance(data, list) else [data]


class Location(ABC):
    """A store of files by key, which is a path below it with forward slashes.

    It holds no credentials, so it can be logged and sent to workers.
    """

    retried_errors: tuple[type[Exception], ...] = (OSError,)

    def __init__(self, url: str) -> None:
        self.url = url

    def __str__(self) -> str:
        return self.url

    def beside(self, suffix: str) -> "Location":
        """The location whose name is this one's with a suffix."""
        return type(self)(self.url + suffix)

    def companion(self, suffix: str) -> tuple["Location", str]:
        """The place and name of a file that goes with the cube: cube.zarr has cube.html."""
        parent, name = os.path.split(self.url)
        return type(self)(parent), name.removesuffix(".zarr") + suffix

    def retrying(self, verb: str, action: Callable[[], Result]) -> Result:
        """Run an action, again after each transient error. A final failure is a RunError: "cannot <verb> …"."""
        pauses = iter(_PAUSES)
        while True:
            try:
                return action()
            except self.retried_errors as error:
                code = getattr(error, "errno", None)
                if code in _DISK_FULL:
                    raise RunError(
                        f"no room to write {self} ({os.strerror(code)}); free some disk space"
                    ) from None
                permanent = isinstance(error, _PERMANENT) or code == errno.EROFS
                pause = next(pauses, None)
                if permanent or pause is None:
                    raise RunError(f"cannot {verb} {self}: {error}") from None
                time.sleep(pause)

    def read(self, key: str) -> bytes | None:
        """A file's contents, or None if it does not exist."""

        def read_or_none() -> bytes | None:
            try:
                return self._read(key)
            except (FileNotFoundError, NotADirectoryError):
                return None

        return self.retrying("read", read_or_none)

    def write(self, files: Iterable[tuple[str, Bytes]]) -> None:
        """Write files, and return once all are durable. The next is prepared while earlier ones wait for the disk."""
        with ThreadPoolExecutor(_WRITING_THREADS) as pool:
            writes = {key: pool.submit(self._write_retrying, key, data) for key, data in files}
            for write in writes.values():
                write.result()
            self.retrying("write", lambda: self._sync_names(writes, pool))

    def _write_retrying(self, key: str, data: Bytes) -> None:
        self.retrying("write", lambda: self._write(key, data))

    def _sync_names(self, keys: Iterable[str], pool: ThreadPoolExecutor) -> None:  # noqa: B027
        """Make the files' names as durable as their contents."""

    def whole_cube(self) -> "Location":
        """Where to read the files of the cube that is here now."""
        return self

    def sweep(self) -> None:  # noqa: B027
        """Remove the half-written files of a run that was killed."""

    def free_bytes(self) -> int | None:
        """The room left, or None for a store with no known limit."""
        return None

    @abstractmethod
    def _read(self, key: str) -> bytes: ...

    @abstractmethod
    def _write(self, key: str, data: Bytes) -> None: ...

    @abstractmethod
    def names(self, folder: str = "") -> list[str]:
        """List what lies directly in a folder; nothing if it does not exist."""

    @abstractmethod
    def delete(self, key: str = "") -> None:
        """Delete a file, a folder or, with no key, everything."""

    @abstractmethod
    def replace_with(self, staged: "Location") -> None:
        """Move a complete, staged cube here, in place of what is here. If cut short, another call finishes it."""

    @abstractmethod
    def lock(self) -> AbstractContextManager[Callable[[], None]]:
        """Keep other runs out, or raise InputError if one is in. Yields a check that raises if the lock was lost."""

    @abstractmethod
    def zarr_store(self) -> Any:
        """A read-only zarr store on this location."""
