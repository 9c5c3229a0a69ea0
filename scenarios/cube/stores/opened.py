"""The files of the one cube that a reader opened, whatever an overwrite does meanwhile.

A swap takes the root document away before it touches any other file. So a file belongs to the cube if the
same root is still there after the file was read.
"""

from collections.abc import Callable, Hashable
from itertools import count
from typing import Any, NamedTuple, NoReturn

import xxhash

from scenarios.cube.layout import ROOT_DOCUMENT
from scenarios.cube.stores import scratch, swap
from scenarios.cube.stores.contents import parse_root
from scenarios.cube.stores.location import Location, Stored
from scenarios.cube.stores.waiting import Result
from scenarios.errors import InputError


class _Root(NamedTuple):
    """Where a cube's root document was found, and which cube it says that this is."""

    place: Location
    version: Hashable
    arrived: float | None
    fingerprint: str | None  # of the inputs
    is_complete: bool
    digest: str

    def is_of_same_cube(self, other: "_Root") -> bool:
        # A run rewrites its own root until it is complete. After that, equal inputs are not enough, since a
        # retry of failed trades makes another cube from them.
        if self.is_complete and other.is_complete:
            return self.digest == other.digest
        return self.fingerprint == other.fingerprint

    def came_after(self, file: object) -> bool:
        """Whether this is a file that is older than the root, and so cannot be a later cube's."""
        if not isinstance(file, Stored) or file.arrived is None or self.arrived is None:
            return False
        return file.arrived < self.arrived


def open_whole(cube: Location) -> Location:
    """Open the cube that is at a location now. If there is none, return the location itself."""
    found = _find(cube)
    return OpenedCube(cube, *found) if found else cube


def _find(cube: Location) -> tuple[_Root, bytes] | None:
    if found := _root_at(cube):
        return found
    if swap.is_under_way(cube) and (found := _root_at(cube.beside(scratch.STAGING))):
        return found
    return _root_at(cube)  # a swap may have ended since the first look


def _root_at(place: Location) -> tuple[_Root, bytes] | None:
    file = place.fetch(ROOT_DOCUMENT)
    if file is None or (document := parse_root(file.data)) is None:
        return None
    attributes = document["attributes"]
    root = _Root(
        place,
        file.version,
        file.arrived,
        fingerprint=attributes.get("fingerprint"),
        is_complete=bool(attributes.get("complete")),
        digest=xxhash.xxh3_128_hexdigest(file.data),
    )
    return root, file.data


class OpenedCube(Location):
    """A read-only location that follows its cube from the staging place, and raises InputError once it is gone."""

    def __init__(self, cube: Location, root: _Root, document: bytes) -> None:
        super().__init__(cube.url)
        self._cube = cube
        self._opened = root
        self._latest = root  # replaced whole, so that threads need no lock
        self._document: bytes | None = document

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_document": None}  # it is large, and can be read again

    def whole_cube(self) -> Location:
        return self

    def read(self, key: str) -> bytes | None:
        if key == ROOT_DOCUMENT and self._document:
            return self._document
        return super().read(key)

    def names(self, folder: str = "") -> list[str]:
        return self._checked(lambda place: place.names(folder))

    def all_keys(self) -> list[str]:
        return self._checked(lambda place: place.all_keys())

    def version(self, key: str) -> Hashable | None:
        return self._checked(lambda place: place.version(key))

    def fetch(self, key: str) -> Stored | None:
        return self._checked(lambda place: place.fetch(key))

    def _checked(self, look: Callable[[Location], Result]) -> Result:
        """Look in the place that holds the cube, and again wherever it has gone meanwhile."""
        for attempt in count():
            root = self._latest
            found = look(root.place)
            if root.came_after(found) or root.place.version(ROOT_DOCUMENT) == root.version:
                break
            self._latest = latest = self._find_again()
            is_unchanged = latest.place.url == root.place.url and latest.digest == root.digest
            if attempt and is_unchanged:  # some proxies and mounts give one file ever new versions
                break
        return found

    def _find_again(self) -> _Root:
        found = _find(self._cube)
        if found is None:
            raise InputError(f"{self} was removed while it was read")
        root, _ = found
        if not self._opened.is_of_same_cube(root):
            raise InputError(f"{self} was replaced while it was read; open it again to read the new cube")
        return root

    def beside(self, suffix: str) -> Location:
        return self._cube.beside(suffix)

    def companion(self, suffix: str) -> tuple[Location, str]:
        return self._cube.companion(suffix)

    def _refuse(self, *arguments: Any, **options: Any) -> NoReturn:
        raise TypeError(f"{self} was opened for reading")

    _write = _lock = delete = delete_files = replace_with = _refuse
