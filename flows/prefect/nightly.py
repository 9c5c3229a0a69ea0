"""The flow of the nightly deployment: a job, run for the date on which it was scheduled."""

import datetime
import functools
import multiprocessing
import os
import signal
import threading
import traceback
from zoneinfo import ZoneInfo

from pandas.tseries.offsets import BDay
from prefect import flow, get_client, runtime
from prefect.exceptions import Abort
from prefect.states import AwaitingRetry, Failed, State

from flows.console import Console
from flows.prefect.stages import current_flow_run, quiet_console, record_result, run_stages
from flows.run.overnight import Run
from scenarios.errors import InputError, RunError
from scenarios.job.request import make_request

_LONGEST_HOLD_SECONDS = 600  # for which later nights wait for an earlier one's retry


def business_date(scheduled: datetime.datetime, timezone: str, previous_day: bool) -> datetime.date:
    """The as_of date of a scheduled run: its date in the time zone, or the weekday before that."""
    day = scheduled.astimezone(ZoneInfo(timezone)).date()
    return (day - BDay()).date() if previous_day else day


@flow(name="nightcube-nightly", persist_result=False)
def nightly(
    job: str,
    timezone: str = "UTC",
    previous_day: bool = False,
    as_of: datetime.date | None = None,
    out: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    device: str = "auto",
    overwrite: bool = False,
) -> State:
    """Run a job as of the scheduled date. A late start or a retry keeps that date, and resumes its cube."""
    _stop_with_runner()
    console = Console()
    try:
        day = as_of or business_date(runtime.flow_run.scheduled_start_time, timezone, previous_day)
        request = make_request(job, as_of=day, out=out, device=device)
        run = Run(request, console, workers=workers, scheduler=scheduler, strict=False, overwrite=overwrite)
        with run, quiet_console():
            result = run_stages(run)
    except Exception as error:
        return _fail_or_retry(error, console)
    return record_result(result, console)


def _fail_or_retry(error: Exception, console: Console) -> State:
    """End an attempt that has failed.

    Prefect retries a Failed flow run in its own process, so later nights wait. That suits a lost cluster or
    store, which would fail them too. Bad input is one night's, so that night goes back in the queue.
    """
    cause = str(error)
    if not isinstance(error, InputError | RunError):
        traceback.print_exception(error)
        cause = f"{type(error).__name__}: {error}"
    flow_run = current_flow_run()
    retries_left = (flow_run.empirical_policy.retries or 0) + 1 - flow_run.run_count
    if retries_left <= 0:
        return Failed(message=cause)

    delay = flow_run.empirical_policy.retry_delay or 0
    message = f"{cause}. Retries left: {retries_left}; the next is in {delay} s"
    with get_client(sync_client=True) as client:
        if isinstance(error, InputError) or delay > _LONGEST_HOLD_SECONDS:
            retry_at = datetime.datetime.now(datetime.UTC) + datetime.timedelta(seconds=delay)
            client.set_flow_run_state(flow_run.id, AwaitingRetry(scheduled_time=retry_at, message=message))
            raise Abort(message)  # which leaves that state alone, and ends the process
        # Without a process on record, cancelling the night while it waits would not stop its retry.
        client.update_flow_run(flow_run.id, infrastructure_pid=str(os.getpid()))
    console.warn(message)
    return Failed(message=message)


@functools.cache
def _stop_with_runner() -> None:
    """Stop this process if `nightcube nightly` is killed, so that its next start finds the cube free."""
    runner = multiprocessing.parent_process()
    if runner is None:
        return

    def watch() -> None:
        runner.join()
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()
