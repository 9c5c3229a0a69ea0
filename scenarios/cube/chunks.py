"""Values to zarr chunk files and back, with zarr's own codecs. Going through a zarr array costs as much as pricing."""

import mmap
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numcodecs import CRC32C, Blosc, VLenUTF8, blosc
from numpy.typing import DTypeLike

from pricing.numerics.jit import aligned
from scenarios.cube.stores.location import Bytes

Metadata = Mapping[str, dict[str, Any]]  # each array's, by path
TEXT = "string"
CHUNK_NAMES = {"name": "default", "configuration": {"separator": "."}}
_CHECKSUM_BYTES = 4
blosc.use_threads = False  # as zarr sets it. With threads, a chunk's blocks come out in any order.


def codecs(data_type: str, *, compressed: bool) -> list[dict[str, Any]]:
    """As an array's metadata lists them. They are the only ones that `encode` and `decode` follow."""
    item_bytes = 1 if data_type == TEXT else np.dtype(data_type).itemsize
    if data_type == TEXT:
        to_bytes: dict[str, Any] = {"name": "vlen-utf8", "configuration": {}}
    elif item_bytes == 1:
        to_bytes = {"name": "bytes"}
    else:
        to_bytes = {"name": "bytes", "configuration": {"endian": "little"}}
    lz4 = {"typesize": item_bytes, "cname": "lz4", "clevel": 1, "shuffle": "shuffle", "blocksize": 0}
    compressors = [{"name": "blosc", "configuration": lz4}] if compressed else []
    return [to_bytes, *compressors, {"name": "crc32c"}]


def empty_pages(shape: tuple[int, ...], dtype: DTypeLike = float) -> np.ndarray:
    """As np.empty, but starting on a page, which a direct write needs."""
    return aligned(shape, dtype, mmap.PAGESIZE, np.empty)


def dtype_of(array: Mapping[str, Any]) -> np.dtype:
    return np.dtype(object if array["data_type"] == TEXT else array["data_type"]).newbyteorder("<")


def chunk_shape(array: Mapping[str, Any]) -> tuple[int, ...]:
    return tuple(array["chunk_grid"]["configuration"]["chunk_shape"])


def chunk_length(array: Mapping[str, Any]) -> int:
    return chunk_shape(array)[0]


def chunk_key(path: str, array: Mapping[str, Any], number: int) -> str:
    return f"{path}/c.{number}" + ".0" * (len(array["shape"]) - 1)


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
        dtype = dtype_of(array)
        is_text = dtype.hasobject
        data: Any = values.reshape(len(values), *rest)
        if len(data) < length or data.dtype != dtype or not data.flags.c_contiguous:
            whole = (np.empty if is_text else empty_pages)((length, *rest), dtype)
            whole[: len(data)] = data
            whole[len(data) :] = array["fill_value"]
            data = whole
        data = VLenUTF8().encode(data) if is_text else data
        if _is_compressed(array):
            data = Blosc("lz4", 1, Blosc.SHUFFLE).encode(data)
        body = np.frombuffer(data, np.uint8)
        yield chunk_key(path, array, start // length), [body.data, _checksum(body)]


def decode(array: Mapping[str, Any], file: bytes) -> np.ndarray:
    """The whole chunk that a file holds, with any padding. Raises ValueError if the file is damaged."""
    body = np.frombuffer(file, np.uint8)[:-_CHECKSUM_BYTES]
    if not body.size or _checksum(body) != file[-_CHECKSUM_BYTES:]:
        raise ValueError("a chunk does not match its checksum")
    data = Blosc().decode(body) if _is_compressed(array) else body
    dtype = dtype_of(array)
    values = VLenUTF8().decode(data) if dtype.hasobject else np.frombuffer(data, dtype)
    return values.reshape(chunk_shape(array))


def _checksum(body: np.ndarray) -> bytes:
    return CRC32C.checksum(body).to_bytes(_CHECKSUM_BYTES, "little")


def _is_compressed(array: Mapping[str, Any]) -> bool:
    return any(codec["name"] == "blosc" for codec in array["codecs"])
