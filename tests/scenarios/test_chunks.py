"""A cube's chunks and metadata, against what plain zarr and xarray write and read."""

import asyncio
import json
import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec

from scenarios import InputError, open_cube
from scenarios.cube.chunks import StoredArray, encode
from scenarios.cube.reader import Cube
from scenarios.cube.stores.locate import locate
from scenarios.cube.stores.zarr_store import ZarrStore
from scenarios.what_if import in_process
from tests import jobs
from tests.stores.cubes import Disk, files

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
def test_our_chunk_files_are_those_of_plain_zarr(tmp_path, dtype, fill, values, compressed):
    """The float chunks are large enough to go past the page cache, and end in the middle of a page."""
    layout = dict(shape=values.shape, chunks=(401, *values.shape[1:]), dtype=dtype, fill_value=fill)
    theirs, _ = (zarr.create_array(tmp_path / name, **layout, **encoding(compressed)) for name in "ab")
    theirs[:] = values
    metadata = {"b": json.loads((tmp_path / "b/zarr.json").read_text())}
    for start in (0, 401):
        locate(tmp_path).write(encode(metadata, start, [("b", values[start : start + 401])]))
    assert jobs.files_of(tmp_path / "b") == jobs.files_of(tmp_path / "a")
    with pytest.raises(ValueError, match="not one chunk"):
        next(encode(metadata, 1, [("b", values[:401])]))


def grid_metadata():
    array = zarr.create_array({}, shape=NUMBERS.shape, chunks=NUMBERS.shape, dtype=float, **encoding(False))
    return {"a": array.metadata.to_dict()}


def test_a_chunk_of_the_grid_is_not_copied_on_its_way_to_the_disk():
    ((_, (body, _checksum)),) = encode(grid_metadata(), 0, [("a", NUMBERS)])
    assert np.shares_memory(np.asarray(body), NUMBERS)


def test_a_chunk_of_fill_values_is_written_too_even_from_a_notebooks_event_loop():
    async def in_a_notebook():
        return dict(encode(grid_metadata(), 0, [("a", np.zeros_like(NUMBERS))]))

    assert asyncio.run(in_a_notebook()).keys() == {"a/c.0.0.0"}


@pytest.mark.parametrize(
    "where",
    [
        slice(None),
        slice(95, 330),
        slice(200, 210),
        slice(695, 900),
        slice(5, 5),
        [699, 3, 3, 120],
        [],
        (np.arange(90, 400), np.array([20, 0]), np.array([1, 2, 7])),
        (slice(0, 50), np.array([20, 0]), np.arange(33)),
        (slice(0, 50), np.arange(21), np.arange(33)),
    ],
    ids=str,
)
def test_a_read_gives_what_numpy_selects_and_nan_for_a_chunk_not_yet_written(tmp_path, where):
    zarr.create_array(tmp_path / "a", data=NUMBERS, chunks=(99, 21, 33), fill_value=np.nan, **encoding(True))
    (tmp_path / "a/c.1.0.0").unlink()
    stored = NUMBERS.copy()
    stored[99:198] = np.nan
    rows, *points = where if isinstance(where, tuple) else (where,)
    expected = stored[np.ix_(np.arange(700)[rows], *points)]

    metadata = json.loads((tmp_path / "a/zarr.json").read_text())
    array = StoredArray(ZarrStore(locate(tmp_path), is_complete=False), "a", metadata)
    for _ in range(2):  # the second time, from any chunk that it kept
        found = array.read(where)
        np.testing.assert_array_equal(found, expected, strict=True)
        found[...] = 0


@pytest.mark.parametrize("path", ["price", "status"])
@pytest.mark.parametrize(
    "spoil",
    [None, lambda data: b"", lambda data: bytes(4), lambda data: data[:-1], lambda data: b"\7" + data[1:]],
    ids=["missing", "empty", "zeros", "truncated", "altered"],
)
def test_a_missing_or_damaged_chunk_never_reads_as_a_fill_value(tmp_path, path, spoil):
    contents = dict(files("old"))
    chunk = contents.pop(f"{path}/c.0")
    Disk(tmp_path).put(contents | ({f"{path}/c.0": spoil(chunk)} if spoil else {}))
    with pytest.raises(InputError, match=f"is damaged in {path}"):
        Cube(tmp_path).read(path)
    with pytest.raises((ValueError, RuntimeError)):
        open_cube(tmp_path)[path].load()


@pytest.mark.filterwarnings("error::zarr.errors.ZarrUserWarning")
def test_a_reader_that_walks_the_folders_finds_the_same_cube_and_no_stray_file(tmp_path):
    cube = jobs.cube_of(jobs.write_job(tmp_path, jobs.GRID + "[reverse]"))
    listed = xr.open_datatree(cube, engine="zarr", chunks=None)
    walked = xr.open_datatree(cube, engine="zarr", chunks=None, consolidated=False)
    assert walked.identical(listed) and not walked["ledger"].has_data
    assert "ledger" not in xr.open_zarr(cube, chunks=None, consolidated=False).variables
    assert listed.price.shape == (7, 5, 3, 2) and {"book", "status", "sector"} <= listed.price.coords.keys()


def test_two_processes_write_the_same_bytes():
    script = """
import json, numpy as np, xxhash
from scenarios.cube.chunks import TEXT, encode
from scenarios.cube.metadata import metadata_files
from scenarios.cube.schema import Array
labels = [Array(name, {"trade": 2**20}, 2**20, TEXT, "", is_label=True) for name in "uvwxyz"]
files = metadata_files([Array("a", {"trade": 2**20}, 2**20), *labels], {})
metadata = json.loads(files["zarr.json"])["consolidated_metadata"]["metadata"]
values = np.random.default_rng(1).normal(size=2**20).round(2)
chunks = {b"".join(pieces) for _ in range(10) for _, pieces in encode(metadata, 0, [("a", values)])}
print(len(chunks), xxhash.xxh3_64_hexdigest(b"".join([*files.values(), *chunks])))
"""
    first, second = (
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "12"
    )
    assert first == second and first.startswith(b"1 ")


def test_a_chunk_that_is_lost_during_a_run_is_not_summed_as_nothing(tmp_path, monkeypatch):
    finish_risk = in_process.finish_risk

    def after_losing_a_chunk(*arguments):
        (tmp_path / "cube.zarr/totals/value/c.0").unlink()
        finish_risk(*arguments)

    monkeypatch.setattr(in_process, "finish_risk", after_losing_a_chunk)
    with pytest.raises(InputError, match=r"c\.0 is missing"):
        jobs.cube_of(jobs.write_job(tmp_path))
