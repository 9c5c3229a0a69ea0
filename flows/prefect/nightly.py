"""The flow of the nightly deployment: a job, run for the date that it was scheduled."""

import datetime
from zoneinfo import ZoneInfo

from pandas.tseries.offsets import BDay
from prefect import flow
from prefect.runtime import flow_run
from prefect.states import State

from flows.console import Console
from flows.prefect.recorded import run_in_flow
from flows.run.overnight import Run
from scenarios.job.request import make_request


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
    day = as_of or business_date(flow_run.scheduled_start_time, timezone, previous_day)
    request = make_request(job, as_of=day, out=out, device=device)
    with Run(
        request, Console(), workers=workers, scheduler=scheduler, strict=False, overwrite=overwrite
    ) as run:
        return run_in_flow(run).state
