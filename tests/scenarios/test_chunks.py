import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.core.buffer import default_buffer_prototype

from scenarios.cube.arrays import StoredArray
from scenarios.cube.chunks import empty_pages, encode
from scenarios.cube.stores.locate import locate
from tests import jobs

NUMBERS = np.random.default_rng(1).normal(size=(700, 21, 33))


def encoding(compressed):
    blosc = [BloscCodec(cname="lz4", clevel=1, shuffle="shuffle")] if compressed else []
    return {
        "compressors": (*blosc, Crc32cCodec()),
        "chunk_key_encoding": {"name": "default", "separator": "."},
    }


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize(
    ("dtype", "fill", "values"),
    [
        ("float64", np.nan, NUMBERS),
        ("float32", np.nan, NUMBERS),
        ("int64", -1, np.arange(700)),
        (str, "pending", np.array(["ok", "", "=1+1", "Zürich"] * 175, object)),
    ],
)
def test_our_chunk_files_are_those_that_zarr_writes(tmp_path, dtype, fill, values, compressed):
    """The float chunks are large enough to go past the page cache, and end in the middle of a page."""
    layout = dict(shape=values.shape, chunks=(401, *values.shape[1:]), dtype=dtype, fill_value=fill)
    theirs, ours = (
        zarr.create_array(tmp_path / name, **layout, **encoding(compressed=compressed)) for name in "ab"
    )
    theirs[:] = values
    metadata = {"b": json.loads((tmp_path / "b/zarr.json").read_text())}
    for start in (0, 401):
        chunk = values[start : start + 401]
        if dtype == "float64":
            chunk = np.positive(chunk, out=empty_pages(chunk.shape))
        locate(tmp_path).write(encode(metadata, start, [("b", chunk)]))
    np.testing.assert_array_equal(ours[:], theirs[:])
    files = [{path.name: path.read_bytes() for path in (tmp_path / name).iterdir()} for name in "ab"]
    assert files[0].keys() == files[1].keys() and (compressed or files[0] == files[1])
    with pytest.raises(ValueError, match="not one chunk"):
        next(encode(metadata, 1, [("b", values[:401])]))


@pytest.mark.parametrize(
    "where",
    [
        slice(None),
        slice(95, 330),
        slice(5, 5),
        [699, 3, 3, 120],
        [],
        (np.arange(90, 400), np.array([20, 0]), np.array([1, 2, 7])),
        (slice(0, 50), np.arange(21), np.arange(33)),
    ],
    ids=str,
)
def test_we_read_what_zarr_reads(tmp_path, where):
    theirs = zarr.create_array(
        tmp_path / "a", data=NUMBERS, chunks=(99, 21, 33), fill_value=np.nan, **encoding(compressed=True)
    )
    (tmp_path / "a/c.1.0.0").unlink()
    metadata = json.loads((tmp_path / "a/zarr.json").read_text())
    ours = StoredArray(locate(tmp_path), "a", metadata, is_complete=False)
    for _ in range(2):  # the second time, from a chunk that it kept
        expected = theirs.oindex[where] if where != [] else NUMBERS[:0]
        np.testing.assert_array_equal(ours.read(where), expected, strict=True)
    with pytest.raises(ValueError, match="a chunk is missing"):
        StoredArray(locate(tmp_path), "a", metadata, is_complete=True).read()


@pytest.mark.filterwarnings("error::zarr.errors.ZarrUserWarning")
def test_our_documents_are_those_that_zarr_writes_and_it_finds_no_stray_file(tmp_path):
    cube = jobs.cube_of(jobs.write_job(tmp_path, jobs.GRID + "[reverse]"))
    listed = xr.open_datatree(cube, engine="zarr")
    walked = xr.open_datatree(cube, engine="zarr", consolidated=False)
    assert not listed["ledger"].has_data
    for group in listed.drop_nodes("ledger").subtree:
        assert (
            walked[group.path].to_dataset().drop_vars("ledger", errors="ignore").identical(group.to_dataset())
        )

    arrays = [node for _, node in zarr.open_group(cube).members(None) if isinstance(node, zarr.Array)]
    assert {array.metadata.to_dict()["data_type"] for array in arrays} >= {
        "float64",
        "int64",
        "bool",
        "string",
    }
    for ours in arrays:
        theirs = zarr.create_array(
            {},
            shape=ours.shape,
            chunks=ours.chunks,
            dtype=ours.metadata.data_type,
            fill_value=ours.fill_value,
            attributes=ours.attrs.asdict(),
            dimension_names=ours.metadata.dimension_names,
            **encoding(compressed=len(ours.compressors) > 1),
        )
        written = theirs.metadata.to_buffer_dict(default_buffer_prototype())["zarr.json"].to_bytes()
        assert json.loads(Path(cube, ours.path, "zarr.json").read_text()) == json.loads(written)


def test_a_large_chunk_has_the_same_bytes_every_time_without_zarr_loaded():
    script = """
import numpy as np
from scenarios.cube import chunks
array = {"shape": [2**20], "data_type": "float64", "codecs": chunks.codecs("float64", compressed=True)}
array["chunk_grid"] = {"configuration": {"chunk_shape": [2**20]}}
values = np.random.default_rng(1).normal(size=2**20).round(2)
files = (next(chunks.encode({"a": array}, 0, [("a", values)])) for _ in range(20))
print(len({b"".join(pieces) for _, pieces in files}))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "1\n"
