"""Values to zarr chunk files, with zarr's own codecs. Going through a zarr array costs as much as pricing."""

import mmap
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numcodecs import CRC32C, Blosc, VLenUTF8
from numpy.typing import DTypeLike

from pricing.numerics.jit import aligned
from scenarios.cube.stores.location import Bytes

Metadata = Mapping[str, dict[str, Any]]  # each array's, by path


def encoding(*, compressed: bool) -> dict[str, Any]:
    """The codecs and chunk names to create an array with: the only ones that `encode` follows."""
    from zarr.codecs import BloscCodec, Crc32cCodec

    blosc = [BloscCodec(cname="lz4", clevel=1, shuffle="shuffle")] if compressed else []
    return {
        "compressors": (*blosc, Crc32cCodec()),
        "chunk_key_encoding": {"name": "default", "separator": "."},
    }


def empty_pages(shape: tuple[int, ...], dtype: DTypeLike = float) -> np.ndarray:
    """As np.empty, but starting on a page, which a direct write needs."""
    return aligned(shape, dtype, mmap.PAGESIZE, np.empty)


def chunk_length(array: Mapping[str, Any]) -> int:
    return array["chunk_grid"]["configuration"]["chunk_shape"][0]


def encode(
    metadata: Metadata, start: int, arrays: Iterable[tuple[str, np.ndarray]]
) -> Iterator[tuple[str, Bytes]]:
    """The file for each array's chunk that begins at `start` on its first axis, the only one that is cut."""
    for path, values in arrays:
        array = metadata[path]
        length = chunk_length(array)
        rows, *rest = array["shape"]
        if start % length or len(values) != min(length, rows - start):
            raise ValueError(f"{len(values)} rows from {start} are not one chunk of {path}")
        is_text = array["data_type"] == "string"
        dtype = np.dtype(object if is_text else array["data_type"]).newbyteorder("<")
        data: Any = values.reshape(len(values), *rest)
        if len(data) < length or data.dtype != dtype or not data.flags.c_contiguous:
            whole = (np.empty if is_text else empty_pages)((length, *rest), dtype)
            whole[: len(data)] = data
            whole[len(data) :] = array["fill_value"]
            data = whole
        data = VLenUTF8().encode(data) if is_text else data
        if any(codec["name"] == "blosc" for codec in array["codecs"]):
            data = Blosc("lz4", 1, Blosc.SHUFFLE).encode(data)
        body = np.frombuffer(data, np.uint8)
        key = f"{path}/c.{start // length}{'.0' * len(rest)}"
        yield key, [body.data, CRC32C.checksum(body).to_bytes(4, "little")]
