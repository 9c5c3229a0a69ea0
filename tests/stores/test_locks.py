"""A cube's lock: on S3, on a disk with flock, and on one without."""

import errno
import fcntl
import json
import os
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from scenarios import InputError, RunError
from scenarios.cube.stores import lease, waiting
from scenarios.cube.stores.folder_lease import FolderLeaseStore
from scenarios.cube.stores.lease import Holder
from scenarios.cube.stores.locate import locate
from scenarios.cube.stores.s3_lease import S3LeaseStore
from tests.processes import Started, wait_until
from tests.s3 import error, no_fault, operation
from tests.stores.cubes import files, run, under, which_whole_cube

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("short_lease")]

URL = "s3://risk/a.zarr"
ELSEWHERE = Holder("elsewhere/1", 42, 1.0, "theirs")


def no_flock(*arguments):
    raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))


@pytest.fixture(params=["s3", "no flock"])
def leasing(request, tmp_path, monkeypatch):
    """A cube that is locked by a lease, and where that lease is kept."""
    if request.param == "s3":
        request.getfixturevalue("store")
        return locate(URL), S3LeaseStore(URL)
    monkeypatch.setattr(fcntl, "flock", no_flock)
    return locate(tmp_path / "a.zarr"), FolderLeaseStore(tmp_path / ".a.zarr.lease")


@pytest.fixture
def long_lease(short_lease, monkeypatch):
    """For a holder that must pass for alive, however busy the machine is."""
    monkeypatch.setattr(lease, "LEASE_SECONDS", 30.0)
    monkeypatch.setattr(lease, "_CHECKS_A_LEASE", 600)


def take_over(lease_store):
    wait_until(lambda: (found := lease_store.read()) and lease_store.write(ELSEWHERE, found.version))


def test_a_living_holder_keeps_others_out_until_it_releases(leasing, long_lease):
    cube, lease_store = leasing
    with cube.lock() as check:
        refusal = f"another run is writing .*process {os.getpid()} on"
        with pytest.raises(InputError, match=refusal), locate(cube.url).lock():
            pass
        check()
    assert lease_store.read() is None


def test_another_hosts_silent_lock_is_taken_after_a_wait_that_is_said(leasing, caplog):
    cube, lease_store = leasing
    lease_store.write(ELSEWHERE, None)
    with cube.lock():
        assert wait_until(lease_store.read).holder.pid == os.getpid()
    assert "is locked by process 42 on elsewhere; waiting up to" in caplog.text


@pytest.mark.parametrize("left", [None, ELSEWHERE], ids=["free", "dead"])
def test_of_several_runs_that_start_together_one_gets_the_lock(leasing, left):
    cube, lease_store = leasing
    if left:
        lease_store.write(left, None)
    together = threading.Barrier(4)

    def contend(_):
        with ExitStack() as stack:
            together.wait()
            check = None
            with suppress(InputError):
                check = stack.enter_context(locate(cube.url).lock())
            together.wait()
            return check is not None

    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(contend, range(4))) == 1


def test_a_run_that_lost_its_lock_changes_nothing_more_and_leaves_the_lock(leasing):
    cube, lease_store = leasing
    cube.write(files("old").items())
    cube.beside(".new").write(files("new").items())

    def is_lost():
        with suppress(RunError):
            return check()
        return True

    with cube.lock() as check:
        take_over(lease_store)
        wait_until(is_lost)
        with pytest.raises(RunError, match="lost the lock"):
            cube.replace_with(cube.beside(".new"))
    assert which_whole_cube(cube.url) == "old" and lease_store.read().holder == ELSEWHERE


def test_a_release_leaves_a_lock_that_another_run_has_just_taken(store):
    def take_over_first(request, forward):
        if operation(request) == "DELETE":
            store.put({"a.zarr.lock": json.dumps(ELSEWHERE._asdict())})
        return forward()

    store.fault = take_over_first
    with locate(URL).lock():
        pass
    assert S3LeaseStore(URL).read().holder == ELSEWHERE


def test_a_lock_whose_every_write_loses_its_reply_is_taken_renewed_and_released(store):
    lost = []

    def lose_replies(request, forward):
        reply = forward()
        if operation(request) in ("PUT", "DELETE") and reply.status_code < 300:
            lost.append(operation(request))
            return None
        return reply

    store.fault = lose_replies
    with locate(URL).lock() as check:
        wait_until(lambda: len(lost) > 3)
        check()
    assert lost[-1] == "DELETE" and not store.keys()


@pytest.mark.parametrize("is_taken", [False, True])
def test_after_an_outage_longer_than_the_lease_a_run_goes_on_only_if_it_still_holds(store, is_taken):
    def come_back():
        if is_taken:
            store.put({"a.zarr.lock": json.dumps(ELSEWHERE._asdict())})
        store.start_front()

    cube = locate(URL)
    with cube.lock():
        store.stop_front()
        threading.Timer(lease.LEASE_SECONDS, come_back).start()
        with pytest.raises(RunError, match="lost the lock") if is_taken else ExitStack():
            cube.write([("file", b"")])
    assert store.keys() == ["a.zarr.lock" if is_taken else "a.zarr/file"]


def test_a_run_whose_store_stays_down_ends_and_the_next_takes_its_lock(store, monkeypatch, caplog):
    monkeypatch.setattr(waiting, "PATIENCE_SECONDS", 0.3)
    with pytest.raises(RunError, match=r"cannot renew the lock .*Could not connect"):  # noqa: SIM117
        with locate(URL).lock() as check:
            store.stop_front()
            wait_until(check)
    assert "could not release the lock" in caplog.text
    store.start_front()
    monkeypatch.setattr(waiting, "PATIENCE_SECONDS", 60)
    run(URL, "new")
    assert store.objects() == under("a.zarr", files("new"))


