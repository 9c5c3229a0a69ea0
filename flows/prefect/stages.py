"""A run's stages as Prefect tasks, and what Prefect keeps of its result. `run` and `nightly` share these.

The blocks within a stage are plain Dask futures, which cost a fiftieth of a Prefect task.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar
from uuid import UUID

import httpx
from prefect import get_run_logger, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId
from prefect.client.schemas.objects import FlowRun
from prefect.context import FlowRunContext
from prefect.exceptions import Abort, MissingContextError, ObjectNotFound
from prefect.states import Completed, Crashed, State

from flows import headline
from flows.console import Console
from flows.prefect.connection import describe
from flows.run.overnight import Run, overnight
from flows.run.result import BREACH, MISSING_TRADES, RunResult

Result = TypeVar("Result")
_STATE_NAMES = {0: "Completed", MISSING_TRADES: "CompletedWithMissingTrades", BREACH: "CompletedWithBreaches"}


class ServerLost(Abort):
    """Ends a flow with no further call to the server. After any other error, the engine would wait on four more."""


@contextmanager
def quiet_console() -> Iterator[None]:
    """Stop Prefect printing each line again, and a traceback for a mistake in a file. Its record keeps both."""
    log = logging.getLogger("prefect")
    nowhere = logging.NullHandler()
    log.addHandler(nowhere)
    was_propagating, log.propagate = log.propagate, False
    was_raising, logging.raiseExceptions = logging.raiseExceptions, False  # or it prints each failure to send
    try:
        yield
    finally:
        logging.raiseExceptions = was_raising
        log.propagate = was_propagating
        log.removeHandler(nowhere)


def current_flow_run() -> FlowRun:
    context = FlowRunContext.get()
    assert context and context.flow_run
    return context.flow_run


def run_stages(run: Run) -> RunResult:
    """Run the stages as tasks of the current flow run, and copy the console's lines to its log.

    No stage waits for the server, since Prefect sends logs and the states of tasks in the background.
    """
    run.console.listeners.append(_log)
    try:
        return overnight(run, _as_task)
    finally:
        run.console.listeners.remove(_log)


def _as_task(stage: Callable[[], Result]) -> Result:
    @task(name=stage.__name__, description=stage.__doc__, cache_policy=NO_CACHE, persist_result=False)
    def stage_task() -> Result:
        return stage()

    return stage_task()


def _log(text: str, is_warning: bool) -> None:
    with suppress(MissingContextError):  # a line from another thread
        get_run_logger().log(logging.WARNING if is_warning else logging.INFO, "%s", text)


def record_result(result: RunResult, console: Console) -> State:
    """Keep the headline as an artifact, and return the state that the flow run should end in."""
    try:
        create_markdown_artifact(
            headline.markdown(result.summary), key="nightcube-headline", description="Headline risk"
        )
    except (httpx.HTTPError, ObjectNotFound) as error:
        warn_of_incomplete_record(console, describe(error))
        if isinstance(error, httpx.TransportError):
            raise ServerLost from None
    message = headline.trade_counts(result.summary)
    if incomplete := result.summary.get("incomplete_count"):
        message += f"; the cube {headline.lacks(0, incomplete)}"
    if limits := result.summary.get("limits"):
        message += f". Limits: {headline.limit_counts(limits)}"
    return Completed(name=_STATE_NAMES[result.exit_code], message=message)


def warn_of_incomplete_record(console: Console, why: str) -> None:
    console.warn(f"Prefect's record of this run is incomplete: {why}. The cube does not depend on it")


def crash_unfinished_stages(client: SyncPrefectClient, flow_run_id: UUID) -> None:
    """Mark as crashed the task runs that a flow run's process did not live to end."""
    of_this_flow_run = FlowRunFilter(id=FlowRunFilterId(any_=[flow_run_id]))
    for task_run in client.read_task_runs(flow_run_filter=of_this_flow_run):
        if task_run.state and not task_run.state.is_final():
            client.set_task_run_state(task_run.id, Crashed(message="Its end was not recorded"), force=True)
