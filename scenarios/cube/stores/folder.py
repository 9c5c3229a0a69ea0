"""A cube in a folder, on a local or a shared disk."""

import errno
import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from scenarios.cube.stores.location import PARTIAL, Bytes, Location, pieces
from scenarios.cube.stores.pages import write_directly
from scenarios.errors import InputError


class Folder(Location):
    def _read(self, key: str) -> bytes:
        return Path(self.url, key).read_bytes()

    def _write(self, key: str, data: Bytes) -> None:
        """Write under another name, sync, and rename, so that a file appears whole or not at all."""
        path = Path(self.url, key)
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f".{uuid.uuid4().hex}{PARTIAL}")
        try:
            with partial.open("wb") as file:
                first, *rest = pieces(data)
                written = write_directly(file, first)
                file.writelines([first[written:], *rest])
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        except BaseException:
            partial.unlink(missing_ok=True)
            raise

    def _sync_names(self, keys: Iterable[str], pool: ThreadPoolExecutor) -> None:
        folders = {Path(self.url, parent) for key in keys for parent in Path(key).parents}
        list(pool.map(_sync_folder, folders))  # the list waits for them, and raises their errors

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
        path = Path(self.url)
        nearest_existing = next(folder for folder in (path, *path.parents) if folder.exists())
        return shutil.disk_usage(nearest_existing).free

    @contextmanager
    def lock(self) -> Iterator[Callable[[], None]]:
        """Lock a file beside the cube. The system releases it when the process ends, however it ends."""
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
            yield lambda: None  # this lock cannot be lost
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
