"""An overwrite, in a folder and on S3: one whole cube at every moment, and nothing of others' removed."""

import itertools
import os
import pickle
import subprocess
import sys
import threading
import time
import uuid
from contextlib import suppress

import pytest

from scenarios import InputError, RunError, open_cube
from scenarios.cube import output
from scenarios.cube.reader import Cube
from scenarios.cube.stores import s3, scratch
from scenarios.cube.stores.locate import locate
from scenarios.cube.stores.location import draft_name
from tests.s3 import changes_something, error, no_fault, operation
from tests.stores.cubes import PRICES, Disk, files, plan, run, under, which_whole_cube

pytestmark = pytest.mark.slow

URL = "s3://risk/a.zarr"
STAGED = under("a.zarr", files("old")) | under("a.zarr.new", files("new") | {scratch.MARK: b""})


class Killed(BaseException):
    pass


@pytest.fixture
def before_each_change(monkeypatch):
    """Calls a function before each change to a disk, but not for the changes that it makes itself."""
    hooks = []

    def hooked(change):
        def call(*arguments, **options):
            if hooks:
                hook = hooks.pop()
                try:
                    hook()
                finally:
                    hooks.append(hook)
            return change(*arguments, **options)

        return call

    for name in ("rename", "replace", "unlink", "rmdir", "mkdir"):
        monkeypatch.setattr(os, name, hooked(getattr(os, name)))
    return hooks


class Readers:
    """Opens the cube at each call, and reads again through all that it opened before."""

    def __init__(self, url):
        self.url = url
        self.seen = []
        self.opened = {}
        self.refused = set()

    def look(self):
        name = which_whole_cube(self.url)
        self.seen.append(name)
        self.opened.setdefault(name, (Cube(self.url).files, open_cube(self.url)))
        for name, (location, lazy) in self.opened.items():
            try:
                assert lazy.price.compute().values.tolist() == PRICES[name]
                assert location.read("price/c.0") == files(name)["price/c.0"]
            except InputError as refusal:
                assert "was replaced while it was read" in str(refusal)
                self.refused.add(name)

    def check(self):
        self.look()
        assert [name for name, _ in itertools.groupby(self.seen)] == ["old", "new"]
        assert self.refused == {"old"}  # one that opened the staged cube follows it to its place


def test_between_any_two_requests_of_a_swap_a_reader_gets_one_whole_cube(store):
    store.put(STAGED)
    readers, failures, turn = Readers(URL), [], threading.Lock()

    def look_first(request, forward):
        if not changes_something(request):
            return forward()
        with turn:
            try:
                readers.look()
            except Exception as failure:
                failures.append(failure)
            return forward()

    store.fault = look_first
    run(URL, "new")
    assert not failures and readers.seen.count("new") > len(files("new"))
    readers.check()
    assert store.objects() == under("a.zarr", files("new"))


def test_between_any_two_steps_of_a_folders_swap_a_reader_gets_one_whole_cube(tmp_path, before_each_change):
    Disk(tmp_path).put(STAGED)
    readers = Readers(tmp_path / "a.zarr")
    before_each_change.append(readers.look)
    run(tmp_path / "a.zarr", "new")
    before_each_change.clear()
    readers.check()
    assert sorted(path.name for path in tmp_path.iterdir()) == [".a.zarr.lock", "a.zarr"]


@pytest.mark.parametrize("later", ["new", "other"])
@pytest.mark.long
def test_a_swap_on_s3_that_is_cut_at_any_request_is_finished_by_a_later_run(store, monkeypatch, later):
    monkeypatch.setattr(s3, "_COPYING_THREADS", 1)
    for allowed in itertools.count():
        store.empty()
        store.put(STAGED)
        changes = itertools.count()

        def cut(request, forward, changes=changes, allowed=allowed):
            is_cut = changes_something(request) and next(changes) >= allowed
            return error(403, "AccessDenied") if is_cut else forward()

        store.fault = cut
        with suppress(RunError):
            locate(URL).replace_with(locate(f"{URL}.new"))
        store.fault = no_fault
        assert which_whole_cube(URL) == ("new" if allowed else "old")
        run(URL, later)
        assert store.objects() == under("a.zarr", files(later))
        if next(changes) <= allowed:
            break
    assert allowed > len(files("new"))


