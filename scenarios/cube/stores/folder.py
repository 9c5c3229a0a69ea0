"""A cube in a folder, on a local or a shared disk.

zarr's LocalStore never syncs, so after a power cut a receipt could vouch for a file that was lost.
"""

import errno
import os
import shutil
from collections.abc import Hashable, Iterable, Iterator
from contextlib import AbstractContextManager, suppress
from functools import partial
from pathlib import Path

from scenarios.cube.stores import scratch, swap
from scenarios.cube.stores.direct_io import write_directly
from scenarios.cube.stores.folder_lock import locked
from scenarios.cube.stores.location import Bytes, Location, LockCheck, Stored, draft_name, is_draft, pieces
from scenarios.cube.stores.opened import open_whole
from scenarios.cube.stores.waiting import in_threads

_SYNCING_THREADS = 8


class Folder(Location):
    scratch_suffixes = (scratch.STAGING, scratch.REPLACED)

    def fetch(self, key: str) -> Stored | None:
        def read() -> Stored:
            with Path(self.url, key).open("rb", buffering=0) as file:
                return Stored(file.readall(), _version(os.fstat(file.fileno())), arrived=None)

        return self._unless_missing(read)

    def version(self, key: str) -> Hashable | None:
        return self._unless_missing(lambda: _version(Path(self.url, key).stat()))

    def _write(self, key: str, data: Bytes) -> None:
        """Write under another name, sync, and rename, so that a file appears whole or not at all."""
        path = Path(self.url, key)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(draft_name())
        try:
            with draft.open("wb") as file:
                first, *rest = pieces(data)
                written = write_directly(file, first)
                file.writelines([first[written:], *rest])
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        except BaseException:
            draft.unlink(missing_ok=True)
            raise

    def _sync_names(self, keys: Iterable[str]) -> None:
        folders = {Path(self.url, parent) for key in keys for parent in Path(key).parents}
        in_threads(_sync_folder, folders, _SYNCING_THREADS)

    def names(self, folder: str = "") -> list[str]:
        path = Path(self.url, folder)

        def listing() -> list[str]:
            return [path.name] if path.is_file() else [entry.name for entry in path.iterdir()]

        return self._unless_missing(listing) or []

    def all_keys(self) -> list[str]:
        path = Path(self.url)
        if path.is_file() or path.is_symlink():  # not a folder of files, and yet not nothing
            return [path.name]
        return self.retrying("list", lambda: [file.relative_to(path).as_posix() for file in _files_in(path)])

    def delete(self, key: str = "") -> None:
        path = Path(self.url, key)

        def remove() -> None:
            if not path.is_dir():
                path.unlink(missing_ok=True)
            elif not self.is_shared:
                shutil.rmtree(path)

        self._changing("delete from", remove)

    def delete_files(self, keys: list[str]) -> None:
        for key in keys:
            self._changing("delete from", partial(Path(self.url, key).unlink, missing_ok=True))

    def sweep(self) -> None:
        def remove_drafts() -> None:
            for path in Path(self.url).rglob(".*"):
                if is_draft(path.name):
                    path.unlink(missing_ok=True)

        self._changing("delete from", remove_drafts)

    def whole_cube(self) -> Location:
        return open_whole(self)

    def replace_with(self, staged: Location) -> None:
        """Rename the old folder away, and the staged one into its place."""
        swap.require_staged(staged)
        path = Path(self.url)
        aside = self.beside(scratch.REPLACED)
        if path.exists():
            scratch.claim(aside)
            self._changing("replace", lambda: path.rename(Path(aside.url, path.name)))
        self._changing("replace", lambda: Path(staged.url).rename(path))
        self.retrying("replace", lambda: _sync_folder(path.parent))
        self.delete_files([scratch.MARK])
        if scratch.is_marked(aside):
            scratch.remove(aside)

    def free_bytes(self) -> int:
        path = Path(self.url)
        nearest_existing = next(folder for folder in (path, *path.parents) if folder.exists())
        return shutil.disk_usage(nearest_existing).free

    def _lock(self) -> AbstractContextManager[LockCheck]:
        return locked(Path(self.url))


def _version(status: os.stat_result) -> Hashable:
    return status.st_ino, status.st_mtime_ns, status.st_size


def _files_in(folder: Path) -> Iterator[Path]:
    """Every file below a folder. A link counts as a file, and is never followed."""
    with suppress(FileNotFoundError), os.scandir(folder) as entries:
        for entry in entries:
            if entry.is_dir(follow_symlinks=False):
                yield from _files_in(Path(entry.path))
            else:
                yield Path(entry.path)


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
