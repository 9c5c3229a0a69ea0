"""A cube on S3. Each request is retried by itself, and names its objects exactly."""

from collections.abc import Hashable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from pathlib import PurePosixPath
from typing import Any

from scenarios.cube.layout import ROOT_DOCUMENT, path
from scenarios.cube.stores import scratch, swap
from scenarios.cube.stores.lease import leased
from scenarios.cube.stores.location import Bytes, Location, LockCheck, Stored, pieces
from scenarios.cube.stores.opened import open_whole
from scenarios.cube.stores.s3_client import Refused, failure, request
from scenarios.cube.stores.s3_lease import S3LeaseStore
from scenarios.cube.stores.waiting import in_threads, saying_if_slow

_KEYS_A_DELETE = 1000  # the most that S3 takes
_COPYING_THREADS = 16
# By suffix. A browser shows the report only if its type is given, and otherwise downloads it.
_CONTENT_TYPES = {".html": "text/html; charset=utf-8", ".csv": "text/csv", ".json": "application/json"}


class Bucket(Location):
    """A prefix in a bucket. Its `url` is of the form s3://bucket/name.zarr."""

    scratch_suffixes = (scratch.STAGING,)

    @property
    def _bucket(self) -> str:
        return self.url.removeprefix("s3://").partition("/")[0]

    def _object(self, key: str) -> str:
        """A key's name in the bucket. With no key, the prefix of them all: it ends in a slash, or is empty."""
        return f"{self.url}/{key}".removeprefix(f"s3://{self._bucket}/")

    def _request(self, operation: str, key: str, **arguments: Any) -> dict[str, Any]:
        return request(operation, Bucket=self._bucket, Key=self._object(key), **arguments)

    def fetch(self, key: str) -> Stored | None:
        reply = self._unless_missing(lambda: self._request("get_object", key))
        if reply is None:
            return None
        arrived = reply["LastModified"].timestamp() if "LastModified" in reply else None
        return Stored(reply["Body"], reply["ETag"], arrived)

    def version(self, key: str) -> Hashable | None:
        return self._unless_missing(lambda: self._request("head_object", key)["ETag"])

    def _write(self, key: str, data: Bytes) -> None:
        """One request writes, or copies, up to 5 GB. No file of a cube comes near that."""
        content_type = _CONTENT_TYPES.get(PurePosixPath(key).suffix, "application/octet-stream")
        self._request("put_object", key, Body=b"".join(pieces(data)), ContentType=content_type)

    def names(self, folder: str = "") -> list[str]:
        names = {name.rstrip("/") for name in self._list(folder, Delimiter="/")}
        names.discard("")  # the empty object with which consoles show a folder
        if not names and not folder and self._is_an_object():
            return [self.url.rpartition("/")[2]]
        return sorted(names)

    def _is_an_object(self) -> bool:
        name = self._object("").rstrip("/")
        head = partial(request, "head_object", Bucket=self._bucket, Key=name)
        return bool(name and self._unless_missing(head))

    def all_keys(self) -> list[str]:
        return [key for key in self._list("") if not self._object(key).endswith("/")]

    def _list(self, folder: str, **options: str) -> Iterator[str]:
        """What lies below a folder, named from there."""
        prefix = self._object(f"{folder}/" if folder else "")
        while page := self._unless_missing(
            partial(request, "list_objects_v2", Bucket=self._bucket, Prefix=prefix, **options)
        ):
            yield from (entry["Key"].removeprefix(prefix) for entry in page.get("Contents", ()))
            yield from (entry["Prefix"].removeprefix(prefix) for entry in page.get("CommonPrefixes", ()))
            if not page["IsTruncated"]:
                return
            options["ContinuationToken"] = page["NextContinuationToken"]

    def delete(self, key: str = "") -> None:
        keys = [] if self.is_shared else [path(key, name) for name in self._list(key)]
        if key and self.version(key):  # in a versioned bucket, deleting nothing leaves a delete marker
            keys.append(key)
        self.delete_files(keys)

    def delete_files(self, keys: list[str]) -> None:
        for start in range(0, len(keys), _KEYS_A_DELETE):
            remaining = set(map(self._object, keys[start : start + _KEYS_A_DELETE]))
            self._changing("delete from", partial(self._delete_some, remaining))

    def _delete_some(self, remaining: set[str]) -> None:
        """Delete objects, and strike off those that went. S3 answers 200 even if it deleted none."""
        objects = [{"Key": name} for name in sorted(remaining)]
        reply = request("delete_objects", Bucket=self._bucket, Delete={"Objects": objects})
        errors = reply.get("Errors", ())
        remaining -= {entry["Key"] for entry in reply.get("Deleted", ())}
        remaining -= {error["Key"] for error in errors if error.get("Code") == "NoSuchKey"}
        failures = [
            failure(f"the deletion of {error['Key']}", error) for error in errors if error["Key"] in remaining
        ]
        if failures:
            refusals = [error for error in failures if isinstance(error, Refused)]
            raise (refusals or failures)[0]  # a refusal goes first, as it ends the retries
        if remaining:
            raise ConnectionError(f"S3 did not confirm the deletion of {min(remaining)}")

    def whole_cube(self) -> Location:
        return open_whole(self)

    def replace_with(self, staged: Location) -> None:
        """Copy, as S3 cannot rename. The root document goes first and comes last, so no reader sees a mixture."""
        assert isinstance(staged, Bucket)
        keys = set(staged.all_keys()) - {scratch.MARK}
        swap.require_staged(staged)  # after the listing, which is then known to be of a whole cube
        self.delete_files([ROOT_DOCUMENT])
        with saying_if_slow(f"S3 to copy {len(keys):,} objects from {staged} to {self}"):
            in_threads(partial(self._copy_from, staged), sorted(keys - {ROOT_DOCUMENT}), _COPYING_THREADS)
        self.delete_files([key for key in self.all_keys() if key not in keys])
        self._copy_from(staged, ROOT_DOCUMENT)
        scratch.remove(staged)

    def _copy_from(self, source: "Bucket", key: str) -> None:
        original = {"Bucket": source._bucket, "Key": source._object(key)}
        self._changing("replace", lambda: self._request("copy_object", key, CopySource=original))

    def _lock(self) -> AbstractContextManager[LockCheck]:
        return leased(S3LeaseStore(self.url), self.url)
