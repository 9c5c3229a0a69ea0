"""A cube on S3. Credentials and the endpoint come from the usual AWS variables and files of each process."""

import json
import os
import posixpath
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import psutil
import s3fs
from botocore.exceptions import BotoCoreError, ClientError

from scenarios.cube.layout import ROOT_DOCUMENT
from scenarios.cube.stores.location import Bytes, Location, pieces
from scenarios.errors import InputError, RunError

RENEW_SECONDS = 5.0  # how often a run rewrites its lock
LEASE_SECONDS = 30.0  # a lock that is not rewritten for this long belongs to a dead run
_WATCH_SECONDS = 1.0  # between looks at another run's lock
# A process's start time is worked out from the clock, so readings differ a little.
_START_TIME_SLACK_SECONDS = 2
_CONDITION_FAILED = ("PreconditionFailed", "ConditionalRequestConflict", "NoSuchKey")
_CLIENT = {"connect_timeout": 10, "read_timeout": 30, "retries": {"total_max_attempts": 1}}


class Bucket(Location):
    retried_errors = (OSError, BotoCoreError, ClientError)

    @property
    def _fs(self) -> s3fs.S3FileSystem:
        # Cheap, because fsspec keeps one instance for each process.
        fs = s3fs.S3FileSystem(use_listings_cache=False, config_kwargs=_CLIENT)
        fs.retries = 1  # `retrying` has the one deadline
        return fs

    def _path(self, key: str) -> str:
        return f"{self.url}/{key}".rstrip("/")

    def _read(self, key: str) -> bytes:
        return self._fs.cat_file(self._path(key))

    def _write(self, key: str, data: Bytes) -> None:
        self._fs.pipe_file(self._path(key), b"".join(pieces(data)))

    def _keys(self, folder: str = "") -> list[str]:
        """The key of every object below a folder, at any depth."""
        prefix = self.url.removeprefix("s3://") + "/"
        paths = self.retrying("list", lambda: self._fs.find(self._path(folder)))
        return [path[len(prefix) :] for path in paths]

    def names(self, folder: str = "") -> list[str]:
        def listing() -> list[str]:
            try:
                return [posixpath.basename(path.rstrip("/")) for path in self._fs.ls(self._path(folder))]
            except FileNotFoundError:
                return []

        return self.retrying("list", listing)

    def delete(self, key: str = "") -> None:
        if paths := [self._path(found) for found in self._keys(key)]:
            self.retrying("delete from", lambda: self._fs.rm(paths))

    def replace_with(self, staged: Location) -> None:
        """Copy, as S3 cannot rename. The root document goes first and comes last, so no reader sees a mixture."""
        assert isinstance(staged, Bucket)
        self.delete(ROOT_DOCUMENT)  # without it, no reader takes the objects for a cube
        self.delete()
        self._copy_from(staged, [key for key in staged._keys() if key != ROOT_DOCUMENT])
        self._copy_from(staged, [ROOT_DOCUMENT])
        staged.delete(ROOT_DOCUMENT)
        staged.delete()

    def _copy_from(self, source: "Bucket", keys: list[str]) -> None:
        sources = [source._path(key) for key in keys]
        targets = [self._path(key) for key in keys]
        self.retrying("replace", lambda: self._fs.copy(sources, targets))

    @contextmanager
    def lock(self) -> Iterator[Callable[[], None]]:
        lease = _Lease(self)
        lease.take()
        stop = threading.Event()
        renewer = threading.Thread(target=lease.renew_until, args=(stop,), daemon=True)
        renewer.start()
        try:
            yield lease.check
        finally:
            stop.set()
            renewer.join(RENEW_SECONDS)
            lease.release()

    def zarr_store(self) -> Any:
        from zarr.storage import FsspecStore

        return FsspecStore.from_url(self.url, storage_options={"use_listings_cache": False}, read_only=True)


