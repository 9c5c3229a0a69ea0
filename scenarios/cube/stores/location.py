"""What a folder and S3 have in common. Writes are durable, and transient errors are retried."""

import os
import re
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple

from scenarios.cube.stores.waiting import Result, in_threads, retrying
from scenarios.errors import RunError

# The contents of a file. As a list of pieces, a large one need not be copied to add a small one.
Bytes = bytes | memoryview | list[bytes | memoryview]
LockCheck = Callable[[], None]  # raises RunError if the lock was lost
_WRITING_THREADS = 8  # they mostly wait, for a sync or for the network
_IS_STILL_LOCKED: dict[str, bool] = {}  # by name, for each lock that this process has taken
_DRAFT = re.compile(r"(.+/)?\.[0-9a-f]{32}\.partial")


def draft_name() -> str:
    """A new name for a file that is still being written."""
    return f".{uuid.uuid4().hex}.partial"


def is_draft(key: str) -> bool:
    return _DRAFT.fullmatch(key) is not None


def pieces(data: Bytes) -> list[bytes | memoryview]:
    return data if isinstance(data, list) else [data]


class Stored(NamedTuple):
    """A file as it was read."""

    data: bytes
    version: Hashable  # differs once another file takes its place
    # When it came to this key, by the store's clock. None if a rename may have moved it there since.
    arrived: float | None


class Location(ABC):
    """A place that holds files by key. A key is a relative path with forward slashes, and is never a pattern.

    It holds no credentials, so it can be logged and sent to workers.
    """

    scratch_suffixes: tuple[str, ...] = ()  # of the places beside a cube that an overwrite uses

    def __init__(self, url: str, is_shared: bool = False) -> None:
        self.url = url
        self.is_shared = is_shared  # others' files lie here too, so no folder is ever deleted from it
        self._lock_check: LockCheck | None = None
        self._lock_name = ""

    def __str__(self) -> str:
        return self.url

    def __getstate__(self) -> dict[str, Any]:
        """The lock stays with the driver. A copy knows only its name."""
        return self.__dict__ | {"_lock_check": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A worker inside the driver cannot be killed, so its writes must stop when the lock is released."""
        self.__dict__.update(state)
        if self._lock_name in _IS_STILL_LOCKED:
            self._lock_check = self._check_still_locked

    def _check_still_locked(self) -> None:
        if not _IS_STILL_LOCKED[self._lock_name]:
            raise RunError(f"the run that was writing {self} has ended")

    def beside(self, suffix: str) -> "Location":
        """The location whose name is this one's with a suffix. This one's lock covers it."""
        place = type(self)(self.url + suffix)
        place._lock_check, place._lock_name = self._lock_check, self._lock_name
        return place

    def companion(self, suffix: str) -> tuple["Location", str]:
        """The place and name of a file that goes with the cube: cube.zarr has cube.html."""
        parent, name = os.path.split(self.url)
        return type(self)(parent, is_shared=True), name.removesuffix(".zarr") + suffix

    def retrying(self, verb: str, action: Callable[[], Result]) -> Result:
        """Run an action, again after each transient error. A final failure is a RunError: "cannot <verb> …"."""
        return retrying(f"{verb} {self}", action)

    def _changing(self, verb: str, action: Callable[[], Result]) -> Result:
        """As `retrying`, but each attempt first checks the lock: another run may take it during an outage."""

        def attempt() -> Result:
            if self._lock_check:
                self._lock_check()
            return action()

        return self.retrying(verb, attempt)

    def read(self, key: str) -> bytes | None:
        """A file's contents, or None if it does not exist."""
        stored = self.fetch(key)
        return stored.data if stored else None

    def _unless_missing(self, action: Callable[[], Result]) -> Result | None:
        """Retry a read, and give None if what it reads does not exist."""

        def attempt() -> Result | None:
            try:
                return action()
            except (FileNotFoundError, NotADirectoryError):
                return None

        return self.retrying("read", attempt)

    def write(self, files: Iterable[tuple[str, Bytes]]) -> None:
        """Write files, and return once all are durable. The next is prepared while earlier ones wait for the disk."""

        def write_one(file: tuple[str, Bytes]) -> str:
            key, data = file
            self._changing("write", lambda: self._write(key, data))
            return key

        keys = in_threads(write_one, files, _WRITING_THREADS)
        self.retrying("write", lambda: self._sync_names(keys))

    def _sync_names(self, keys: Iterable[str]) -> None:  # noqa: B027
        """Make the files' names as durable as their contents."""

    @contextmanager
    def lock(self) -> Iterator[LockCheck]:
        """Keep other runs out, or raise InputError if one is in. Yields a check that raises if the lock was lost."""
        with self._lock() as check:
            name = uuid.uuid4().hex
            self._lock_check, self._lock_name = check, name
            _IS_STILL_LOCKED[name] = True
            try:
                yield check
            finally:
                _IS_STILL_LOCKED[name] = False
                self._lock_check, self._lock_name = None, ""

    def sweep(self) -> None:  # noqa: B027
        """Remove the half-written files of a process that was killed."""

    def free_bytes(self) -> int | None:
        """The room left, or None for a store with no known limit."""
        return None

    @abstractmethod
    def fetch(self, key: str) -> Stored | None:
        """A file with its version, or None if it does not exist."""

    @abstractmethod
    def version(self, key: str) -> Hashable | None:
        """What `fetch` gives as a file's version, without reading it."""

    @abstractmethod
    def _write(self, key: str, data: Bytes) -> None: ...

    @abstractmethod
    def _lock(self) -> AbstractContextManager[LockCheck]: ...

    @abstractmethod
    def names(self, folder: str = "") -> list[str]:
        """List what lies directly in a folder; nothing if it does not exist."""

    @abstractmethod
    def all_keys(self) -> list[str]:
        """List every file, at any depth."""

    @abstractmethod
    def delete(self, key: str = "") -> None:
        """Delete a file, a folder or, with no key, everything."""

    @abstractmethod
    def delete_files(self, keys: list[str]) -> None:
        """Delete just these files, in any order."""

    @abstractmethod
    def whole_cube(self) -> "Location":
        """Open the cube that is here now. What is returned gives that cube's files or an error, never another's."""

    @abstractmethod
    def replace_with(self, staged: "Location") -> None:
        """Move a complete, staged cube here, in place of what is here. If cut short, the next run finishes it."""
