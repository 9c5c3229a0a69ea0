"""The run as a Prefect flow. Its tasks are the stages; blocks are plain Dask futures, at a fiftieth of the cost."""

import logging
import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple, TypeVar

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
from flows.run.result import BREACH, MISSING_TRADES, RunResult
from scenarios.errors import RunError

Result = TypeVar("Result")
_SECONDS_TO_STORE_EVENTS = 8
_POLL_SECONDS = 0.1
_STATE_NAMES = {0: "Completed", MISSING_TRADES: "CompletedWithMissingTrades", BREACH: "CompletedWithBreaches"}


class FlowOutcome(NamedTuple):
    result: RunResult
    state: State  # for the flow to return


def run_in_flow(run: Run, stages: list[str] | None = None) -> FlowOutcome:
    """Run the stages as tasks of the current flow run, and keep the headline as an artifact.

    Each stage's name is added to `stages` as it starts.
    """

    def log(text: str, warning: bool) -> None:
        with suppress(MissingContextError):
            get_run_logger().log(logging.WARNING if warning else logging.INFO, "%s", text)

    def as_task(stage: Callable[[], Result]) -> Result:
        if stages is not None:
            stages.append(stage.__name__)
        make_task = task(
            name=stage.__name__, description=stage.__doc__, cache_policy=NO_CACHE, persist_result=False
        )
        stage_task = make_task(lambda: stage())
        return stage_task()

    run.console.listeners.append(log)
    result = overnight(run, as_task)
    create_markdown_artifact(
        headline.markdown(result.summary), key="nightcube-headline", description="Headline risk"
    )
    message = headline.trade_counts(result.summary)
    if limits := result.summary.get("limits"):
        message += f". Limits: {headline.limit_counts(limits)}"
    return FlowOutcome(result, Completed(name=_STATE_NAMES[result.exit_code], message=message))


def record(run: Run, recording: Recording) -> RunResult:
    """Do a run as a new flow run, recorded on the embedded server or the user's own."""
    # Filled in as the flow runs, so that they are known even if it fails.
    results: list[RunResult] = []
    stages: list[str] = []
    flow_run_ids: list[Any] = []

    @flow(name="nightcube-stress" if run.request.stress_only else "nightcube-overnight", persist_result=False)
    def recorded(job: str, as_of: str, out: str) -> State:
        flow_run_ids.append(flow_run.id)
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
            stack.callback(_let_events_be_stored, flow_run_ids, stages)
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
    """Raise RunError unless the configured Prefect server answers."""
    with get_client(sync_client=True) as client:
        if client.api_healthcheck() is not None:
            url = httpx.URL(get_current_settings().api.url or "").copy_with(userinfo=b"")
            raise RunError(
                f"the Prefect server at {url} does not answer; start it, unset PREFECT_API_URL, or pass --no-prefect"
            )


def _let_events_be_stored(flow_run_ids: list[Any], stages: list[str]) -> None:
    """Wait until the server has stored the end of every stage. Task runs reach it as events, a moment late."""
    with suppress(httpx.HTTPError), get_client(sync_client=True) as client:
        EventsWorker.drain_all(timeout=_SECONDS_TO_STORE_EVENTS)
        APILogWorker.drain_all(timeout=_SECONDS_TO_STORE_EVENTS)
        deadline = time.monotonic() + _SECONDS_TO_STORE_EVENTS
        while flow_run_ids and time.monotonic() < deadline:
            this_flow_run = FlowRunFilter(id=FlowRunFilterId(any_=flow_run_ids))
            stored = client.read_task_runs(flow_run_filter=this_flow_run)
            ended = [task_run for task_run in stored if task_run.state and task_run.state.is_final()]
            if len(ended) >= len(stages):
                return
            time.sleep(_POLL_SECONDS)


@contextmanager
def _without_console_log() -> Iterator[None]:
    """Stop Prefect printing each state, and a traceback for a mistake in a file. Its own record keeps both."""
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
    """Add 127.0.0.1 to no_proxy, so that calls to the embedded server go to no proxy."""
    before = os.environ.get("no_proxy")
    exempt = before or os.environ.get("NO_PROXY")
    os.environ["no_proxy"] = f"{exempt},127.0.0.1" if exempt else "127.0.0.1"
    try:
        yield
    finally:
        if before is None:
            del os.environ["no_proxy"]
        else:
            os.environ["no_proxy"] = before
