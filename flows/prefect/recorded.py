"""`nightcube run` as a Prefect flow.

A flow that is simply called raises an error if the server is lost, although its cube is complete. So the
result is kept apart from the flow run, and a fault of Prefect's is only warned of.
"""

import os
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from prefect import flow, get_client
from prefect.client.schemas.filters import FlowFilter, FlowFilterId, FlowRunFilter
from prefect.events.worker import EventsWorker
from prefect.exceptions import Abort, TerminationSignal
from prefect.logging.handlers import APILogWorker
from prefect.settings import PREFECT_API_URL, temporary_settings
from prefect.states import Crashed, State

from flows.console import Console
from flows.prefect import stages
from flows.prefect.connection import describe, require_server, server_url, short_timeouts, timeout_seconds
from flows.prefect.embedded_server import EmbeddedServer, has_own_server
from flows.run.overnight import Run, overnight
from flows.run.result import RunResult
from scenarios.errors import RunError


def run_and_record(run: Run, embedded: EmbeddedServer) -> RunResult:
    """Do a run as a new flow run, on the user's own server or, if there is none, on the embedded one."""
    outcome: Future[RunResult] = Future()
    name = "nightcube-stress" if run.request.stress_only else "nightcube-overnight"

    @flow(name=name, persist_result=False, retries=0)
    def recorded(job: str, as_of: str, out: str) -> State:
        try:
            outcome.set_result(stages.run_stages(run))
        except BaseException as error:
            outcome.set_exception(error)
            raise
        return stages.record_result(outcome.result(), run.console)

    parameters = {"job": str(run.request.path), "as_of": run.request.as_of.isoformat(), "out": str(run.out)}
    if has_own_server():
        embedded.stop()
        server = _using_own_server()
    else:
        server = _using_embedded(embedded)
    with short_timeouts(), server, stages.quiet_console():
        try:
            state = recorded(**parameters, return_state=True)
            if state.is_completed():
                _crash_killed_runs(state)
        except stages.ServerLost:
            pass  # it has been warned of
        except (KeyboardInterrupt, TerminationSignal, Abort):
            _send_the_rest(run.console)
            raise KeyboardInterrupt from None
        except Exception as error:
            stages.warn_of_incomplete_record(run.console, describe(error))
        else:
            _send_the_rest(run.console)
    if not outcome.done():  # the server was lost before the flow began
        return overnight(run)
    return outcome.result()


@contextmanager
def _using_own_server() -> Iterator[None]:
    try:
        require_server()
    except RunError as error:
        raise RunError(f"{error}; start it, unset PREFECT_API_URL, or pass --no-prefect") from None
    yield


@contextmanager
def _using_embedded(server: EmbeddedServer) -> Iterator[None]:
    try:
        url = server.wait_for_url()
    except ChildProcessError as error:
        raise RunError(
            f"the embedded Prefect server did not start: {error}. --no-prefect runs without it"
        ) from None
    with _loopback_without_proxy(), temporary_settings({PREFECT_API_URL: url}):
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


def _send_the_rest(console: Console) -> None:
    """Wait a short while for the logs and events that Prefect has yet to send."""
    queues: list[Any] = [EventsWorker, APILogWorker]
    with ThreadPoolExecutor() as threads:  # under a notebook's event loop, drain_all would not wait
        drains = [threads.submit(queue.drain_all, timeout_seconds()) for queue in queues]
    if any(drain.result().not_done for drain in drains):
        why = f"the Prefect server at {server_url()} has not taken every stage and log"
        stages.warn_of_incomplete_record(console, why)


def _crash_killed_runs(final_state: State) -> None:
    """End the flow runs that a killed `nightcube run` left running on the cube that this one has finished."""
    assert final_state.state_details.flow_run_id
    with get_client(sync_client=True) as client:
        finished = client.read_flow_run(final_state.state_details.flow_run_id)
        running = client.read_flow_runs(
            flow_filter=FlowFilter(id=FlowFilterId(any_=[finished.flow_id])),
            flow_run_filter=FlowRunFilter.model_validate({"state": {"type": {"any_": ["RUNNING"]}}}),
        )
        for other in running:
            if other.parameters == finished.parameters:
                stages.crash_unfinished_stages(client, other.id)
                message = f"Its end was not recorded. The flow run {finished.name} finished the cube"
                client.set_flow_run_state(other.id, Crashed(message=message))
