"""A cube on S3. Credentials and the endpoint come from the usual AWS variables and files of each process."""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil
import s3fs
from botocore.exceptions import BotoCoreError, ClientError

from scenarios.cube.stores.location import Bytes, Location, pieces
from scenarios.errors import InputError, RunError

RENEW_SECONDS, LEASE_SECONDS = 5.0, 30.0
_CLIENT = {"connect_timeout": 10, "read_timeout": 30, "retries": {"total_max_attempts": 1}}


class Bucket(Location):
    passing_errors = (OSError, BotoCoreError, ClientError)

    @property
    def _fs(self) -> s3fs.S3FileSystem:
        fs = s3fs.S3FileSystem(
            use_listings_cache=False, config_kwargs=_CLIENT
        )  # fsspec keeps one for each process
        fs.retries = 1  # `retrying` has the one deadline
        return fs

    def _path(self, key: str) -> str:
        return f"{self.url}/{key}".rstrip("/")

    def _read(self, key: str) -> bytes:
        return self._fs.cat_file(self._path(key))

    def _write(self, key: str, data: Bytes) -> None:
        self._fs.pipe_file(self._path(key), b"".join(pieces(data)))

    def _keys(self, folder: str = "") -> list[str]:
        root = len(self.url.removeprefix("s3://")) + 1
        return [path[root:] for path in self.retrying("list", lambda: self._fs.find(self._path(folder)))]

    def names(self, folder: str = "") -> list[str]:
        def listing() -> list[str]:
            try:
                return [path.rstrip("/").rpartition("/")[2] for path in self._fs.ls(self._path(folder))]
            except FileNotFoundError:
                return []

        return self.retrying("list", listing)

    def delete(self, key: str = "") -> None:
        if paths := [self._path(found) for found in self._keys(key)]:
            self.retrying("delete from", lambda: self._fs.rm(paths))

    def replace_with(self, staged: Location) -> None:
        """S3 cannot rename. The root document goes first and comes last, so no reader sees a mixture."""
        assert isinstance(staged, Bucket)
        self.delete("zarr.json")
        self.delete()
        keys = [key for key in staged._keys() if key != "zarr.json"]
        for batch in (keys, ["zarr.json"]):
            sources, targets = ([place._path(key) for key in batch] for place in (staged, self))
            self.retrying("replace", lambda sources=sources, targets=targets: self._fs.copy(sources, targets))  # type: ignore[misc]
        staged.delete("zarr.json")
        staged.delete()

    @contextmanager
    def lock(self) -> Iterator[Callable[[], None]]:
        lease = _Lease(self)
        lease.take()
        stop = threading.Event()
        renewer = threading.Thread(target=lease.keep, args=(stop,), daemon=True)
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


class _Lease:
    """An object that its holder keeps rewriting. Conditional writes let only one run take it."""

    def __init__(self, cube: Bucket) -> None:
        self.cube, self.tag, self.lost = cube, "", False
        self.bucket, _, self.key = f"{cube.url}.lock".removeprefix("s3://").partition("/")

    def _call(self, method: str, **arguments: object) -> Any:
        return self.cube._fs.call_s3(method, Bucket=self.bucket, Key=self.key, **arguments)

    def _put(self, over: str) -> bool:
        holder = {
            "host": _host(),
            "pid": os.getpid(),
            "started": psutil.Process().create_time(),
            "beat": uuid.uuid4().hex,
        }
        try:
            self.tag = self._call(
                "put_object", Body=json.dumps(holder), **({"IfMatch": over} if over else {"IfNoneMatch": "*"})
            )["ETag"]
        except OSError as error:
            code = getattr(error.__cause__, "response", {}).get("Error", {}).get("Code")
            if code in ("PreconditionFailed", "ConditionalRequestConflict", "NoSuchKey"):
                return False
            raise
        return True

    def _current(self) -> tuple[str, dict[str, Any]]:
        try:
            return self._call("head_object")["ETag"], json.loads(
                self.cube._fs.cat_file(f"{self.bucket}/{self.key}")
            )
        except FileNotFoundError:
            return "", {}

    def take(self) -> None:
        tag, holder = self.cube.retrying("lock", self._current)
        here = holder.get("host") == _host()
        busy = here and _is_running(holder["pid"], holder["started"])
        deadline = time.monotonic() + (LEASE_SECONDS if tag and not here else 0)
        while not busy and time.monotonic() < deadline:  # on another host, only silence shows that it died
            time.sleep(1.0)
            busy = self.cube.retrying("lock", self._current)[0] != tag
        if busy or not self.cube.retrying("lock", lambda: self._put(tag)):
            raise InputError(f"another run is writing {self.cube}; wait for it, or choose another --out")

    def keep(self, stop: threading.Event) -> None:
        while not self.lost and not stop.wait(RENEW_SECONDS):
            with suppress(*Bucket.passing_errors):
                if not self._put(self.tag):  # a renewal whose answer was lost looks the same as a rival
                    tag, holder = self._current()
                    self.tag, self.lost = (
                        tag,
                        (holder.get("host"), holder.get("pid")) != (_host(), os.getpid()),
                    )

    def check(self) -> None:
        if self.lost:
            raise RunError(f"another run took over {self.cube} while this one could not reach S3")

    def release(self) -> None:
        with suppress(*Bucket.passing_errors):
            if not self.lost:
                self._call("delete_object")


def _host() -> str:
    """Containers may share a host name but not their process numbers."""
    namespace = os.stat("/proc/self/ns/pid").st_ino if os.path.exists("/proc/self/ns/pid") else 0  # noqa: PTH110, PTH116
    return f"{socket.gethostname()}/{namespace}"


def _is_running(pid: int, started: float) -> bool:
    try:
        process = psutil.Process(pid)
        return abs(process.create_time() - started) < 2 and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False
