"""Single requests to S3, through botocore, which finds credentials and the endpoint as the AWS tools do.

Every failure becomes an OSError whose kind says whether to try again. The libraries above botocore fail the fault
tests. s3fs reads names as patterns, and drops the errors of single keys. obstore takes a copy whose reply was cut
off for a success, after which a swap would delete the only good file; nor can it delete a lock conditionally.
"""

import base64
import hashlib
import os
import threading
from functools import lru_cache
from typing import Any

import botocore.session
from botocore import exceptions
from botocore.config import Config
from botocore.parsers import ResponseParserError
from urllib3.exceptions import HTTPError

from scenarios.cube.stores.waiting import saying_if_slow
from scenarios.errors import InputError

CONNECT_SECONDS = 10.0
SILENCE_SECONDS = 15.0  # after which a request is sent again; half the lease of a lock
_CONNECTIONS = 32
_TRANSIENT_STATUSES = {408, 429, 500, 502, 503, 504}
_TRANSIENT_CODES = {  # whatever the status
    "BadDigest",
    "ConditionalRequestConflict",
    "IncompleteBody",
    "InternalError",
    "OperationAborted",
    "RequestLimitExceeded",
    "RequestThrottled",
    "RequestTimeout",
    "ServiceUnavailable",
    "SlowDown",
    "Throttling",
    "ThrottlingException",
    "TooManyRequestsException",
}
_STALE_CREDENTIALS_CODES = {
    "ExpiredToken",
    "InvalidAccessKeyId",
    "InvalidToken",
    "SignatureDoesNotMatch",
    "TokenRefreshRequired",
}
_BROKEN_OFF = (
    exceptions.ConnectionError,
    exceptions.HTTPClientError,
    exceptions.IncompleteReadError,
    exceptions.FlexibleChecksumError,
    exceptions.CredentialRetrievalError,
    ResponseParserError,
    HTTPError,
)
# botocore takes a reply that is cut off before its body for a success: an empty listing, or a finished copy.
_PROOF_OF_A_WHOLE_REPLY = {
    "list_objects_v2": "IsTruncated",
    "copy_object": "CopyObjectResult",
    "get_object": "ETag",
    "head_object": "ETag",
    "put_object": "ETag",
}
_making_a_client = threading.Lock()


class Refused(PermissionError):
    """S3 turned a request down, and would do so again."""

    def __init__(self, text: str, code: str | None = None, status: int | None = None) -> None:
        super().__init__(text)
        self.code = code
        self.status = status


class NoSuchBucket(FileNotFoundError):
    """A missing bucket reads as empty, but cannot be locked."""


def request(operation: str, **arguments: Any) -> dict[str, Any]:
    """Send a request, and return its reply with any `Body` read to the end. The caller retries what is transient."""
    try:
        return _send(operation, arguments)
    except Refused as refusal:
        if operation == "head_object":  # its answer has no body to say why, and the cause may be throttling
            return request("get_object", **arguments)
        if refusal.code not in _STALE_CREDENTIALS_CODES:
            raise
    _client_for.cache_clear()  # a client reads the credentials file once, and it may have been rotated since
    return _send(operation, arguments)


def _send(operation: str, arguments: dict[str, Any]) -> dict[str, Any]:
    key = arguments.get("Key") or arguments.get("Prefix", "")
    subject = f"{operation} on s3://{arguments['Bucket']}/{key}"
    try:
        with saying_if_slow(f"S3 to answer {subject}"):
            reply = getattr(_client(), operation)(**arguments)
            if "Body" in reply:
                reply["Body"] = reply["Body"].read()
    except exceptions.ClientError as error:
        status = error.response.get("ResponseMetadata", {}).get("HTTPStatusCode")
        raise failure(subject, error.response.get("Error", {}), status) from None
    except exceptions.ReadTimeoutError:
        raise TimeoutError(f"S3 did not answer {subject} within {SILENCE_SECONDS:g} s") from None
    except _BROKEN_OFF as error:
        raise ConnectionError(str(error).rstrip(".")) from None
    except exceptions.BotoCoreError as error:  # such as no credentials, or a name that no bucket can have
        raise Refused(str(error)) from None
    proof = _PROOF_OF_A_WHOLE_REPLY.get(operation)
    if proof and reply.get(proof) in (None, {}):
        raise ConnectionError(f"S3's answer to {subject} was cut short")
    return reply


def failure(subject: str, error: dict[str, str], status: int | None = None) -> OSError:
    """The exception for one of S3's errors: a whole request's, or one key's."""
    code = error.get("Code") or str(status)
    text = f"S3 answered {subject} with {code}"
    if message := error.get("Message"):
        text += f" ({message.rstrip('.')})"
    if code in _TRANSIENT_CODES or status in _TRANSIENT_STATUSES:
        return OSError(text)
    if code == "NoSuchBucket":
        return NoSuchBucket(text)
    return FileNotFoundError(text) if status == 404 else Refused(text, code, status)


def _client() -> Any:
    settings = tuple((name, os.environ[name]) for name in os.environ if name.startswith("AWS_"))
    with _making_a_client:
        return _client_for(settings)


@lru_cache(maxsize=1)
def _client_for(settings: tuple[tuple[str, str], ...]) -> Any:
    """Make a client. It reads the environment itself; `settings` only makes a change there take effect."""
    config = Config(
        connect_timeout=CONNECT_SECONDS,
        read_timeout=SILENCE_SECONDS,
        retries={"total_max_attempts": 1},  # `retrying` has the one deadline
        max_pool_connections=_CONNECTIONS,
    )
    try:
        client = botocore.session.Session().create_client("s3", config=config)
    except (ValueError, exceptions.ProfileNotFound, exceptions.ConfigParseError) as error:
        raise InputError(f"the AWS settings cannot be used: {error}") from None
    client.meta.events.register("before-call.s3.DeleteObjects", _add_content_md5)
    return client


def _add_content_md5(params: dict[str, Any], **_: Any) -> None:
    """botocore sends a CRC32 in its place, and some stores, such as MinIO 2024-12-18, insist on the MD5."""
    digest = hashlib.md5(params["body"], usedforsecurity=False).digest()
    params["headers"]["Content-MD5"] = base64.b64encode(digest).decode()


def _start_afresh() -> None:
    """A forked child must not use its parent's connections, nor wait for a lock that a thread there held."""
    global _making_a_client
    _making_a_client = threading.Lock()
    _client_for.cache_clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)
