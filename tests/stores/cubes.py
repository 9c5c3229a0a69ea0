"""Cubes of a few files, so that a test can try every step of a swap."""

import json
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace

import numpy as np

from scenarios import open_cube
from scenarios.cube import ledger, output
from scenarios.cube.chunks import TEXT, encode
from scenarios.cube.metadata import metadata_files
from scenarios.cube.reader import Cube, read_attributes
from scenarios.cube.schema import Array
from scenarios.cube.stores.locate import locate
from scenarios.cube.verify import verify
from tests import jobs

# The old cube has a chunk that the new one lacks, and they differ in the chunk that both have.
PRICES = {"old": [1.0, 2.0, 3.0], "new": [10.0, 20.0], "other": [7.0]}
_CHUNK = 2


@cache
def files(name):
    """Those of a complete cube."""
    prices = np.array(PRICES[name])
    sizes = {"trade": len(prices)}
    arrays = [Array("price", sizes, _CHUNK), Array("status", sizes, len(prices), TEXT, "")]
    attributes = vars(plan(name)) | {"format_version": 1, "as_of": "2026-12-18", "complete": True}
    attributes |= {"receipts": {"blocks": 0, "totals": 0}, "summary": {"trades": {"failed": 0}}}
    root = metadata_files(arrays, attributes)["zarr.json"]
    metadata = json.loads(root)["consolidated_metadata"]["metadata"]
    chunks = [*encode(metadata, 0, [("status", np.full(len(prices), "ok", object))])]
    for start in range(0, len(prices), _CHUNK):
        chunks += encode(metadata, start, [("price", prices[start : start + _CHUNK])])
    with TemporaryDirectory() as folder:
        ledger.commit(locate(folder), ledger.STATIC, chunks, name)
        ledger.commit(locate(folder), ledger.RISK, [], name)
        return {"zarr.json": root} | jobs.files_of(folder)


def plan(name):
    return SimpleNamespace(fingerprint=name, fingerprints={"book": name})


def run(url, name, overwrite=True):
    """What a run does to its store, with no pricing."""
    out = locate(url)
    with out.lock():
        place = output.working_place(out, plan(name), overwrite)
        if read_attributes(place) is None:
            place.write([file for file in files(name).items() if file[0] != "zarr.json"])
            place.write([("zarr.json", files(name)["zarr.json"])])
        if place is not out:
            out.replace_with(place)


def which_whole_cube(url):
    """The name of the cube at a URL. It must pass `verify`, and give its own prices through xarray."""
    cube = Cube(url)
    name = cube.attrs["fingerprint"]
    assert verify(cube) == [] and open_cube(url).price.values.tolist() == PRICES[name]
    return name


def under(prefix, contents):
    return {f"{prefix}/{key}": data for key, data in contents.items()}


class Disk:
    """A folder with the same helpers as `S3`."""

    def __init__(self, folder):
        self.folder = folder

    def put(self, contents):
        for key, data in contents.items():
            Path(self.folder, key).parent.mkdir(parents=True, exist_ok=True)
            Path(self.folder, key).write_bytes(data)

    def objects(self):
        return {key: data for key, data in jobs.files_of(self.folder).items() if not key.endswith(".lock")}