class _LockState(NamedTuple):
    """What the lock object holds. Both are empty if there is none."""

    etag: str
    holder: dict[str, Any]


class _Lease:
    """The cube's lock: an object that its holder keeps rewriting. Conditional writes let only one run take it."""

    def __init__(self, cube: Bucket) -> None:
        self.cube = cube
        self.bucket, _, self.key = f"{cube.url}.lock".removeprefix("s3://").partition("/")
        self.etag = ""  # of this run's last write
        self.lost = False

    def _call(self, method: str, **arguments: object) -> Any:
        return self.cube._fs.call_s3(method, Bucket=self.bucket, Key=self.key, **arguments)

    def _write_over(self, etag: str) -> bool:
        """Write the lock if it still has this ETag or, given none, if it does not exist. Returns whether it did."""
        holder = {
            "host": _host(),
            "pid": os.getpid(),
            "started": psutil.Process().create_time(),
            "beat": uuid.uuid4().hex,  # so that every write has a new ETag
        }
        condition = {"IfMatch": etag} if etag else {"IfNoneMatch": "*"}
        try:
            self.etag = self._call("put_object", Body=json.dumps(holder), **condition)["ETag"]
        except OSError as error:
            response = getattr(error.__cause__, "response", {})  # s3fs wraps botocore's error
            if response.get("Error", {}).get("Code") in _CONDITION_FAILED:
                return False
            raise
        return True

    def _read(self) -> _LockState:
        try:
            etag = self._call("head_object")["ETag"]
            holder = json.loads(self.cube._fs.cat_file(f"{self.bucket}/{self.key}"))
        except FileNotFoundError:
            return _LockState(etag="", holder={})
        return _LockState(etag, holder)

    def take(self) -> None:
        """Take the lock if it is free or its holder is dead. Otherwise raise InputError."""
        found = self.cube.retrying("lock", self._read)
        if self._holder_is_alive(found) or not self.cube.retrying(
            "lock", lambda: self._write_over(found.etag)
        ):
            raise InputError(f"another run is writing {self.cube}; wait for it, or choose another --out")

    def _holder_is_alive(self, found: _LockState) -> bool:
        if found.holder.get("host") == _host():
            return _is_running(found.holder["pid"], found.holder["started"])
        if not found.etag:
            return False
        deadline = time.monotonic() + LEASE_SECONDS
        while time.monotonic() < deadline:  # on another host, only silence shows that it died
            time.sleep(_WATCH_SECONDS)
            if self.cube.retrying("lock", self._read).etag != found.etag:
                return True
        return False

    def renew_until(self, stop: threading.Event) -> None:
        """Keep rewriting the lock, until told to stop or another run has it."""
        while not self.lost and not stop.wait(RENEW_SECONDS):
            with suppress(*Bucket.retried_errors):
                if not self._write_over(self.etag):
                    # A renewal whose answer was lost looks the same as a rival, so see who holds it.
                    found = self._read()
                    self.etag = found.etag
                    self.lost = found.holder.get("host") != _host() or found.holder.get("pid") != os.getpid()

    def check(self) -> None:
        if self.lost:
            raise RunError(f"another run took over {self.cube} while this one could not reach S3")

    def release(self) -> None:
        with suppress(*Bucket.retried_errors):
            if not self.lost:
                self._call("delete_object")


def _host() -> str:
    """Name this host and its process namespace: containers may share a host name but not process numbers."""
    namespace = os.stat("/proc/self/ns/pid").st_ino if os.path.exists("/proc/self/ns/pid") else 0  # noqa: PTH110, PTH116
    return f"{socket.gethostname()}/{namespace}"


def _is_running(pid: int, started: float) -> bool:
    """Whether this process is alive. Its start time tells it from a later one with the same number."""
    try:
        process = psutil.Process(pid)
        same_process = abs(process.create_time() - started) < _START_TIME_SLACK_SECONDS
        return same_process and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False
