"""The run as a Prefect flow. Its tasks are the stages; blocks are plain Dask futures, at a fiftieth of the cost."""

import logging
import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeVar

import httpx
from prefect import flow, get_client, get_run_logger, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId
from prefect.events.worker import EventsWorker
from prefect.exceptions import Abort, MissingContextError, TerminationSignal
from prefect.logging.handlers import APILogWorker
from prefect.runtime import flow_run
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings
from prefect.states import Completed, State

from flows import headline
from flows.prefect.server import Recording
from flows.run.overnight import Run, overnight
from flows.run.result import RunResult
from scenarios.errors import RunError

Result = TypeVar("Result")
_SECONDS_TO_STORE_EVENTS = 8


def run_in_flow(run: Run, stages: list[str] | None = None) -> tuple[RunResult, State]:
    """Inside a flow run: the stages as tasks, the headline as an artifact, and the state to end in."""

    def log(text: str, warning: bool) -> None:
        with suppress(MissingContextError):
            get_run_logger().log(logging.WARNING if warning else logging.INFO, "%s", text)

    def as_task(stage: Callable[[], Result]) -> Result:
        if stages is not None:
            stages.append(stage.__name__)
        described = task(
            name=stage.__name__, description=stage.__doc__, cache_policy=NO_CACHE, persist_result=False
        )
        return described(lambda: stage())()

    run.console.listeners.append(log)
    result = overnight(run, as_task)
    create_markdown_artifact(
        headline.markdown(result.summary), key="nightcube-headline", description="Headline risk"
    )
    name = "CompletedWithMissingTrades" if result.exit_code else "Completed"
    return result, Completed(name=name, message=headline.trade_counts(result.summary))


def record(run: Run, recording: Recording) -> RunResult:
    results: list[RunResult] = []
    stages: list[str] = []
    identifiers: list[Any] = []

    @flow(name="nightcube-stress" if run.request.stress_only else "nightcube-overnight", persist_result=False)
    def recorded(job: str, as_of: str, out: str) -> State:
        identifiers.append(flow_run.id)
        result, state = run_in_flow(run, stages)
        results.append(result)
        return state

    with ExitStack() as stack:
        stack.enter_context(_without_console_log())
        if recording.embedded:
            if why := recording.embedded.wait():
                raise RunError(
                    f"the embedded Prefect server did not start: {why}. --no-prefect runs without it"
                )
            stack.enter_context(_loopback_without_proxy())
            stack.enter_context(temporary_settings({PREFECT_API_URL: recording.embedded.url}))
            stack.callback(_let_events_be_stored, identifiers, stages)
        else:
            require_server()
        try:
            recorded(str(run.request.path), run.request.as_of.isoformat(), str(run.out))
        except (TerminationSignal, Abort):
            raise KeyboardInterrupt from None
        except httpx.HTTPError as error:
            raise RunError(f"lost the Prefect server: {error}") from None
    return results[0]


def require_server() -> None:
    with get_client(sync_client=True) as client:
        if client.api_healthcheck() is not None:
            url = httpx.URL(get_current_settings().api.url or "").copy_with(userinfo=b"")
            raise RunError(
                f"the Prefect server at {url} does not answer; start it, unset PREFECT_API_URL, or pass --no-prefect"
            )


def _let_events_be_stored(identifiers: list[Any], stages: list[str]) -> None:
    """Task runs reach the database as events, a moment after they happen."""
    with suppress(httpx.HTTPError), get_client(sync_client=True) as client:
        EventsWorker.drain_all(timeout=_SECONDS_TO_STORE_EVENTS)
        APILogWorker.drain_all(timeout=_SECONDS_TO_STORE_EVENTS)
        deadline = time.monotonic() + _SECONDS_TO_STORE_EVENTS
        while identifiers and time.monotonic() < deadline:
            stored = client.read_task_runs(
                flow_run_filter=FlowRunFilter(id=FlowRunFilterId(any_=identifiers))
            )
            if sum(bool(run.state and run.state.is_final()) for run in stored) >= len(stages):
                return
            time.sleep(0.1)


@contextmanager
def _without_console_log() -> Iterator[None]:
    """Prefect would print each state, and a traceback for a mistake in a file. Its own record keeps both."""
    handlers = {
        handler: handler.level for handler in logging.getLogger().handlers if handler.name == "console"
    }
    for handler in handlers:
        handler.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for handler, level in handlers.items():
            handler.setLevel(level)


@contextmanager
def _loopback_without_proxy() -> Iterator[None]:
    before = os.environ.get("no_proxy")
    os.environ["no_proxy"] = ",".join(filter(None, [before or os.environ.get("NO_PROXY"), "127.0.0.1"]))
    try:
        yield
    finally:
        os.environ.pop("no_proxy")
        os.environ.update({} if before is None else {"no_proxy": before})
