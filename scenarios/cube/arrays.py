"""One array of a stored cube, read straight from its chunk files."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pricing.numerics.grouping import groups
from scenarios.cube.chunks import chunk_key, chunk_length, chunk_shape, decode, dtype_of
from scenarios.cube.stores.location import Location
from scenarios.cube.stores.waiting import in_threads

_READING_THREADS = 8  # they mostly wait, for a shared disk or for the network
_FEWEST_FOR_THREADS = 4


@dataclass
class StoredArray:
    """It is cut into chunks along its first dimension alone. Reading raises ValueError if one is damaged."""

    files: Location
    path: str
    metadata: dict[str, Any]
    is_complete: bool  # then a missing chunk is damage, and not work still to do
    _partly_read: tuple[int, np.ndarray] | None = None  # a chunk's number and values

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.metadata["shape"])

    @property
    def chunk(self) -> int:
        """How many rows a chunk has."""
        return chunk_length(self.metadata)

    @property
    def units(self) -> str:
        return self.metadata["attributes"]["units"]

    def spans(self, within: slice = slice(None), chunks_each: int = 1) -> Iterator[slice]:
        """The rows of each chunk, or of so many chunks. `within` starts where a chunk does."""
        first, stop, _ = within.indices(self.shape[0])
        size = self.chunk * chunks_each
        return (slice(start, min(start + size, stop)) for start in range(first, stop, size))

    def read(self, where: Any = slice(None)) -> np.ndarray:
        """`where` is a slice or an array of rows, or a tuple of that and the points of each other axis."""
        rows, *points = where if isinstance(where, tuple) else (where,)
        shape = tuple(map(len, points)) or self.shape[1:]
        is_whole = all(map(np.array_equal, points, map(np.arange, self.shape[1:])))
        pieces = self._pieces_of_slice(rows) if isinstance(rows, slice) else self._pieces_of_rows(rows)
        count = len(range(self.shape[0])[rows] if isinstance(rows, slice) else rows)
        values = np.empty((count, *shape), dtype_of(self.metadata))

        def fill(number: int, places: Any, rows_in_chunk: Any) -> None:
            found = self._chunk(number, rows_in_chunk)
            values[places] = found if is_whole else found[np.ix_(np.arange(len(found)), *points)]

        if len(pieces) < _FEWEST_FOR_THREADS:
            for piece in pieces:
                fill(*piece)
        else:
            in_threads(lambda piece: fill(*piece), pieces, _READING_THREADS)
        return values

    def _pieces_of_slice(self, rows: slice) -> list[tuple[int, Any, Any]]:
        """For each chunk to read: its number, the places in the result that it fills, and its rows for them."""
        start, stop, _ = rows.indices(self.shape[0])
        size = self.chunk
        pieces = []
        for number in range(start // size, -(-stop // size)):
            offset = number * size
            first, last = max(start, offset), min(stop, offset + size)
            pieces.append((number, slice(first - start, last - start), slice(first - offset, last - offset)))
        return pieces

    def _pieces_of_rows(self, rows: Any) -> list[tuple[int, Any, Any]]:
        numbers, rows_in_chunk = np.divmod(np.asarray(rows, np.int64), self.chunk)
        return [(int(numbers[places[0]]), places, rows_in_chunk[places]) for places in groups(numbers)]

    def _chunk(self, number: int, rows: Any) -> np.ndarray:
        """Some rows of a chunk. An input's chunk spans many blocks, so one that is read by slices is kept."""
        kept = self._partly_read
        if kept and kept[0] == number:
            return kept[1][rows]
        file = self.files.read(chunk_key(self.path, self.metadata, number))
        if file is None and self.is_complete:
            raise ValueError("a chunk is missing")
        if file is None:
            blank = np.full(chunk_shape(self.metadata), self.metadata["fill_value"], dtype_of(self.metadata))
            return blank[rows]
        values = decode(self.metadata, file)
        rows_held = min(self.chunk, self.shape[0] - number * self.chunk)
        has_more = isinstance(rows, slice) and rows.stop < rows_held
        self._partly_read = (number, values) if has_more else None
        return values[rows]
