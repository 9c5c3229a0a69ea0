"""A program written against a release keeps working. Never edit a release's fixture; add one for the next."""

import json
import tarfile
from pathlib import Path

import pytest
import xarray as xr

from flows.cli.arguments import parser
from pricing.contracts.contract import FIELDS
from scenarios.inputs import stresses
from scenarios.inputs.book import columns as book_columns
from scenarios.inputs.fixings import reader as fixings
from scenarios.inputs.history import rows as history_rows
from scenarios.inputs.market import curves, holidays
from scenarios.inputs.market import reader as market
from scenarios.inputs.market.surfaces import layout as surfaces
from scenarios.job.settings import Job
from scenarios.portfolio.vocabulary import CHOICE_READERS
from tests import released

FIXTURES = Path(__file__).parent / "fixtures"
RELEASED = json.loads((FIXTURES / "released-d2287c2.json").read_text(encoding="utf-8"))


def assert_still_offers(now, then):
    """A list may grow. Positional arguments may gain more at the end, and nothing may become required."""
    for name, was in then.items():
        assert name in now, name
        for aspect, expected in was.items():
            found = now[name][aspect]
            if aspect == "positional":
                assert found.split()[: len(expected.split())] == expected.split(), name
            elif aspect == "required":
                assert set(found.split()) <= set(expected.split()), name
            else:
                assert not set(expected) - set(found), (name, aspect)


def test_the_python_names_and_their_arguments():
    assert_still_offers(released.python_names(), RELEASED["python"])


def test_every_public_name_is_in_the_manual():
    manual = (FIXTURES.parents[1] / "docs/reference/python.md").read_text(encoding="utf-8")
    assert [name for name in released.python_names() if f"`{name.rpartition('.')[2]}`" not in manual] == []


def test_the_commands_and_their_flags():
    assert_still_offers(released.commands(parser()), RELEASED["commands"])


def test_the_job_keys():
    assert not set(RELEASED["job_keys"]) - set(released.job_keys(Job))


def test_the_headers_of_every_table_and_the_words_of_the_book():
    modules = (book_columns, market, fixings, history_rows, stresses, curves, surfaces, holidays)
    layouts = {module.LAYOUT.kind: module.LAYOUT for module in modules}
    for kind, spellings in RELEASED["headers"].items():
        for header, column in (spelling.split("=") for spelling in spellings):
            assert layouts[kind].spellings.get(header) == column
    for name, spellings in RELEASED["words"].items():
        for word, choice in (spelling.split("=") for spelling in spellings):
            assert list(FIELDS[name].choices)[CHOICE_READERS[name](word)] == choice


@pytest.mark.quick
def test_a_new_cube_has_every_array_json_key_and_exported_column(command, tmp_path, monkeypatch):
    with tarfile.open(FIXTURES / "format-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    Path("cube.zarr").rename("old.zarr")
    job = tmp_path / "job.toml"  # under that release's default, so that the same trade is simulated
    job.write_text('model = "flat"\n' + job.read_text(encoding="utf-8"), encoding="utf-8")
    assert command("run", job, "--out", tmp_path / "cube.zarr")[0] == 3

    old, new = (xr.open_datatree(cube, engine="zarr") for cube in ("old.zarr", "cube.zarr"))
    assert not old.attrs.keys() - new.attrs.keys()
    for group in old.subtree:
        for name, array in group.variables.items():
            found = new[group.path].variables[name]
            assert (found.dims, found.dtype) == (array.dims, array.dtype), name
            assert found.attrs == array.attrs or name == "chance_1d", name  # its description was corrected
        assert not group.coords.keys() - new[group.path].coords.keys()
    for words, keys in RELEASED["json_keys"].items():
        assert not set(keys) - set(released.json_keys(json.loads(command(*words.split())[1]))), words
    for words, header in RELEASED["exported_columns"].items():
        assert not set(header.split(",")) - set(command(*words.split())[1].splitlines()[0].split(",")), words
