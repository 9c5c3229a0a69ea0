"""The run as a Prefect flow. Its tasks are the stages; blocks are plain Dask futures, at a fiftieth of the cost."""

import logging
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from typing import NamedTuple, TypeVar

import httpx
from prefect import flow, get_run_logger, runtime, task
from prefect.cache_policies import NO_CACHE
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import ArtifactCreate
from prefect.client.schemas.filters import FlowFilter, FlowFilterId
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.context import FlowRunContext
from prefect.exceptions import Abort, MissingContextError, ObjectNotFound, TerminationSignal
from prefect.settings import PREFECT_API_URL, temporary_settings
from prefect.states import Completed, Crashed, State

from flows import headline
from flows.prefect.client import describe, require_server
from flows.prefect.engine import Record, current_record, run_engine
from flows.prefect.server import Recording
from flows.prefect.states import end_stages, in_state
from flows.run.overnight import Run, overnight
from flows.run.result import BREACH, MISSING_TRADES, RunResult
from scenarios.errors import RunError

Result = TypeVar("Result")
_STATE_NAMES = {0: "Completed", MISSING_TRADES: "CompletedWithMissingTrades", BREACH: "CompletedWithBreaches"}


class FlowOutcome(NamedTuple):
    result: RunResult
    state: State  # for the flow to return


def run_in_flow(run: Run) -> FlowOutcome:
    """Run the stages as tasks of the current flow run, and keep the headline as an artifact.

    No stage waits for the server: Prefect sends logs and task states in the background.
    """
    record = current_record.get(Record(run.console))

    def log(text: str, warning: bool) -> None:
        with suppress(MissingContextError):
            get_run_logger().log(logging.WARNING if warning else logging.INFO, "%s", text)

    def as_task(stage: Callable[[], Result]) -> Result:
        @task(name=stage.__name__, description=stage.__doc__, cache_policy=NO_CACHE, persist_result=False)
        def stage_task() -> Result:
            record.task_run_ids.append(runtime.task_run.id)
            return stage()

        return stage_task()

    run.console.listeners.append(log)
    try:
        result = overnight(run, as_task)
    finally:
        run.console.listeners.remove(log)
    context = FlowRunContext.get()
    assert context and context.flow_run and isinstance(context.client, SyncPrefectClient)
    try:
        _keep_headline(context.client, context.flow_run, result)
        _end_earlier_attempts(context.client, context.flow_run)
    except (httpx.HTTPError, ObjectNotFound) as error:
        record.give_up(describe(error))
    message = headline.trade_counts(result.summary)
    if incomplete := result.summary.get("incomplete_count"):
        message += f"; the cube {headline.lacks(0, incomplete)}"
    if limits := result.summary.get("limits"):
        message += f". Limits: {headline.limit_counts(limits)}"
    return FlowOutcome(result, Completed(name=_STATE_NAMES[result.exit_code], message=message))


def _keep_headline(client: SyncPrefectClient, flow_run: FlowRun, result: RunResult) -> None:
    """Store the artifact through the flow's own client. Prefect's helper would make one that waits for minutes."""
    artifact = ArtifactCreate(
        key="nightcube-headline",
        type="markdown",
        description="Headline risk",
        data=headline.markdown(result.summary),
        flow_run_id=flow_run.id,
    )
    client.create_artifact(artifact)


def _end_earlier_attempts(client: SyncPrefectClient, flow_run: FlowRun) -> None:
    """End the flow runs that a killed `nightcube run` left running on this cube, whose lock is now ours."""
    if flow_run.deployment_id:  # a night keeps one flow run through all its attempts
        return
    same_flow = FlowFilter(id=FlowFilterId(any_=[flow_run.flow_id]))
    for other in client.read_flow_runs(flow_filter=same_flow, flow_run_filter=in_state(StateType.RUNNING)):
        if other.id != flow_run.id and other.parameters == flow_run.parameters:
            end_stages(client, other.id)
            message = f"Its end was not recorded. The flow run {flow_run.name} finished the cube"
            client.set_flow_run_state(other.id, Crashed(message=message))


def record(run: Run, recording: Recording) -> RunResult:
    """Do a run as a new flow run, recorded on the embedded server or the user's own."""
    outcome: Future[RunResult] = Future()  # kept here, because the engine may fail before it hands it back
    name = "nightcube-stress" if run.request.stress_only else "nightcube-overnight"

    @flow(name=name, persist_result=False, retries=0)
    def recorded(job: str, as_of: str, out: str) -> State:
        try:
            result, state = run_in_flow(run)
        except BaseException as error:
            outcome.set_exception(error)
            raise
        outcome.set_result(result)
        return state

    def start_flow() -> State:
        return recorded(str(run.request.path), run.request.as_of.isoformat(), str(run.out), return_state=True)

    try:
        with _using_server(recording, run):
            run_engine(start_flow, run.console)
        if not outcome.done():  # the server was lost before the flow began
            return overnight(run)
        return outcome.result()
    except (TerminationSignal, Abort):
        raise KeyboardInterrupt from None


@contextmanager
def _using_server(recording: Recording, run: Run) -> Iterator[None]:
    """Point Prefect at the server for the block, once that is known to work."""
    with ExitStack() as stack:
        if recording.embedded:
            if why := recording.embedded.wait(run.console.say):
                raise RunError(
                    f"the embedded Prefect server did not start: {why}. --no-prefect runs without it"
                )
            stack.enter_context(_loopback_without_proxy())
            stack.enter_context(temporary_settings({PREFECT_API_URL: recording.embedded.url}))
        else:
            try:
                require_server()
            except RunError as error:
                raise RunError(f"{error}; start it, unset PREFECT_API_URL, or pass --no-prefect") from None
        yield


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