@pytest.mark.parametrize("later", ["new", "other"])
def test_a_folders_swap_that_is_cut_at_any_step_is_finished_by_a_later_run(
    tmp_path, before_each_change, later
):
    seen = []
    for allowed in itertools.count():
        disk = Disk(tmp_path / str(allowed))
        disk.put(STAGED)
        cube = disk.folder / "a.zarr"
        changes = itertools.count()

        def cut(changes=changes, allowed=allowed):
            if next(changes) >= allowed:
                raise Killed

        before_each_change.append(cut)
        with suppress(Killed):
            run(cube, "new")
        before_each_change.clear()
        seen.append((which_whole_cube(cube), cube.exists()))
        run(cube, later)
        assert disk.objects() == under("a.zarr", files(later))
        if next(changes) <= allowed:
            break
    assert [state for state, _ in itertools.groupby(seen)] == [("old", True), ("new", False), ("new", True)]


@pytest.mark.parametrize("name", ["a", "risk[eu]/e", "a*", "a?", "a b+c", "a%20b", "a#1", "Zürich&<co>"])
def test_a_name_is_never_a_pattern_and_neighbours_are_never_touched(anywhere, name):
    store, top = anywhere
    lookalikes = [
        "riske/e.zarr",
        "ab.zarr",
        "a b.zarr",
        f"{name}.zarr2",
        f"{name}.zarr.newer",
        f"{name}.html",
    ]
    others = {f"{place}/price/c.0": b"theirs" for place in lookalikes}
    store.put(others | under(f"{name}.zarr", files("old")))
    url = f"{top}/{name}.zarr"
    run(url, "new")
    folder, report = locate(url).companion(".html")
    folder.delete(report)
    assert which_whole_cube(url) == "new"
    assert store.objects() == others | under(f"{name}.zarr", files("new"))


THEIRS = {
    "a file": {"notes.txt": b"theirs"},
    "a file among receipts": {"ledger/static.json": b"{}", "ledger/block-trades.csv": b"theirs"},
    "another zarr store": {"zarr.json": b'{"attributes": {}}', "price/c.0": b"theirs"},
    "a backup of a cube": files("other"),
    "part of a cube with no mark": {"price/c.0": b"theirs"},
}


@pytest.mark.parametrize("theirs", THEIRS)
def test_what_is_not_ours_beside_a_cube_is_refused_before_pricing(anywhere, theirs):
    store, top = anywhere
    store.put(under("a.zarr", files("old")))
    out = locate(f"{top}/a.zarr")
    for suffix in reversed(out.scratch_suffixes):
        store.put(under(f"a.zarr{suffix}", THEIRS[theirs]))
        before = store.objects()
        with pytest.raises(InputError, match=f"a.zarr{suffix} is in the way"):
            output.working_place(out, plan("new"), overwrite=True)
        run(out.url, "old")
        assert store.objects() == before


def test_a_users_cube_with_the_staging_name_is_neither_shown_nor_moved(anywhere):
    store, top = anywhere
    theirs = under("a.zarr.new", files("other"))
    store.put(theirs)
    with pytest.raises(InputError, match="does not exist"):
        Cube(f"{top}/a.zarr")
    run(f"{top}/a.zarr", "new")
    assert store.objects() == theirs | under("a.zarr", files("new"))


def test_a_waiting_swap_never_deletes_what_has_taken_the_cubes_place(anywhere):
    store, top = anywhere
    before = {"a.zarr/notes.txt": b"theirs"} | under("a.zarr.new", files("new") | {scratch.MARK: b""})
    store.put(before)
    with pytest.raises(InputError, match="is not a Nightcube cube"):
        run(f"{top}/a.zarr", "new")
    assert store.objects() == before


def test_a_file_with_the_cubes_name_is_never_replaced(anywhere):
    store, top = anywhere
    store.put({"a.zarr": b"theirs"})
    with pytest.raises(InputError, match="is not a Nightcube cube"):
        run(f"{top}/a.zarr", "new")
    assert store.objects() == {"a.zarr": b"theirs"}


