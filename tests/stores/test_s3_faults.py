"""S3's ways of failing, each injected by the front of a real server."""

import base64
import hashlib
import re
import threading
from collections import Counter

import pytest
from werkzeug import Response

from scenarios import InputError, RunError
from scenarios.cube.stores import s3, s3_client, waiting
from scenarios.cube.stores.locate import locate
from tests.processes import wait_until
from tests.s3 import changes_something, error, no_fault, operation
from tests.stores.cubes import files, run, under, which_whole_cube

pytestmark = pytest.mark.slow

URL = "s3://risk/a.zarr"
EVERY_OPERATION = {"GET", "HEAD", "LIST", "PUT", "COPY", "DELETE"}


def overwrite_despite(store, fault):
    store.put(under("a.zarr", files("old")))
    store.fault = fault
    run(URL, "new")
    assert which_whole_cube(URL) == "new"
    assert store.objects() == under("a.zarr", files("new"))


def spoiling(spoil, times=1):
    """A fault that spoils each request so many times, and lets its next repeat through."""
    counts = Counter()

    def fault(request, forward):
        name = (request.method, request.full_path, request.get_data())
        counts[name] += 1
        if counts[name] % (times + 1) == 0:
            return forward()
        fault.spoiled.add(operation(request))
        return spoil(request, forward)

    fault.spoiled = set()
    return fault


def test_an_overwrite_survives_three_requests_in_four_being_throttled(store):
    fault = spoiling(lambda request, forward: error(503, "SlowDown"), times=3)
    overwrite_despite(store, fault)
    assert fault.spoiled == EVERY_OPERATION


def lose_the_reply(request, forward):
    forward()


def cut_off_the_body(request, forward):
    """The headers promise a body that never comes. Of a change, they claim what did not happen."""
    if operation(request) in ("COPY", "DELETE") and request.method != "DELETE":
        return Response(b"")
    reply = forward()
    length = reply.content_length
    reply.set_data(b"")
    if length:
        reply.content_length = length
    return reply


@pytest.mark.parametrize("spoil", [lose_the_reply, cut_off_the_body])
def test_an_overwrite_survives_every_reply_being_spoiled_once(store, spoil):
    overwrite_despite(store, fault := spoiling(spoil))
    assert fault.spoiled == EVERY_OPERATION


def test_a_copy_that_fails_after_its_200_is_repeated_alone(store):
    copies = Counter()

    def fault(request, forward):
        if operation(request) == "COPY":
            copies[request.path] += 1
            if request.path.endswith("price/c.0") and copies[request.path] < 4:
                return error(200, "InternalError")
        return forward()

    overwrite_despite(store, fault)
    assert copies.pop("/risk/a.zarr/price/c.0") == 4 and set(copies.values()) == {1}


def failing_keys(store, fails, code):
    """A fault that answers DeleteObjects with 200, and with an error for each key that `fails`."""

    def fault(request, forward):
        if "delete" not in request.args:
            return forward()
        results = []
        for key in re.findall("<Key>(.*?)</Key>", request.get_data(as_text=True)):
            if fails(key):
                results.append(f"<Error><Key>{key}</Key><Code>{code}</Code></Error>")
            else:
                store.client.delete_object(Bucket="risk", Key=key)
                results.append(f"<Deleted><Key>{key}</Key></Deleted>")
        return Response(f"<DeleteResult>{''.join(results)}</DeleteResult>")

    return fault


def test_a_key_that_was_not_deleted_is_tried_again(store):
    tries = Counter()

    def fails(key):
        tries[key] += 1
        return tries[key] <= key.count("/")

    overwrite_despite(store, failing_keys(store, fails, "InternalError"))
    assert tries["a.zarr/zarr.json"] == 2 and tries["a.zarr/price/c.1"] == 3


@pytest.mark.parametrize(("key", "left"), [("a.zarr/zarr.json", "old"), ("a.zarr/price/c.1", "new")])
def test_a_key_that_cannot_be_deleted_is_named_and_a_whole_cube_is_left(store, key, left):
    store.put(under("a.zarr", files("old")))
    store.fault = failing_keys(store, key.__eq__, "AccessDenied")
    with pytest.raises(RunError, match=f"deletion of {key} with AccessDenied"):
        run(URL, "new")
    assert which_whole_cube(URL) == left


def test_a_staging_place_that_cannot_be_removed_stops_no_run(store, caplog):
    store.put(under("a.zarr", files("old")))
    store.fault = failing_keys(store, "a.zarr.new/price/c.0".__eq__, "AccessDenied")
    run(URL, "new")
    run(URL, "new")
    assert "a.zarr.new/price/c.0" in caplog.text and which_whole_cube(URL) == "new"
    store.fault = no_fault
    run(URL, "new")
    assert store.objects() == under("a.zarr", files("new"))


