"""The zarr.json of each group and array of a cube, as xarray lays them out."""

import json
import warnings
from collections import defaultdict
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.errors import ZarrUserWarning

from scenarios.cube import layout
from scenarios.cube.chunks import TEXT
from scenarios.cube.schema import Array

# With dots, an array is one folder. With slashes, each chunk would have folders of its own to make and sync.
_CHUNK_NAMES = {"name": "default", "separator": "."}


def metadata_files(arrays: list[Array], attributes: dict[str, Any]) -> dict[str, bytes]:
    """Lay out a cube in memory, and return its files by key. The root's file repeats all the others."""
    by_group = defaultdict(list)
    for array in arrays:
        group, _ = layout.split(array.path)
        by_group[group].append(replace(array, values=None))
    memory: dict[str, Any] = {}
    for group, members in by_group.items():
        memory |= _group_files(group, tuple(members))

    zarr.open_group(memory, mode="r+", zarr_format=3).update_attributes(attributes)
    zarr.create_group(memory, path=layout.LEDGER, zarr_format=3)
    with warnings.catch_warnings(action="ignore", category=ZarrUserWarning):  # that only zarr-python reads it
        # A group that lists its members is never searched for more, so no reader stumbles on the receipts.
        zarr.consolidate_metadata(memory, path=layout.LEDGER, zarr_format=3)
        zarr.consolidate_metadata(memory, zarr_format=3)
    # Every task reads the root's file, and indentation would double its size.
    return {key: json.dumps(json.loads(file.to_bytes())).encode() for key, file in sorted(memory.items())}


@lru_cache(maxsize=64)  # it takes 2 ms an array, and the cubes that one process makes are mostly alike
def _group_files(group: str, arrays: tuple[Array, ...]) -> dict[str, Any]:
    """Have xarray lay out one group.

    xarray writes the values of any array that it is given, unless they are Dask's, which makes the layout four
    times as slow. So it is given empty arrays, and their shapes are set afterwards.
    """
    memory: dict[str, Any] = {}
    _empty_dataset(arrays).to_zarr(memory, group=group, mode="w-", zarr_format=3, consolidated=False)
    for array in arrays:
        key = layout.path(array.path, layout.ROOT_DOCUMENT)
        document = json.loads(memory[key].to_bytes()) | {"shape": array.shape}
        memory[key] = memory[key].from_bytes(json.dumps(document).encode())
    if group:
        del memory[layout.ROOT_DOCUMENT]  # zarr made a blank one, as the group's parent
    return memory


def _empty_dataset(arrays: tuple[Array, ...]) -> xr.Dataset:
    data_variables, coordinates = {}, {}
    for array in arrays:
        _, name = layout.split(array.path)
        if array.is_label or name in array.sizes:
            coordinates[name] = _empty_variable(array)
        else:
            data_variables[name] = _empty_variable(array)
    return xr.Dataset(data_variables, xr.Coordinates(coordinates, indexes={}))


def _empty_variable(array: Array) -> xr.Variable:
    dtype = np.dtypes.StringDType() if array.dtype == TEXT else np.dtype(array.dtype)
    no_values = np.empty([0] * len(array.shape), dtype)
    compressors = [BloscCodec(cname="lz4", clevel=1, shuffle="shuffle")] if array.compressed else []
    encoding = {
        "chunks": (array.chunk, *(max(size, 1) for size in array.shape[1:])),
        "chunk_key_encoding": _CHUNK_NAMES,
        "compressors": [*compressors, Crc32cCodec()],
        "fill_value": array.fill,
    }
    # Without `fastpath`, xarray spends half a second loading dask.array, to ask whether this is one.
    return xr.Variable(list(array.sizes), no_values, array.attributes, encoding, fastpath=True)
