"""Writing and reading the chunks of a cube's arrays, through zarr. Arrays are cut along their first axis alone."""

import asyncio
import json
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import zarr
from numcodecs import CRC32C
from zarr.abc.store import Store
from zarr.storage import MemoryStore, StorePath

from scenarios.cube.stores.location import Bytes
from scenarios.cube.stores.zarr_store import ZarrStore

ArrayMetadata = dict[str, Any]  # the contents of an array's zarr.json
Metadata = Mapping[str, ArrayMetadata]  # by the array's path
TEXT = "string"
_CHECKSUM_BYTES = 4


def chunk_length(array: ArrayMetadata) -> int:
    """How many rows a chunk has."""
    return array["chunk_grid"]["configuration"]["chunk_shape"][0]


def _open(store: Store, path: str, array: ArrayMetadata) -> zarr.AsyncArray:
    # A chunk of nothing but fill values is written too, so that a missing one always means damage.
    return zarr.AsyncArray(_parsed(json.dumps(array)), StorePath(store, path), {"write_empty_chunks": True})


@lru_cache(maxsize=1024)
def _parsed(array_json: str) -> Any:
    """Parse an array's metadata once in a process, and not for each chunk."""
    return zarr.AsyncArray(json.loads(array_json), StorePath(MemoryStore())).metadata


def encode(
    metadata: Metadata, start: int, arrays: Iterable[tuple[str, np.ndarray]]
) -> Iterator[tuple[str, Bytes]]:
    """Yield the file of one chunk of each array: the chunk that begins at row `start`.

    zarr writes them to memory, and the ledger then stores and lists them. The checksum that ends each file is
    added here, since zarr's codec copies the chunk to append it, and `stores/direct_io.py` needs it uncopied.
    """
    files: dict[str, Any] = {}
    memory = MemoryStore(files)

    async def write(path: str, values: np.ndarray) -> None:
        *codecs, _checksum = metadata[path]["codecs"]
        array = _open(memory, path, metadata[path] | {"codecs": codecs})
        rows, *other_sizes = array.shape
        length = chunk_length(metadata[path])
        if start % length or len(values) != min(length, rows - start):
            raise ValueError(f"{len(values)} rows from {start} are not one chunk of {path}")
        await array.setitem(slice(start, start + len(values)), values.reshape(len(values), *other_sizes))

    async def write_all() -> None:
        await asyncio.gather(*(write(path, values) for path, values in arrays))

    # Together they cost half as much as one by one. The caller's thread may have a loop, as a notebook's does.
    with ThreadPoolExecutor(1) as thread:
        thread.submit(asyncio.run, write_all()).result()
    for key in sorted(files):
        body = files.pop(key).as_numpy_array()
        yield key, [body.data, CRC32C.checksum(body).to_bytes(_CHECKSUM_BYTES, "little")]


@dataclass
class StoredArray:
    """One array of a cube, opened for reading. Text comes as Python strings."""

    store: ZarrStore
    path: str
    metadata: ArrayMetadata
    _kept_chunk: tuple[int, np.ndarray] | None = None  # its first row, and its values

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.metadata["shape"])

    @property
    def dimensions(self) -> tuple[str, ...]:
        return tuple(self.metadata["dimension_names"])

    @property
    def chunk(self) -> int:
        """How many rows a chunk has."""
        return chunk_length(self.metadata)

    @property
    def is_text(self) -> bool:
        return self.metadata["data_type"] == TEXT

    @property
    def units(self) -> str:
        return self.metadata["attributes"]["units"]

    @cached_property
    def _array(self) -> zarr.Array:
        return zarr.Array(_open(self.store, self.path, self.metadata))

    def spans(self, within: slice = slice(None), chunks_each: int = 1) -> Iterator[slice]:
        """The rows of each chunk, or of so many chunks. `within` starts where a chunk does."""
        first, stop, _ = within.indices(self.shape[0])
        size = self.chunk * chunks_each
        return (slice(start, min(start + size, stop)) for start in range(first, stop, size))

    def read(self, where: Any = slice(None)) -> np.ndarray:
        """Read a slice or an array of rows, or a tuple of that and the points of each other axis."""
        rows, *points = where if isinstance(where, tuple) else (where,)
        if all(map(np.array_equal, points, map(np.arange, self.shape[1:]))):
            points = []  # whole axes are quicker to copy than to pick from
        if not isinstance(rows, slice):
            return self._select(np.asarray(rows, np.int64), *points)
        start, stop, _ = rows.indices(self.shape[0])
        first = start - start % self.chunk
        end = min(first + self.chunk, self.shape[0])
        # Blocks are read in turn. Each needs part of an input's long chunk, and all of a small array such as an axis.
        is_part_of_a_chunk = stop - start < end - first
        is_small = self.shape == (end - first,) and self.store.is_complete
        is_worth_keeping = start < stop <= end and (is_part_of_a_chunk or is_small)
        if points or not is_worth_keeping:
            return self._select(rows, *points)
        kept = self._kept_chunk
        if kept is None or kept[0] != first:
            kept = self._kept_chunk = (first, self._select(slice(first, end)))
        _, values = kept
        return values[start - first : stop - first].copy()

    def _select(self, *selection: Any) -> np.ndarray:
        values = np.asarray(self._array.oindex[selection])
        return values.astype(object) if self.is_text else values
