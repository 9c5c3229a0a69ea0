"""Reading a cube, whole or a chunk at a time."""

import json
import os
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import zarr

from scenarios.cube import layout
from scenarios.cube.stores.locate import locate
from scenarios.cube.stores.location import Location
from scenarios.errors import InputError, RunError
from scenarios.status import STATUSES

if TYPE_CHECKING:
    import xarray as xr


def read_attributes(location: Location) -> dict[str, Any] | None:
    """Read the root's attributes. None if no cube of ours is there."""
    try:
        attributes = json.loads(location.read(layout.ROOT_DOCUMENT) or b"")["attributes"]
    except (ValueError, KeyError, TypeError):
        return None
    return attributes if {"format_version", "fingerprints", "as_of"} <= attributes.keys() else None


class Cube:
    def __init__(self, where: str | os.PathLike[str] | Location) -> None:
        self.location = where if isinstance(where, Location) else locate(where)
        self.files = self.location.whole_cube()
        attributes = read_attributes(self.files)
        if attributes is None:
            raise InputError(
                f"{self.location} {'is not a Nightcube cube' if self.location.names() else 'does not exist'}"
            )
        if attributes["format_version"] > layout.FORMAT:
            raise InputError(
                f"{self.location} has format {attributes['format_version']}; upgrade Nightcube to read it"
            )
        self.attrs: dict[str, Any] = attributes
        self._checked: set[str] = set()  # arrays that were found to have all their chunks

    @cached_property
    def _root(self) -> zarr.Group:
        return self.location.retrying(
            "read", lambda: zarr.open_consolidated(self.files.zarr_store(), mode="r")
        )

    def __contains__(self, path: str) -> bool:
        return path in self._root

    def require_complete(self) -> "Cube":
        if not self.attrs["complete"]:
            raise InputError(f"{self.location} is unfinished; the run that made it resumes if started again")
        return self

    def array(self, path: str) -> zarr.Array:
        found = self._root[path]
        assert isinstance(found, zarr.Array)
        return found

    def dimensions(self, group_name: str) -> dict[str, tuple[str | None, ...]]:
        """Of each array in a group; nothing if there is no such group."""
        group = self._root.get(group_name) if group_name else self._root
        arrays = group.arrays() if isinstance(group, zarr.Group) else ()
        return {name: tuple(getattr(array.metadata, "dimension_names", None) or ()) for name, array in arrays}

    def read(self, path: str, where: Any = slice(None)) -> Any:
        """Read an array, or part of it. zarr would fill in a missing chunk, so a finished cube is checked first."""
        array = self.array(path)
        if self.attrs["complete"] and path not in self._checked:
            if sum(name.startswith("c") for name in self.files.names(path)) < array.nchunks:
                raise self._damaged(path, "a chunk is missing")
            self._checked.add(path)
        try:
            values = self.location.retrying("read", lambda: array.oindex[where])
        except RunError:
            raise
        except (ValueError, RuntimeError) as error:
            raise self._damaged(path, str(error)) from None
        return (
            values.astype(object) if isinstance(values, np.ndarray) and values.dtype.kind == "T" else values
        )

    def _damaged(self, path: str, why: str) -> InputError:
        return InputError(
            f"{self.location} is damaged in {path} ({why}); `nightcube verify` says where, and its run repairs it"
        )

    def dates(self, path: str) -> np.ndarray:
        """Read dates as ISO text. They are stored as "days since" the first."""
        first = str(self.array(path).attrs["units"]).split()[2]
        return (np.datetime64(first, "D") + self.read(path)).astype(str)

    def chunks(self, path: str) -> Iterator[slice]:
        """The span of each chunk, along the first axis."""
        count = self.array(path).shape[0]
        size = self.array(path).chunks[0]
        return (slice(start, min(start + size, count)) for start in range(0, count, size))

    def count_trades(self) -> dict[str, int]:
        counts: Counter[str] = Counter()
        for trades in self.chunks(layout.STATUS):
            counts.update(self.read(layout.STATUS, trades).tolist())
        return {status: counts[status] for status in STATUSES}

    def status(self) -> dict[str, Any]:
        """What `nightcube show` reports. An unfinished cube has counts, but no figures."""
        facts = {
            name: self.attrs[name] for name in ("complete", "as_of", "currency", "vol_shift", "warnings")
        }
        facts["accepted"] = self.attrs.get("accepted", [])
        figures = (
            self.attrs["summary"]
            if facts["complete"]
            else {"trades": self.count_trades(), "value": None, "worst_grid_pnl": None}
        )
        return {"cube": str(self.location)} | facts | figures

    def dataset(self, group: str | None = None) -> "xr.Dataset":
        import xarray as xr

        if group and group not in self:
            raise InputError(
                f"{self.location} has no group {group}; it has {', '.join(sorted(self._root.group_keys()))}"
            )
        return xr.open_zarr(self.files.zarr_store(), group=group)


def open_cube(
    cube: str | os.PathLike[str], group: str | None = None, *, allow_unfinished: bool = False
) -> "xr.Dataset":
    """A cube's root, or one of its groups, read lazily. In an unfinished cube, pending trades are NaN."""
    found = Cube(cube)
    return (found if allow_unfinished else found.require_complete()).dataset(group)
