"""Calls to a Prefect server that cannot wait for long, and plain words for why one failed."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from http import HTTPStatus
from typing import Any

import httpx
from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.settings import PREFECT_API_REQUEST_TIMEOUT, get_current_settings, temporary_settings

from scenarios.errors import InputError, RunError

_PATIENCE_SECONDS = 20.0
_LOGIN_REFUSED = (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN)
_NO_API_THERE = (HTTPStatus.NOT_FOUND, HTTPStatus.METHOD_NOT_ALLOWED)


def short_timeouts() -> AbstractContextManager[object]:
    """Shorten Prefect's timeout for a request, unless the user has set PREFECT_API_REQUEST_TIMEOUT."""
    return temporary_settings(set_defaults={PREFECT_API_REQUEST_TIMEOUT: _PATIENCE_SECONDS})


def patience() -> float:
    """The seconds of silence after which the server counts as lost."""
    with short_timeouts():
        return get_current_settings().api.request_timeout


def impatient(say: Callable[[str], None] | None = None) -> dict[str, Any]:
    """The httpx settings of a client that gives up for good on a server that has gone silent.

    Left alone, Prefect tries each call six times, which takes seven minutes if the server hangs.
    """
    seconds = patience()
    unanswered: list[float] = []  # when each request since the last answer was sent

    def before(request: httpx.Request) -> None:
        if unanswered and time.monotonic() - unanswered[0] >= seconds:
            raise httpx.TimeoutException("gave up", request=request)
        if say and len(unanswered) == 1:
            say(f"Waiting up to {seconds:g} s for the Prefect server at {server_url()}")
        unanswered.append(time.monotonic())

    def after(response: httpx.Response) -> None:
        if not response.is_server_error and response.status_code != HTTPStatus.TOO_MANY_REQUESTS:
            unanswered.clear()

    return {"timeout": seconds, "event_hooks": {"request": [before], "response": [after]}}


def connect() -> SyncPrefectClient:
    """A new impatient client, for a `with` block."""
    return get_client(httpx_settings=impatient(), sync_client=True)


def server_url() -> str:
    """The server's URL, without any login that it holds."""
    return str(httpx.URL(get_current_settings().api.url or "").copy_with(userinfo=b""))


def require_server() -> None:
    """Raise InputError if the configured server refuses the login, and RunError if it does not answer."""
    try:
        with connect() as client:
            client.read_flows(limit=1)  # not /health, which needs no login
    except (httpx.InvalidURL, httpx.UnsupportedProtocol):
        raise InputError("PREFECT_API_URL is no URL such as http://127.0.0.1:4200/api") from None
    except httpx.HTTPError as error:
        if isinstance(error, httpx.HTTPStatusError) and error.response.status_code in _LOGIN_REFUSED:
            raise InputError(describe(error)) from None
        raise RunError(describe(error)) from None


def describe(error: BaseException) -> str:
    """Say why a call to the server failed, as "the Prefect server at … does not answer"."""
    server = f"the Prefect server at {server_url()}"
    if isinstance(error, httpx.HTTPStatusError):
        status = error.response.status_code
        if status in _LOGIN_REFUSED:
            return (
                f"{server} refuses the login; set PREFECT_API_AUTH_STRING to its name:password "
                f"or, for Prefect Cloud, PREFECT_API_KEY"
            )
        hint = " (is that its API? The URL should end in /api)" if status in _NO_API_THERE else ""
        return f"{server} answers {status} {error.response.reason_phrase}{hint}"
    if isinstance(error, httpx.TimeoutException):
        return f"{server} does not answer within {patience():g} s"
    if isinstance(error, httpx.HTTPError):
        return f"{server} does not answer ({str(error) or type(error).__name__})"
    if isinstance(error.__cause__, httpx.HTTPError):
        return describe(error.__cause__)
    return f"a call to {server} failed with {type(error).__name__}: {error}"
