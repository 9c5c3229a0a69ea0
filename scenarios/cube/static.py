"""What the driver writes before any pricing: the cube's schema and its inputs.

zarr builds the schema in memory, and the files then go through the ledger like any others. The attributes
are those that xarray needs to open it: see its "Zarr Encoding Specification".
"""

import base64
import struct
import warnings
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import zarr
from zarr.storage import MemoryStore

from scenarios.cube import layout, ledger, schema
from scenarios.cube.chunks import encode, encoding
from scenarios.cube.schema import Array
from scenarios.cube.writer import Files, Target
from scenarios.valuation.plan import Plan

_NAN_FOR_XARRAY = base64.standard_b64encode(struct.pack("<d", np.nan)).decode()


class StaticFiles:
    def __init__(self, plan: Plan) -> None:
        self._arrays = schema.arrays(plan)
        self._documents = _documents(self._arrays, schema.attributes(plan))

    def write(self, target: Target) -> None:
        """The root goes first: it says whose cube this is and that it is unfinished."""
        others = dict(self._documents)
        target.location.write([(layout.ROOT_DOCUMENT, others.pop(layout.ROOT_DOCUMENT))])
        ledger.commit(target.location, ledger.STATIC, chain(others.items(), self._inputs(target)), target.run)

    def _inputs(self, target: Target) -> Files:
        metadata = target.arrays()
        for array in self._arrays:
            if array.values is None:
                continue
            for start in range(0, len(array.values), array.chunk):
                chunk = _plain(array.values[start : start + array.chunk])
                yield from encode(metadata, start, [(array.path, chunk)])


def _documents(arrays: list[Array], attributes: dict[str, Any]) -> dict[str, bytes]:
    """The zarr.json of every group and array, by key. The root's also holds all the others."""
    held: dict[str, Any] = {}
    store = MemoryStore(held)
    by_group = defaultdict(list)
    for array in arrays:
        by_group[layout.split(array.path)[0]].append(array)

    if not any(map(_is_data, by_group[""])):  # with no grid, the group itself must list its labels
        attributes = attributes | _coordinates(by_group[""])
    root = zarr.create_group(store, attributes=attributes)
    root.create_group(layout.LEDGER)
    for name, members in by_group.items():
        group = root.create_group(name) if name else root
        for array in members:
            group.create_array(
                layout.split(array.path)[1],
                shape=tuple(array.sizes.values()),
                chunks=(array.chunk, *list(array.sizes.values())[1:]),
                dimension_names=tuple(array.sizes),
                dtype=array.dtype,
                fill_value=array.fill,
                attributes=dict(_attributes(array, members)),
                **encoding(compressed=array.compressed),
            )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")  # xarray wants it
        zarr.consolidate_metadata(store)
    return {key: document.to_bytes() for key, document in held.items()}


def _attributes(array: Array, group: list[Array]) -> Iterator[tuple[str, str]]:
    yield from array.attributes.items()
    if _is_data(array):
        yield from _coordinates(group).items()
    if array.dtype.startswith("float"):
        yield "_FillValue", _NAN_FOR_XARRAY


def _is_data(array: Array) -> bool:
    """Whether it is neither a label nor the points of a dimension."""
    return not array.is_label and layout.split(array.path)[1] not in array.sizes


def _coordinates(group: list[Array]) -> dict[str, str]:
    labels = sorted(layout.split(array.path)[1] for array in group if array.is_label)
    return {"coordinates": " ".join(labels)} if labels else {}


def _plain(values: Any) -> np.ndarray:
    """Turn any kind of text array into one of Python strings. Equal texts share one, to save memory."""
    if values.dtype.kind in "fiub":
        return values
    codes, texts = pd.factorize(values.ravel())
    return np.asarray(texts, object)[codes].reshape(values.shape)
