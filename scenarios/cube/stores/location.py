"""Where a cube lives: a folder or a prefix on S3. Writes are durable, and passing errors are retried."""

import errno
import os
import re
import shutil
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock, Timeout

from scenarios.cube.stores.pages import write_directly
from scenarios.errors import InputError, RunError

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


class Folder(Location):
    def _read(self, key: str) -> bytes:
        return Path(self.url, key).read_bytes()

    def _write(self, key: str, data: Bytes) -> None:
        path = Path(self.url, key)
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f".{uuid.uuid4().hex}{PARTIAL}")
        try:
            with partial.open("wb") as file:
                first, *rest = pieces(data)
                file.writelines([first[write_directly(file, first) :], *rest])
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        except BaseException:
            partial.unlink(missing_ok=True)
            raise

    def _settle(self, keys: Iterable[str], pool: ThreadPoolExecutor) -> None:
        list(pool.map(_sync_folder, {Path(self.url, parent) for key in keys for parent in Path(key).parents}))

    def names(self, folder: str = "") -> list[str]:
        path = Path(self.url, folder)
        if path.is_file():
            return [path.name]
        return self.retrying(
            "list", lambda: [entry.name for entry in path.iterdir()] if path.is_dir() else []
        )

    def delete(self, key: str = "") -> None:
        path = Path(self.url, key)
        self.retrying(
            "delete from", lambda: shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)
        )

    def sweep(self) -> None:
        for path in Path(self.url).rglob(f".*{PARTIAL}"):
            path.unlink(missing_ok=True)

    def replace_with(self, staged: Location) -> None:
        old = self.beside(".replaced")
        if Path(self.url).exists():
            old.delete()
            self.retrying("replace", lambda: Path(self.url).rename(old.url))
        self.retrying("replace", lambda: Path(staged.url).rename(self.url))
        _sync_folder(Path(self.url).parent)
        old.delete()

    def free_bytes(self) -> int:
        return shutil.disk_usage(
            next(path for path in (Path(self.url), *Path(self.url).parents) if path.exists())
        ).free

    @contextmanager
    def lock(self) -> Iterator[Callable[[], None]]:
        """The operating system releases it when the process ends, however it ends."""
        path = Path(self.url)
        lock = FileLock(path.with_name(f".{path.name}.lock"), thread_local=False)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=0)
        except Timeout:
            raise InputError(f"another run is writing {self}; wait for it, or choose another --out") from None
        except OSError as error:
            raise InputError(f"cannot write {self}: {error}") from None
        try:
            yield lambda: None
        finally:
            lock.release()

    def zarr_store(self) -> Any:
        from zarr.storage import LocalStore

        return LocalStore(self.url, read_only=True)


def _sync_folder(path: Path) -> None:
    with suppress(PermissionError):  # Windows cannot open a folder, and needs no such step
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno != errno.EINVAL:  # some network file systems cannot sync a folder
                raise
        finally:
            os.close(descriptor)


def locate(where: str | os.PathLike[str]) -> Location:
    text = os.fspath(where).removeprefix("file://")
    if "://" not in text:
        return Folder(str(Path(text).expanduser().resolve()))
    if re.search(r"://[^?]*@|\?", text):  # the URL is not repeated: it may hold a secret
        raise InputError(
            "a cube's URL must not hold credentials or options; set AWS_PROFILE or the other AWS_ variables"
        )
    if not re.fullmatch(r"s3://[^/]+/[^/].*", text):
        raise InputError(f"{text} is neither a path nor of the form s3://bucket/name.zarr")
    try:
        from scenarios.cube.stores.s3 import Bucket
    except ImportError:
        raise InputError("cubes on S3 need the s3 extra: pip install '.[s3]'") from None
    return Bucket(text.rstrip("/"))
