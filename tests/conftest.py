"""Every test runs on loopback, with telemetry off, dummy credentials and no settings of the user's."""

import gc
import logging
import os
import shutil
import signal
from contextlib import ExitStack
from types import SimpleNamespace

import dask
import pytest

from flows.cluster.dask_settings import OWN_CLUSTER, quiet_dask
from flows.cluster.this_machine import start_in_driver
from flows.memory import KEEP_MEMORY

MEMORY_DISK = "/dev/shm"
ROOM_FOR_CUBES = 8 * 2**30


def pytest_configure():
    # A shell's background job ignores Ctrl-C, and so would every program that a test starts.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # Set here, these reach pytest's own workers before they load any library.
    for name, value in (KEEP_MEMORY | {"OPENBLAS_NUM_THREADS": 1}).items():
        os.environ[name] = str(value)
    if "TMPDIR" not in os.environ and _memory_disk_will_do():
        os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", MEMORY_DISK)


def _memory_disk_will_do():
    """A small cube is hundreds of files, and syncing them to a disk takes a sixth of its test."""
    if not os.access(MEMORY_DISK, os.W_OK):
        return False
    runs_programs = not os.statvfs(MEMORY_DISK).f_flag & os.ST_NOEXEC
    return runs_programs and shutil.disk_usage(MEMORY_DISK).free > ROOM_FOR_CUBES


def pytest_collection_finish():
    """Spare the garbage collector the libraries and the tests themselves, which live to the end."""
    gc.freeze()
    gc.set_threshold(100_000)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A whole run takes far longer than most tests, so only a few of them are among the quick tests."""
    for item in items:
        if "cluster" in item.fixturenames and not item.get_closest_marker("quick"):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session", autouse=True)
def _isolated(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("PREFECT_", "AWS_", "DASK_"))]:
            patch.delenv(name)
        settings = {
            "PREFECT_HOME": home,
            "DO_NOT_TRACK": 1,
            "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
            "AWS_ACCESS_KEY_ID": "dummy-key-id",
            "AWS_SECRET_ACCESS_KEY": "dummy-secret-key",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_CONFIG_FILE": home / "none",
            "AWS_SHARED_CREDENTIALS_FILE": home / "none",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_ENDPOINT_URL": "http://127.0.0.1:9",
            "no_proxy": "127.0.0.1,localhost",
            "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "false",  # as on a cluster that a run starts
        }
        for name, value in settings.items():
            patch.setenv(name, str(value))
        yield


@pytest.fixture(scope="session")
def cluster():
    """A Dask cluster inside this process, shared so that no run waits for one to start.

    Its worker sees whatever a test patches. Tests of crashes and stalls use `tests.processes.DaskCluster`.
    """
    with ExitStack() as stack:
        stack.enter_context(quiet_dask())
        with dask.config.set(OWN_CLUSTER):
            started = start_in_driver(1, stack)
        yield SimpleNamespace(address=started.scheduler_address)


@pytest.fixture
def caplog(caplog):
    """An open LocalCluster silences each handler on Dask's logger, and pytest puts its own there."""
    caplog.handler.setLevel(logging.NOTSET)
    return caplog


@pytest.fixture
def run(cluster):
    from flows import run_job

    return lambda job, **choices: run_job(job, scheduler=cluster.address, prefect=False, **choices)


@pytest.fixture
def command(cluster, capfd):
    """The command line, in this process. Gives the exit code, the output and the error output."""
    from flows.cli import main

    def call(*words):
        on_cluster = ["--no-prefect", "--scheduler", cluster.address] * (words[0] in ("run", "stress"))
        capfd.readouterr()
        return main([*map(str, words), *on_cluster]), *capfd.readouterr()

    return call


@pytest.fixture
def program():
    """Finds a program that pip cannot install."""

    def find(*names):
        if not (found := next(filter(None, map(shutil.which, names)), None)):
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{names[0]} is not installed")
        return found

    return find
