"""The zarr.json of each group and array, as the Zarr v3 specification lays them out.

They are written here because loading zarr takes a tenth of a small run; a test holds them to zarr's own. The
attributes are those that xarray needs: see its "Zarr Encoding Specification".
"""

import base64
import json
import struct
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from scenarios.cube import layout
from scenarios.cube.chunks import CHUNK_NAMES, TEXT, codecs
from scenarios.cube.schema import Array

Document = dict[str, Any]
_NAN_FOR_XARRAY = base64.standard_b64encode(struct.pack("<d", np.nan)).decode()
# zarr warns of each file in a group that is no part of its own, but does not look inside an array. So to a reader
# that walks the folders, the ledger's passes for an array. The root lists it as the empty group that it has been.
_LEDGER = Array(layout.LEDGER, {}, 0, TEXT, fill="the receipts of the run", compressed=False)


def documents(arrays: list[Array], attributes: dict[str, Any]) -> dict[str, bytes]:
    """By key. The root's also holds the others, so that one read opens the cube."""
    by_group = defaultdict(list)
    for array in arrays:
        by_group[layout.split(array.path)[0]].append(array)
    if not any(map(_is_data, by_group[""])):  # with no grid, the group itself must list its labels
        attributes = attributes | _coordinates(by_group[""])

    groups = {name: _group({}) for name in by_group if name}
    members = {array.path: _array(array, group) for group in by_group.values() for array in group}
    listed = members | {name: _group({}, listed={}) for name in (*groups, layout.LEDGER)}
    in_order = {
        path: listed[path] for path in sorted(listed, key=lambda path: ("/" in path, path.casefold()))
    }
    nodes = groups | members | {"": _group(attributes, in_order), layout.LEDGER: _array(_LEDGER, [])}
    return {
        layout.path(path, layout.ROOT_DOCUMENT): json.dumps(node).encode() for path, node in nodes.items()
    }


def _group(attributes: dict[str, Any], listed: dict[str, Document] | None = None) -> Document:
    group = {"attributes": attributes, "zarr_format": 3, "node_type": "group"}
    if listed is not None:
        group["consolidated_metadata"] = {"kind": "inline", "must_understand": False, "metadata": listed}
    return group


def _array(array: Array, group: list[Array]) -> Document:
    shape = list(array.sizes.values())
    chunk_shape = [array.chunk, *shape[1:]] if shape else []
    return {
        "shape": shape,
        "data_type": array.dtype,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk_shape}},
        "chunk_key_encoding": CHUNK_NAMES,
        "fill_value": "NaN" if array.dtype.startswith("float") else array.fill,
        "codecs": codecs(array.dtype, compressed=array.compressed),
        "attributes": dict(_attributes(array, group)),
        "dimension_names": list(array.sizes),
        "zarr_format": 3,
        "node_type": "array",
        "storage_transformers": [],
    }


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
