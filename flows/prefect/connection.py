"""How long to wait for a Prefect server, and plain words for why a call to it failed."""

from contextlib import AbstractContextManager
from http import HTTPStatus

import httpx
from prefect import get_client
from prefect.settings import (
    PREFECT_API_REQUEST_TIMEOUT,
    PREFECT_CLIENT_MAX_RETRIES,
    get_current_settings,
    temporary_settings,
)

from scenarios.errors import InputError, RunError

_LOGIN_REFUSED = (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN)
_NO_API_THERE = (HTTPStatus.NOT_FOUND, HTTPStatus.METHOD_NOT_ALLOWED)


def short_timeouts() -> AbstractContextManager[object]:
    """Shorten Prefect's waits, unless the user has set them. By its defaults, a call can take seven minutes."""
    return temporary_settings(set_defaults={PREFECT_API_REQUEST_TIMEOUT: 20, PREFECT_CLIENT_MAX_RETRIES: 2})


def timeout_seconds() -> float:
    """How long one request waits for its answer."""
    return get_current_settings().api.request_timeout


def server_url() -> str:
    """The server's URL, without any login that it holds."""
    return str(httpx.URL(get_current_settings().api.url or "").copy_with(userinfo=b""))


def require_server() -> None:
    """Raise InputError if the configured server refuses the login, and RunError if it does not answer."""
    try:
        with temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}), get_client(sync_client=True) as client:
            client.read_flows(limit=1)  # not /health, which needs no login
    except (httpx.InvalidURL, httpx.UnsupportedProtocol):
        raise InputError("PREFECT_API_URL is no URL such as http://127.0.0.1:4200/api") from None
    except httpx.HTTPError as error:
        if _is_refused_login(error):
            raise InputError(describe(error)) from None
        raise RunError(describe(error)) from None


def describe(error: BaseException) -> str:
    """Say why a call to the server failed, as "the Prefect server at … does not answer"."""
    server = f"the Prefect server at {server_url()}"
    if _is_refused_login(error):
        return (
            f"{server} refuses the login; set PREFECT_API_AUTH_STRING to its name:password "
            f"or, for Prefect Cloud, PREFECT_API_KEY"
        )
    if isinstance(error, httpx.HTTPStatusError):
        status = error.response.status_code
        hint = " (is that its API? The URL should end in /api)" if status in _NO_API_THERE else ""
        return f"{server} answers {status} {error.response.reason_phrase}{hint}"
    if isinstance(error, httpx.TimeoutException):
        return f"{server} does not answer within {timeout_seconds():g} s"
    if isinstance(error, httpx.HTTPError):
        return f"{server} does not answer ({str(error) or type(error).__name__})"
    if isinstance(error, BaseExceptionGroup):
        return describe(error.exceptions[0])
    if isinstance(error.__cause__, httpx.HTTPError):
        return describe(error.__cause__)
    return f"a call to {server} failed with {type(error).__name__}: {error}"


def _is_refused_login(error: BaseException) -> bool:
    return isinstance(error, httpx.HTTPStatusError) and error.response.status_code in _LOGIN_REFUSED
