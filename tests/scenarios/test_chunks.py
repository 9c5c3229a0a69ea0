import json

import numpy as np
import pytest
import zarr

from scenarios.cube.chunks import empty_pages, encode, encoding
from scenarios.cube.stores.locate import locate

NUMBERS = np.random.default_rng(1).normal(size=(700, 21, 33))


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
