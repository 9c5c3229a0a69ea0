"""Where a cube lives: a folder or a prefix on S3. Writes are durable, and passing errors are retried."""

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
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_LASTING = (FileNotFoundError, FileExistsError, PermissionError, IsADirectoryError, NotADirectoryError)
PARTIAL = ".partial"


def pieces(data: Bytes) -> list[bytes | memoryview]:
    return data if isinstance(data, list) else [data]


class Location(ABC):
    """Keys are paths below it, with forward slashes. It holds no credentials, so it can be logged and sent."""

    passing_errors: tuple[type[Exception], ...] = (OSError,)

    def __init__(self, url: str) -> None:
        self.url = url

    def __str__(self) -> str:
        return self.url

    def beside(self, suffix: str) -> "Location":
        return type(self)(self.url + suffix)

    def companion(self, suffix: str) -> tuple["Location", str]:
        """The place and name of a file that goes with the cube: cube.zarr has cube.html."""
        parent, name = os.path.split(self.url)
        return type(self)(parent), name.removesuffix(".zarr") + suffix

    def retrying(self, verb: str, action: Callable[[], Result]) -> Result:
        pauses = iter(_PAUSES)
        while True:
            try:
                return action()
            except self.passing_errors as error:
                code = getattr(error, "errno", None)
                if code in _FULL:
                    raise RunError(
                        f"no room to write {self} ({os.strerror(code)}); free some disk space"
                    ) from None
                pause = None if isinstance(error, _LASTING) or code == errno.EROFS else next(pauses, None)
                if pause is None:
                    raise RunError(f"cannot {verb} {self}: {error}") from None
                time.sleep(pause)

    def read(self, key: str) -> bytes | None:
        def read_or_none() -> bytes | None:
            try:
                return self._read(key)
            except (FileNotFoundError, NotADirectoryError):
                return None

        return self.retrying("read", read_or_none)

    def write(self, files: Iterable[tuple[str, Bytes]]) -> None:
        """Returns once every file is durable. The next is prepared while earlier ones wait for the disk."""
        with ThreadPoolExecutor(8) as pool:
            writes = {key: pool.submit(self._write_retrying, key, data) for key, data in files}
            for write in writes.values():
                write.result()
            self.retrying("write", lambda: self._settle(writes, pool))

    def _write_retrying(self, key: str, data: Bytes) -> None:
        self.retrying("write", lambda: self._write(key, data))

    def _settle(self, keys: Iterable[str], pool: ThreadPoolExecutor) -> None:  # noqa: B027
        """Make the files' names as durable as their contents."""

    def sweep(self) -> None:  # noqa: B027
        """Remove the half-written files of a run that was killed."""

    def free_bytes(self) -> int | None:
        return None

    @abstractmethod
    def _read(self, key: str) -> bytes: ...

    @abstractmethod
    def _write(self, key: str, data: Bytes) -> None: ...

    @abstractmethod
    def names(self, folder: str = "") -> list[str]:
        """What lies directly in a folder; nothing if it does not exist."""

    @abstractmethod
    def delete(self, key: str = "") -> None:
        """A file, a folder or, with no key, everything."""

    @abstractmethod
    def replace_with(self, staged: "Location") -> None:
        """Take a complete cube's place. If this is cut short, calling it again finishes it."""

    @abstractmethod
    def lock(self) -> AbstractContextManager[Callable[[], None]]:
        """Held by one living run at most. Gives a check that raises if it was lost."""

    @abstractmethod
    def zarr_store(self) -> Any:
        """For reading."""