def test_long_listings_and_deletions_go_by_pages(store, monkeypatch):
    monkeypatch.setenv("MOTO_S3_DEFAULT_MAX_KEYS", "2")
    monkeypatch.setattr(s3, "_KEYS_A_DELETE", 2)
    overwrite_despite(store, no_fault)
    assert locate(URL).names() == ["ledger", "price", "status", "zarr.json"]


def test_an_overwrite_rides_out_a_store_that_is_down_and_says_so(store, monkeypatch, caplog):
    monkeypatch.setattr(waiting, "QUIET_SECONDS", 0.3)
    copying, restarted = threading.Event(), threading.Event()

    def hold_the_first_copies(request, forward):
        if operation(request) == "COPY":
            copying.set()
            restarted.wait()
        return forward()

    def restart():
        copying.wait()
        store.stop_front()
        try:
            wait_until(lambda: "Could not connect" in caplog.text, 30)
        finally:
            store.start_front()
            restarted.set()

    monkeypatch.setattr(waiting, "_REPEAT_SECONDS", 0)
    threading.Thread(target=restart, daemon=True).start()
    overwrite_despite(store, hold_the_first_copies)
    assert f"cannot replace {URL} yet: Could not connect" in caplog.text


def test_a_store_that_never_answers_is_reported_and_then_given_up(store, monkeypatch, caplog):
    monkeypatch.setattr(s3_client, "SILENCE_SECONDS", 0.3)
    monkeypatch.setenv("AWS_SDK_UA_APP_ID", "impatient")  # any change there makes a new client
    monkeypatch.setattr(waiting, "PATIENCE_SECONDS", 0.5)
    monkeypatch.setattr(waiting, "QUIET_SECONDS", 0.01)
    over = threading.Event()

    def never_answer(request, forward):
        over.wait()

    store.fault = never_answer
    try:
        with pytest.raises(RunError, match=f"cannot read {URL} after trying for .* s: S3 did not answer"):
            locate(URL).read("zarr.json")
    finally:
        over.set()
    assert "still waiting for S3 to answer get_object on s3://risk/a.zarr/zarr.json" in caplog.text


def test_the_first_write_that_gives_up_ends_the_others(store, monkeypatch):
    monkeypatch.setattr(waiting, "PATIENCE_SECONDS", 0.2)
    tried = set()
    store.fault = lambda request, forward: tried.add(request.path) or error(503, "SlowDown")
    with pytest.raises(RunError, match="SlowDown"):
        locate(URL).write((f"file-{number}", b"") for number in range(200))
    assert len(tried) < 100


def test_a_refusal_is_not_repeated_and_names_its_request(store):
    refused = []

    def read_only(request, forward):
        if not changes_something(request):
            return forward()
        refused.append(request.path)
        return error(403, "AccessDenied")

    store.fault = read_only
    with pytest.raises(RunError, match=r"put_object on s3://risk/a\.zarr\.lock with AccessDenied"):
        run(URL, "new")
    assert len(refused) == 1


def test_a_missing_bucket_is_named(store):
    with pytest.raises(InputError, match="there is no bucket absent"):
        run("s3://absent/a.zarr", "new")


def test_an_overwrite_survives_throttling_that_is_answered_with_400(store):
    fault = spoiling(lambda request, forward: error(400, "ThrottlingException"))
    overwrite_despite(store, fault)
    assert fault.spoiled == EVERY_OPERATION


def test_an_overwrite_works_on_a_store_that_needs_the_md5_of_a_deletion(store):
    digests = []

    def as_minio(request, forward):
        if "delete" not in request.args:
            return forward()
        digests.append(base64.b64encode(hashlib.md5(request.get_data()).digest()).decode())
        return (
            forward()
            if request.headers.get("Content-MD5") == digests[-1]
            else error(400, "MissingContentMD5")
        )

    overwrite_despite(store, as_minio)
    assert digests


@pytest.mark.parametrize("ask", ["read", "version"])
def test_a_credentials_file_that_is_rotated_is_read_again(store, monkeypatch, tmp_path, ask):
    def issue(key_id):
        """Put a new key in the file, and let every other expire."""
        credentials.write_text(f"[night]\naws_access_key_id = {key_id}\naws_secret_access_key = dummy\n")
        store.fault = lambda request, forward: (
            forward() if key_id in request.headers["Authorization"] else error(400, "ExpiredToken")
        )

    credentials = tmp_path / "credentials"
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(credentials))
    monkeypatch.setenv("AWS_PROFILE", "night")
    store.put({"a.zarr/file": b"contents"})
    look = getattr(locate(URL), ask)
    for key_id in ("dummy-monday", "dummy-tuesday"):
        issue(key_id)
        assert look("file")
    store.fault = lambda request, forward: error(400, "ExpiredToken")
    with pytest.raises(RunError, match="with ExpiredToken"):
        look("file")


def test_the_report_is_stored_as_a_page_that_a_browser_shows(store):
    folder, name = locate(URL).companion(".html")
    folder.write([(name, "<p>Zürich</p>".encode())])
    assert store.client.head_object(Bucket="risk", Key="a.html")["ContentType"] == "text/html; charset=utf-8"
