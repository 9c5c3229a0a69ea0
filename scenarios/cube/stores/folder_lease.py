"""A lease on a shared disk: a folder with one empty file, whose name says who holds it.

A rename succeeds only while the old name exists, on a network disk too. That makes it a conditional write.
"""

import errno
import shutil
from contextlib import suppress
from pathlib import Path
from urllib.parse import parse_qsl, urlencode

from scenarios.cube.stores.lease import Holder, StoredLease
from scenarios.cube.stores.location import draft_name
from scenarios.cube.stores.waiting import retrying
from scenarios.errors import InputError

_TAKEN = (errno.ENOTEMPTY, errno.EEXIST)


class FolderLeaseStore:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def read(self) -> StoredLease | None:
        try:
            return retrying(f"read {self._folder}", self._read)
        except (ValueError, KeyError):
            raise InputError(
                f"{self._folder} is in the way: the cube's lock needs that name. Move it, or choose another --out"
            ) from None

    def _read(self) -> StoredLease | None:
        try:
            # A listing may catch a rename half way, and show both names or none. The next write then fails.
            found = [_parsed(entry.name) for entry in self._folder.iterdir()]
        except FileNotFoundError:
            return None
        except NotADirectoryError:
            raise ValueError("a file is no lease") from None
        return found[0] if found else None

    def write(self, holder: Holder, over: str | None) -> str | None:
        name = urlencode(holder._asdict())
        task = f"write {self._folder}"
        written = retrying(task, lambda: self._rename(over, name) if over else self._create(name))
        return name if written else None

    def _rename(self, old: str, new: str) -> bool:
        try:
            (self._folder / old).rename(self._folder / new)
        except FileNotFoundError:
            return False
        return True

    def _create(self, name: str) -> bool:
        """Rename a full folder into place, which fails if a full one is there."""
        draft = self._folder.with_name(draft_name())
        draft.mkdir()
        try:
            (draft / name).touch()
            draft.rename(self._folder)
        except OSError as error:
            shutil.rmtree(draft, ignore_errors=True)
            if error.errno in _TAKEN:
                return False
            raise
        return True

    def remove(self, version: str) -> None:
        retrying(f"delete from {self._folder}", lambda: (self._folder / version).unlink(missing_ok=True))
        with suppress(OSError):  # another run may have filled it again
            self._folder.rmdir()


def _parsed(name: str) -> StoredLease:
    fields = dict(parse_qsl(name))
    holder = Holder(fields["host"], int(fields["pid"]), float(fields["started"]), fields["beat"])
    return StoredLease(holder, version=name)
