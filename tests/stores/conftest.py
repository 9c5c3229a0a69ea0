"""Stores of each kind, with short pauses."""

import math

import pytest

from scenarios.cube.stores import lease, waiting
from tests.s3 import S3, no_fault
from tests.stores.cubes import Disk


@pytest.fixture(scope="module")
def server():
    with S3() as started:
        yield started


@pytest.fixture
def short_waits(monkeypatch):
    monkeypatch.setattr(waiting, "FIRST_PAUSE_SECONDS", 0.001)
    monkeypatch.setattr(waiting, "LONGEST_PAUSE_SECONDS", 0.005)
    monkeypatch.setattr(waiting, "_warned_at", -math.inf)


@pytest.fixture
def short_lease(monkeypatch):
    monkeypatch.setattr(lease, "RENEW_SECONDS", 0.05)
    monkeypatch.setattr(lease, "LEASE_SECONDS", 1.0)
    monkeypatch.setattr(lease, "_CHECKS_A_LEASE", 10)


@pytest.fixture
def store(server, short_waits, monkeypatch):
    """An empty bucket, with no fault yet."""
    for name, value in server.environment.items():
        monkeypatch.setenv(name, value)
    yield server
    server.fault = no_fault
    server.start_front()
    server.empty()


@pytest.fixture(params=["folder", "s3"])
def anywhere(request, tmp_path):
    """A store of each kind, and the URL of its top."""
    if request.param == "folder":
        return Disk(tmp_path), str(tmp_path)
    return request.getfixturevalue("store"), "s3://risk"