def test_a_link_with_the_staging_name_is_refused(tmp_path):
    Disk(tmp_path).put(under("a.zarr", files("old")) | {"elsewhere/price/c.0": b"theirs"})
    (tmp_path / "a.zarr.new").symlink_to(tmp_path / "elsewhere")
    with pytest.raises(InputError, match="is in the way"):
        run(tmp_path / "a.zarr", "new")
    assert (tmp_path / "elsewhere/price/c.0").exists()


@pytest.mark.parametrize(
    "left",
    [
        {"price/c.7": b"stale", "vega/zarr.json": b"{}"},
        files("other") | {"zarr.json": files("other")["zarr.json"].replace(b'ete": true', b'ete": false')},
    ],
    ids=["half deleted", "unfinished"],
)
def test_an_earlier_runs_leftovers_neither_block_nor_pollute(anywhere, left):
    store, top = anywhere
    store.put(under("a.zarr", files("old")) | under("a.zarr.new", left | {scratch.MARK: b""}))
    run(f"{top}/a.zarr", "new")
    assert store.objects() == under("a.zarr", files("new"))


def test_a_mark_that_was_half_written_neither_blocks_nor_pollutes(tmp_path):
    disk = Disk(tmp_path)
    disk.put(under("a.zarr", files("old")) | {f"a.zarr.new/{draft_name()}": b"Night"})
    run(tmp_path / "a.zarr", "new")
    assert disk.objects() == under("a.zarr", files("new"))


def test_a_staged_cube_that_has_gone_replaces_nothing(anywhere):
    store, top = anywhere
    store.put(under("a.zarr", files("old")))
    with pytest.raises(RunError, match="nothing was replaced"):
        locate(f"{top}/a.zarr").replace_with(locate(f"{top}/a.zarr.new"))
    assert which_whole_cube(f"{top}/a.zarr") == "old"


def test_a_lazy_read_gives_an_error_and_never_nan_for_a_chunk_that_has_gone(anywhere):
    store, top = anywhere
    store.put(under("a.zarr", files("old")))
    out = locate(f"{top}/a.zarr")
    lazy = pickle.loads(pickle.dumps(open_cube(out.url)))  # as Dask sends it to a worker
    out.delete("price/c.1")
    with pytest.raises(InputError, match=r"is damaged in price \(price/c.1 is missing\)"):
        lazy.price.compute()
    out.delete()
    with pytest.raises(InputError, match="was removed while it was read"):
        lazy.price.compute()


def test_a_worker_that_is_sent_an_opened_cube_reads_no_other(anywhere):
    store, top = anywhere
    store.put(under("a.zarr", files("old")))
    out = locate(f"{top}/a.zarr")
    with out.lock():
        sent = pickle.dumps(out.whole_cube())
    assert len(sent) < len(files("old")["zarr.json"])
    assert Cube(pickle.loads(sent)).read("price").tolist() == PRICES["old"]
    run(out.url, "new")
    with pytest.raises(InputError, match="was replaced while it was read"):
        Cube(pickle.loads(sent))


def test_a_chunk_older_than_its_root_takes_one_request_and_a_later_cubes_is_still_refused(store):
    store.put(under("a.zarr", files("old")))
    time.sleep(1)  # S3 dates objects to the second
    store.put({"a.zarr/zarr.json": files("old")["zarr.json"]})
    opened, requests = locate(URL).whole_cube(), []
    store.fault = lambda request, forward: requests.append(operation(request)) or forward()
    assert opened.read("price/c.0") == files("old")["price/c.0"] and requests == ["GET"]
    run(URL, "new")
    with pytest.raises(InputError, match="was replaced while it was read"):
        opened.read("price/c.0")


def test_a_cube_is_read_from_a_store_whose_versions_never_agree(store):
    def new_etag(request, forward):
        reply = forward()
        reply.set_etag(uuid.uuid4().hex)
        return reply

    store.put(under("a.zarr", files("old")))
    store.fault = new_etag
    assert which_whole_cube(URL) == "old"


def test_a_folder_loads_nothing_heavy(tmp_path):
    Disk(tmp_path).put(STAGED)
    script = """
import sys
from scenarios.cube.stores.locate import locate
out = locate(sys.argv[1])
with out.lock():
    out.replace_with(out.beside(".new"))
assert out.whole_cube().read("price/c.0")
print(*{"asyncio", "botocore", "filelock", "psutil", "s3fs", "zarr"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script, tmp_path / "a.zarr"]).split() == []
