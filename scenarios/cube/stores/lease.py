"""A lease: a lock that its holder keeps renewing. It is for stores that cannot tell when a process dies."""

import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, Protocol

import psutil

from scenarios.cube.stores import waiting
from scenarios.cube.stores.location import LockCheck
from scenarios.errors import InputError, RunError

RENEW_SECONDS = 5.0  # how often a run rewrites its lock
LEASE_SECONDS = 30.0  # a lock that is not rewritten for this long belongs to a dead run
RELEASE_SECONDS = 10.0  # the longest that a run which is ending waits to give up its lock
_CHECKS_A_LEASE = 30  # of another run's lock, to see if it is renewed
_TRUSTED_SHARE = 2 / 3  # of the lease; the rest is for a request that is sent at the last moment
_POLL_SECONDS = 0.05
# A process's start time is worked out from the clock, so readings differ a little.
_START_TIME_SLACK_SECONDS = 2


class Holder(NamedTuple):
    """The process that holds a lease. These fields are what is stored."""

    host: str
    pid: int
    started: float  # when the process started
    beat: str  # the lease's random name and a count of its writes, so that no two writes are the same


class StoredLease(NamedTuple):
    """A lease as it was read. The version changes with each write."""

    holder: Holder
    version: str


class LeaseStore(Protocol):
    """Where a lease is kept. Each call retries by itself, so one may report as failed what it has just done."""

    def read(self) -> StoredLease | None:
        """Read the lease, or None if it is free. Raises InputError if what is there is no lease."""

    def write(self, holder: Holder, over: str | None) -> str | None:
        """Write if the lease has this version or, given none, is free. Returns the new version if it did."""

    def remove(self, version: str) -> None:
        """Remove the lease if it has this version."""


@contextmanager
def leased(store: LeaseStore, cube: str) -> Iterator[LockCheck]:
    """Hold a cube's lease, or raise InputError if a living run does."""
    lease = _Lease(store, cube)
    lease.take()
    stop = threading.Event()
    renewer = threading.Thread(target=lease.renew_until, args=(stop,), daemon=True)
    renewer.start()
    try:
        yield lease.check
    finally:
        if lease.is_in_own_process:
            stop.set()
            renewer.join(RELEASE_SECONDS)
            if not lease.has_ended:
                waiting.log.warning(f"could not release the lock on {cube}; the next run will take it over")


class _Lease:
    def __init__(self, store: LeaseStore, cube: str) -> None:
        self._store = store
        self._cube = cube
        self._name = uuid.uuid4().hex
        self._process = Holder(_host(), os.getpid(), psutil.Process().create_time(), beat="")
        self._writes = 0
        self._version = ""  # of the last write
        self._renewed_at = 0.0  # by the wall clock, which alone runs on while a machine is suspended
        self._last_error = "the store does not answer"
        self.has_ended = False  # released, or lost to another run

    @property
    def is_in_own_process(self) -> bool:
        """False in a forked child, which must leave the lease alone."""
        return os.getpid() == self._process.pid

    def take(self) -> None:
        found = self._store.read()
        if found and not _is_known_dead(found.holder):
            found = self._watch(found)
        if not self._write_over(found.version if found else None):
            raise InputError(f"another run is writing {self._cube}; wait for it, or choose another --out")

    def _watch(self, found: StoredLease) -> StoredLease | None:
        """Wait until a lock is released or falls silent, and return what is left. Raises if it is renewed."""
        holder = f"process {found.holder.pid} on {found.holder.host.partition('/')[0]}"
        waiting.log.warning(
            f"{self._cube} is locked by {holder}; waiting up to {LEASE_SECONDS:g} s to see if that run is alive"
        )
        # Checks are counted, not seconds: while the store is down, a living holder is silent too.
        for _ in range(_CHECKS_A_LEASE):
            time.sleep(LEASE_SECONDS / _CHECKS_A_LEASE)
            now = self._store.read()
            if now is None:
                return None
            if now.version != found.version:
                raise InputError(
                    f"another run is writing {self._cube} ({holder}); wait for it, or choose another --out"
                )
        return found

    def _write_over(self, version: str | None) -> bool:
        """Write the lease over this version. Returns whether this run holds it now."""
        self._writes += 1
        holder = self._process._replace(beat=f"{self._name}-{self._writes}")
        sent_at = time.time()
        written = self._store.write(holder, version)
        if written is None:  # a write whose reply was lost looks the same as a rival's, so see who holds it
            found = self._read_own()
            if found is None:
                return False
            # An earlier write of ours arrived late, or the store is at fault.
            if found.holder.beat != holder.beat:
                self._version = found.version
                raise RunError(
                    f"the store refused to renew the lock on {self._cube}, which this run still holds"
                )
            written = found.version
        self._version = written
        self._renewed_at = sent_at
        return True

    def _read_own(self) -> StoredLease | None:
        with suppress(InputError):
            found = self._store.read()
            if found and found.holder.beat.startswith(self._name):
                return found
        return None

    def renew_until(self, stop: threading.Event) -> None:
        """Renew the lease until told to stop, and then release it."""
        pause = RENEW_SECONDS
        while not stop.wait(pause):
            try:
                if not self._write_over(self._version):
                    self.has_ended = True
                    return
                # A renewal counts from when it was sent, so one that sat out an outage is stale already.
                pause = RENEW_SECONDS if self._is_fresh() else 0
            except (RunError, InputError) as error:
                pause = RENEW_SECONDS
                self._last_error = str(error)
                waiting.log.warning(self._last_error)
        with suppress(RunError):
            if found := self._read_own():
                self._store.remove(found.version)
            self.has_ended = True

    def _is_fresh(self) -> bool:
        """Whether it was renewed so lately that no other run can have taken it."""
        return abs(time.time() - self._renewed_at) < _TRUSTED_SHARE * LEASE_SECONDS

    def check(self) -> None:
        """Raise RunError if the lease is lost. While that is in doubt, wait for the next renewal to tell."""
        if not self.is_in_own_process:
            return
        deadline = time.monotonic() + waiting.PATIENCE_SECONDS
        while not self.has_ended:
            if self._is_fresh():
                return
            if time.monotonic() > deadline:
                raise RunError(f"cannot renew the lock on {self._cube}: {self._last_error}")
            time.sleep(_POLL_SECONDS)
        raise RunError(f"lost the lock on {self._cube}: another run took it over, or it was removed")


def _host() -> str:
    """Name this host and its process namespace: containers may share a host name but not process numbers."""
    namespace = Path("/proc/self/ns/pid")
    return f"{socket.gethostname()}/{namespace.stat().st_ino if namespace.exists() else 0}"


def _is_known_dead(holder: Holder) -> bool:
    """Whether the holder ran on this host and has ended. Its start time tells it from a later process."""
    if holder.host != _host():
        return False
    try:
        process = psutil.Process(holder.pid)
        is_another = abs(process.create_time() - holder.started) >= _START_TIME_SLACK_SECONDS
        return is_another or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
    except psutil.AccessDenied:
        return False
