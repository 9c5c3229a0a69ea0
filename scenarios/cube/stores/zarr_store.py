"""A cube's files as a read-only zarr store, so that zarr's reads are retried and checked like any others."""

import asyncio
from typing import Any, NoReturn

from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, Store

from scenarios.cube import layout
from scenarios.cube.stores.contents import CHUNK, damaged
from scenarios.cube.stores.location import Location


class ZarrStore(Store):
    """It reads whole files by key, which is all that a cube with consolidated metadata needs.

    zarr takes a missing chunk for one of fill values. That is right only while the cube is unfinished.
    """

    supports_writes = False
    supports_deletes = False
    supports_listing = False

    def __init__(self, files: Location, *, is_complete: bool) -> None:
        super().__init__(read_only=True)
        self._files = files
        self.is_complete = is_complete

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ZarrStore) and self._files is other._files

    def __repr__(self) -> str:
        return self._files.url

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if byte_range is not None:
            self._unsupported()
        data = await asyncio.to_thread(self._files.read, key)
        if data is not None:
            return prototype.buffer.from_bytes(data)
        if self.is_complete and CHUNK.fullmatch(key):
            array_path, _ = layout.split(key)
            raise damaged(self._files, array_path, f"{key} is missing")
        return None

    def _unsupported(self, *arguments: Any, **options: Any) -> NoReturn:
        raise NotImplementedError(f"{self._files} was opened only to read whole files")

    get_partial_values = exists = set = delete = list = list_dir = list_prefix = _unsupported
