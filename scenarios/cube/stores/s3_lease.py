"""A lease on S3: an object beside the cube. Conditional writes let only one run take it."""

import json
from http import HTTPStatus
from typing import Any

from scenarios.cube.stores.lease import Holder, StoredLease
from scenarios.cube.stores.s3_client import NoSuchBucket, Refused, request
from scenarios.cube.stores.waiting import log, retrying
from scenarios.errors import InputError

_ETAG_OF_NO_OBJECT = f'"{"0" * 32}"'


class S3LeaseStore:
    def __init__(self, cube: str) -> None:
        self._cube = cube
        self._url = f"{cube}.lock"
        self._bucket, _, self._key = self._url.removeprefix("s3://").partition("/")
        self._has_tried_conditions = False

    def read(self) -> StoredLease | None:
        reply = self._send("get_object")
        if reply is None:
            return None
        try:
            fields = json.loads(reply["Body"])
            holder = Holder(
                str(fields["host"]), int(fields["pid"]), float(fields["started"]), str(fields["beat"])
            )
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{self._url} is in the way: the cube's lock needs that name, and this is no lock of "
                "Nightcube's. Move it, or choose another --out"
            ) from None
        return StoredLease(holder, reply["ETag"])

    def write(self, holder: Holder, over: str | None) -> str | None:
        body = json.dumps(holder._asdict())
        if over:
            reply = self._send_if_unchanged("put_object", over, Body=body)
        else:
            reply = self._send("put_object", Body=body, IfNoneMatch="*")
        if reply is None:
            return None
        if not self._has_tried_conditions:
            self._has_tried_conditions = True
            self._warn_if_conditions_are_ignored(body)
        return reply["ETag"]

    def _warn_if_conditions_are_ignored(self, body: str) -> None:
        if self._send("put_object", Body=body, IfMatch=_ETAG_OF_NO_OBJECT):
            log.warning(
                f"the store of {self._cube} ignores conditional writes, so its lock cannot be relied on "
                "to keep two runs apart"
            )

    def remove(self, version: str) -> None:
        try:
            self._send_if_unchanged("delete_object", version)
        except InputError:  # some stores have conditional writes, but no conditional deletes
            self._send("delete_object")

    def _send_if_unchanged(self, operation: str, etag: str, **arguments: str) -> dict[str, Any] | None:
        """HTTP quotes an ETag, but Ceph and DigitalOcean Spaces are reported to match only a bare one."""
        quoted = self._send(operation, IfMatch=etag, **arguments)
        return quoted or self._send(operation, IfMatch=etag.strip('"'), **arguments)

    def _send(self, operation: str, **arguments: str) -> dict[str, Any] | None:
        """Send a request until it is answered. None if there is no lock, or the request's condition failed."""

        def attempt() -> dict[str, Any] | None:
            try:
                return request(operation, Bucket=self._bucket, Key=self._key, **arguments)
            except NoSuchBucket:
                raise InputError(f"cannot write {self._cube}: there is no bucket {self._bucket}") from None
            except FileNotFoundError:
                return None
            except Refused as refusal:
                if refusal.status == HTTPStatus.PRECONDITION_FAILED:
                    return None
                if refusal.status == HTTPStatus.NOT_IMPLEMENTED:
                    raise InputError(
                        f"cannot lock {self._cube}: its store has no conditional writes ({refusal})"
                    ) from None
                raise

        return retrying(f"lock {self._cube}", attempt)