def as_ceph(request, forward):
    """It never matches an ETag that is quoted."""
    return error(412, "PreconditionFailed") if '"' in request.headers.get("If-Match", "") else forward()


def test_a_store_that_matches_only_bare_etags_has_its_lock_taken_over_renewed_and_released(store):
    store.put({"a.zarr.lock": json.dumps(ELSEWHERE._asdict())})
    store.fault = as_ceph
    with locate(URL).lock() as check:
        taken = S3LeaseStore(URL).read()
        wait_until(lambda: S3LeaseStore(URL).read() != taken, 30)
        check()
    assert not store.keys()


def test_a_renewal_that_is_refused_though_the_lock_is_ours_is_not_repeated_at_once(store, long_lease):
    def refuse_renewals(request, forward):
        if "If-Match" not in request.headers:
            return forward()
        refused.append(request.method)
        return error(412, "PreconditionFailed")

    class TwoRenewals:
        """In place of the event that stops the renewals. It notes each pause, and the refusals before it."""

        def wait(self, pause):
            pauses.append((pause, len(refused)))
            return len(pauses) > 2

    refused, pauses = [], []
    held = lease._Lease(S3LeaseStore(URL), URL)
    held.take()
    store.fault = refuse_renewals
    held.renew_until(TwoRenewals())
    assert pauses == [(lease.RENEW_SECONDS, 0), (lease.RENEW_SECONDS, 2), (lease.RENEW_SECONDS, 4)]


def test_the_released_versions_lock_is_understood(store):
    store.put({"a.zarr.lock": '{"host": "night-1/4026531836", "pid": 7, "started": 1.5, "beat": "9f86d0"}'})
    run(URL, "new")
    assert store.objects() == under("a.zarr", files("new"))


@pytest.mark.parametrize("theirs", [b"", b"\xff", b"[1]", b'{"host": "db", "pid": 7}'])
def test_an_object_that_is_no_lock_is_refused_and_kept(store, theirs):
    store.put({"a.zarr.lock": theirs})
    with pytest.raises(InputError, match=r"a\.zarr\.lock is in the way"):
        run(URL, "new")
    assert store.objects() == {"a.zarr.lock": theirs}


def test_a_folder_that_is_no_lease_is_refused_and_kept(tmp_path):
    (tmp_path / ".a.zarr.lease").mkdir()
    (tmp_path / ".a.zarr.lease/notes.txt").touch()
    with pytest.raises(InputError, match=r"\.a\.zarr\.lease is in the way"):
        run(tmp_path / "a.zarr", "new")
    assert (tmp_path / ".a.zarr.lease/notes.txt").exists()


def test_a_store_without_conditional_writes_is_refused_and_one_that_ignores_them_is_named(store, caplog):
    def lacking(method):
        def fault(request, forward):
            is_lacking = request.method == method and "If-Match" in request.headers
            return error(501, "NotImplemented") if is_lacking else forward()

        return fault

    def ignoring(request, forward):
        request.environ.pop("HTTP_IF_MATCH", None)
        return forward()

    for store.fault in (lacking("DELETE"), no_fault, ignoring):
        assert not caplog.text
        with locate(URL).lock():
            pass
        assert not store.keys()
    assert "ignores conditional writes" in caplog.text
    store.fault = lacking("PUT")
    with pytest.raises(InputError, match="has no conditional writes"):
        run(URL, "new")


FORKING_DRIVER = """
import errno, fcntl, os, sys, time
from scenarios.cube.stores import lease
from scenarios.cube.stores.locate import locate

def no_flock(*arguments):
    raise OSError(errno.ENOLCK, "No locks available")

if sys.argv[2] == "no flock":
    fcntl.flock = no_flock
lease.RENEW_SECONDS = 0.05
with locate(sys.argv[1]).lock():
    if os.fork() == 0:
        sys.exit()  # through the lock's own exit
    os.wait()
    if os.fork():
        print("locked", flush=True)
    time.sleep(300)
"""


@pytest.mark.parametrize("kind", ["flock", "no flock", "s3"])
def test_a_lock_outlasts_a_forked_worker_and_ends_with_its_driver(store, long_lease, tmp_path, caplog, kind):
    url = URL if kind == "s3" else str(Path(tmp_path, "a.zarr"))
    with Started(tmp_path, "python", "-c", FORKING_DRIVER, url, kind) as driver:
        wait_until(lambda: "locked" in driver.output)
        with pytest.raises(InputError, match="another run is writing"):
            run(url, "new")
        driver.process.kill()
        driver.process.wait()
        caplog.clear()
        run(url, "new")
        # The mock S3 server may log that the killed driver hung up.
        logged = [record for record in caplog.records if record.name != "werkzeug"]
        assert driver.family() and not logged  # its second worker lives on, and there was no wait


def test_a_task_in_the_driver_cannot_write_once_its_run_has_released_the_lock(tmp_path):
    out = locate(tmp_path / "a.zarr")
    with out.lock():
        sent = pickle.dumps(out.beside(".new"))
        running = pickle.loads(sent)
        running.write([("in time", b"")])
    for place in (running, pickle.loads(sent)):
        with pytest.raises(RunError, match="has ended"):
            place.write([("late", b"")])
    assert running.names() == ["in time"]
