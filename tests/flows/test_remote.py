"""A cluster over TLS, and cubes on S3."""

import itertools
import json
import socket
import ssl
import threading
from contextlib import suppress
from urllib.parse import urlsplit

import pytest
from distributed import Security

from flows import run_job
from scenarios import InputError, RunError, open_cube
from scenarios.cube.stores.locate import locate
from tests import jobs
from tests.processes import DaskCluster, Started, wait_until
from tests.s3 import S3, no_fault, operation, throttling

pytestmark = pytest.mark.slow


def test_tls_admits_only_clients_with_a_certificate(tmp_path):
    keys = Security.temporary()
    (tmp_path / "cert.pem").write_text(keys.tls_client_cert)
    (tmp_path / "key.pem").write_text(keys.tls_client_key)
    flags = ("--tls-ca-file", "cert.pem", "--tls-cert", "cert.pem", "--tls-key", "key.pem")
    with DaskCluster(tmp_path, *flags, protocol="tls") as secure:
        secure.add_worker(), secure.add_worker()
        table = '[cluster]\ntls_ca_file = "cert.pem"\ntls_cert = "cert.pem"\ntls_key = "key.pem"'
        job = jobs.write_job(tmp_path, jobs.GRID + table)
        cube = run_job(job, scheduler=secure.address, prefect=False).cube
        anonymous = ssl.create_default_context(cafile=tmp_path / "cert.pem")
        anonymous.check_hostname, anonymous.verify_flags = False, ssl.VERIFY_DEFAULT
        connection = socket.create_connection(("127.0.0.1", urlsplit(secure.address).port), 60)
        with suppress(ssl.SSLError, ConnectionError), anonymous.wrap_socket(connection) as stranger:
            assert not stranger.recv(1)
        wait_until(lambda: "PEER_DID_NOT_RETURN_A_CERTIFICATE" in secure.scheduler.output, 30)
        plain = jobs.write_job(tmp_path / "plain")
        with pytest.raises(RunError, match="for TLS, the certificates"):
            run_job(plain, scheduler=secure.address, prefect=False)
    assert jobs.files_of(cube) == jobs.files_of(jobs.cube_of(plain))


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    """moto's server, and a cluster that knows its address."""
    with S3() as store, pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", store.environment["AWS_ENDPOINT_URL"])
        with DaskCluster(tmp_path_factory.mktemp("dask")) as own:
            own.add_worker()
            store.scheduler = own.address
            store.run = lambda job, **choices: run_job(job, scheduler=own.address, prefect=False, **choices)
            yield store


@pytest.mark.long
def test_every_command_works_on_s3_through_passing_errors(command, s3, tmp_path):
    job, url = jobs.write_job(tmp_path), "s3://risk/night/cube.zarr"
    local = jobs.cube_of(job)
    local_files = jobs.files_of(local)
    s3.fault = throttled = throttling(1 / 19)
    s3.run(job, out=url)
    assert len(throttled.refused) > 5 and s3.holds_just(local_files, "night/cube.zarr/")
    assert open_cube(url).price.equals(open_cube(local).price)
    said = [command(*words) for words in (["show", url], ["verify", url], ["report", url], ["export", url])]
    said.append(command("explain", local, url))
    assert [code for code, *_ in said] == [0] * 5
    beside = [s3.objects(key) for key in s3.keys("night/") if not key.startswith("night/cube.zarr/")]
    assert "dummy-" not in str([said, local_files, beside])
    assert s3.client.head_object(Bucket="risk", Key="night/cube.html")["ContentType"].startswith("text/html")

    s3.client.delete_object(Bucket="risk", Key="night/cube.zarr/vega/c.0.0.0.0")
    assert command("verify", url)[0] == 1
    s3.run(job, out=url)
    assert s3.holds_just(local_files, "night/cube.zarr/")

    smaller = jobs.write_job(tmp_path / "smaller", top='measures = ["price"]')
    s3.run(smaller, out=url, overwrite=True)
    s3.fault = no_fault
    assert s3.holds_just(jobs.files_of(jobs.cube_of(smaller)), "night/cube.zarr/")
    assert not s3.keys("night/cube.zarr.")


@pytest.mark.long
def test_a_run_killed_in_its_swap_leaves_a_whole_cube_and_the_same_command_finishes(s3, command, tmp_path):
    url = "s3://risk/risk[eu] #1/50%?*.zarr"
    s3.run(jobs.write_job(tmp_path, "", top='measures = ["price"]'), out=url)
    job = jobs.write_job(tmp_path, "", top='measures = ["price"]', book=jobs.table(jobs.BOOK).head(2))
    copies, half_way, killed = itertools.count(), threading.Event(), threading.Event()

    def hold_the_swap(request, forward):
        if operation(request) != "COPY" or next(copies) < 20:
            return forward()
        half_way.set()
        killed.wait()
        return None

    s3.fault = hold_the_swap
    words = ("run", job, "--out", url, "--overwrite", "--no-prefect", "--scheduler", s3.scheduler)
    with Started(tmp_path, "nightcube", *words) as driver:
        wait_until(lambda: half_way.is_set() or driver.process.poll() is not None)
    s3.fault = no_fault
    killed.set()
    assert half_way.is_set(), driver.output
    assert json.loads(command("show", url, "--json")[1])["trades"]["ok"] == 2
    assert command("verify", url)[0] == 0 and len(jobs.table(command("export", url)[1])) == 2
    assert locate(url).read("zarr.json") is None  # so a reader that knows nothing of staging finds no cube
    assert s3.run(job, out=url, overwrite=True).summary["trades"]["ok"] == 2
    assert command("verify", url)[0] == 0 and not s3.keys("risk[eu] #1/50%?*.zarr.")


@pytest.mark.parametrize("url", ["s3://name:hunter2@risk/cube.zarr", "s3://risk/cube.zarr?secret=hunter2"])
def test_a_url_with_a_secret_is_refused_and_not_repeated(url):
    with pytest.raises(InputError, match="must not hold credentials") as refusal:
        locate(url)
    assert "hunter2" not in str(refusal.value)
