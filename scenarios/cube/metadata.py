"""The zarr.json of each group and array of a cube, as xarray lays them out."""

import json
import warnings
from collections import defaultdict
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
    """Lay out a cube in memory, and return its files by key. The root's file repeats all the others.

    xarray writes the values of any array that it is given, unless they are Dask's, which makes the layout four
    times as slow. So it is given empty arrays, and their shapes are set afterwards.
    """
    by_group = defaultdict(list)
    for array in arrays:
        group, _ = layout.split(array.path)
        by_group[group].append(array)

    memory: dict[str, Any] = {}
    for group, members in sorted(by_group.items()):
        dataset = _empty_dataset(members).assign_attrs({} if group else attributes)
        dataset.to_zarr(memory, group=group, mode="w-", zarr_format=3, consolidated=False)
    for array in arrays:
        key = layout.path(array.path, layout.ROOT_DOCUMENT)
        document = json.loads(memory[key].to_bytes()) | {"shape": array.shape}
        memory[key] = memory[key].from_bytes(json.dumps(document).encode())

    zarr.create_group(memory, path=layout.LEDGER, zarr_format=3)
    with warnings.catch_warnings(action="ignore", category=ZarrUserWarning):  # that only zarr-python reads it
        # A group that lists its members is never searched for more, so no reader stumbles on the receipts.
        zarr.consolidate_metadata(memory, path=layout.LEDGER, zarr_format=3)
        zarr.consolidate_metadata(memory, zarr_format=3)
    # Every task reads the root's file, and indentation would double its size.
    return {key: json.dumps(json.loads(file.to_bytes())).encode() for key, file in sorted(memory.items())}


def _empty_dataset(arrays: list[Array]) -> xr.Dataset:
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
