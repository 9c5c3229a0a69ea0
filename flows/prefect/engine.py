"""Prefect's engine, run so that losing the server costs only the record: no prices, and no long wait."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import Any
from uuid import UUID

import httpx
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import TaskRunFilter, TaskRunFilterId
from prefect.context import SyncClientContext
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker

from flows.console import Console
from flows.prefect.client import connect, describe, impatient, patience, server_url, short_timeouts

_POLL_SECONDS = 0.1


class Record:
    """What Prefect should come to hold of one flow run."""

    def __init__(self, console: Console) -> None:
        self.console = console
        self.task_run_ids: list[UUID] = []
        self.is_given_up = False
        self._warned = False

    def warn_of_gap(self, why: str) -> None:
        """Warn, once, that something was not recorded."""
        if not self._warned:
            self._warned = True
            self.console.warn(
                f"Prefect's record of this run is incomplete: {why}. The cube does not depend on it"
            )

    def give_up(self, why: str) -> None:
        """Warn likewise, and wait no more for the rest to be stored."""
        self.is_given_up = True
        self.warn_of_gap(why)


current_record: ContextVar[Record] = ContextVar("current_record")


def run_engine(start_flow: Callable[[], object], console: Console) -> None:
    """Call a flow, and wait a short while for its record to be stored. A fault of Prefect's is only warned of.

    `start_flow` must return the flow's state and not raise the flow's own error, which would be taken for one.
    """
    record = Record(console)
    token = current_record.set(record)
    try:
        with short_timeouts(), _without_console_log():
            _run_and_store(start_flow, record)
    except Exception as error:  # in connecting
        record.give_up(describe(error))
    finally:
        current_record.reset(token)


def _run_and_store(start_flow: Callable[[], object], record: Record) -> None:
    with SyncClientContext(httpx_settings=impatient(record.console.say)) as context:
        try:
            with _watching_server(record):
                start_flow()
        except Exception as error:
            record.give_up(describe(error))
        finally:  # an interruption is recorded too
            with _closing_queues() as are_empty:
                _wait_until_stored(context.client, record, are_empty)


@contextmanager
def _watching_server(record: Record) -> Iterator[None]:
    """Warn if the server goes away during the block. Prefect drops the logs that it cannot send, in silence."""
    ended = threading.Event()

    def watch() -> None:
        while not ended.wait(patience() / 2):
            with connect() as client:
                fault = client.api_healthcheck()
            if fault and not ended.is_set():
                record.warn_of_gap(describe(fault))
                return

    threading.Thread(target=copy_context().run, args=(watch,), daemon=True).start()
    try:
        yield
    finally:
        ended.set()


@contextmanager
def _closing_queues() -> Iterator[Callable[[], bool]]:
    """Close the queues from which Prefect sends logs and events, and after the block drop what is left in them.

    Prefect would wait for them at exit with no limit, and has no public way to drop one.
    Yields a function that says whether all has been sent.
    """
    queues: list[Any] = [EventsWorker.instance(), APILogWorker.instance()]
    senders = [(queue._task, queue._done_event) for queue in queues if queue._task]
    try:
        for queue in queues:
            queue._stop()
        yield lambda: all(done.is_set() for _, done in senders)
    finally:
        for task, done in senders:
            task.get_loop().call_soon_threadsafe(task.cancel)
            task.get_loop().call_soon_threadsafe(done.set)


def _wait_until_stored(client: SyncPrefectClient, record: Record, are_empty: Callable[[], bool]) -> None:
    """Wait until the server has the logs and the end of every stage, which it stores a moment late."""
    deadline = time.monotonic() + patience()
    try:
        while not record.is_given_up:
            if are_empty() and _has_every_stage(client, record):
                return
            if time.monotonic() >= deadline:
                record.give_up(f"the Prefect server at {server_url()} has not stored every stage and log")
            time.sleep(_POLL_SECONDS)
    except httpx.HTTPError as error:
        record.give_up(describe(error))


def _has_every_stage(client: SyncPrefectClient, record: Record) -> bool:
    if not record.task_run_ids:
        return True
    stored = client.read_task_runs(
        task_run_filter=TaskRunFilter(id=TaskRunFilterId(any_=record.task_run_ids))
    )
    ended = [task_run for task_run in stored if task_run.state and task_run.state.is_final()]
    return len(ended) == len(record.task_run_ids)


@contextmanager
def _without_console_log() -> Iterator[None]:
    """Stop Prefect printing each state, and a traceback for a mistake in a file. Its own record keeps both."""
    loggers = [logging.getLogger(), logging.getLogger("prefect._internal")]
    levels = {
        handler: handler.level
        for logger in loggers
        for handler in logger.handlers
        if handler.name in ("console", "debug")
    }
    for handler in levels:
        handler.setLevel(logging.CRITICAL + 1)
    reported_faults = logging.raiseExceptions
    logging.raiseExceptions = False  # or it prints a line for each batch of logs that it could not send
    try:
        yield
    finally:
        logging.raiseExceptions = reported_faults
        for handler, level in levels.items():
            handler.setLevel(level)
