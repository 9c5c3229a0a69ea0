"""The nightly Prefect deployment: a job that runs on a schedule, for the date that it was scheduled."""

import datetime
from pathlib import Path
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pandas.tseries.offsets import BDay
from prefect import flow
from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
from prefect.runtime import flow_run
from prefect.schedules import Cron
from prefect.settings import get_current_settings
from prefect.states import State
from prefect.types.entrypoint import EntrypointType

from flows.console import Console
from flows.prefect.recorded import require_server, run_in_flow
from flows.run.overnight import Run
from scenarios.cube.stores.locate import locate
from scenarios.errors import InputError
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


def serve(
    job: Path,
    *,
    name: str,
    cron: str,
    timezone: str,
    retries: int,
    retry_delay: float,
    out: str | None,
    **parameters: object,
) -> None:
    """Create or update the deployment, then start its runs until stopped."""
    try:
        ZoneInfo(timezone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"--timezone is {timezone!r}, which is no time zone such as Europe/London") from None
    try:
        schedule = Cron(cron, timezone=timezone)
    except ValueError:
        raise InputError(f"--cron is {cron!r}, which is no schedule such as '0 22 * * 1-5'") from None
    if retries < 0 or retry_delay < 0:
        raise InputError("--retries and --retry-delay cannot be negative")
    _check_dated(job, out)
    if not get_current_settings().api.url:
        raise InputError(
            "a schedule needs a Prefect server that stays up: run `prefect server start`, and set PREFECT_API_URL"
        )
    require_server()
    if out and "://" not in out:
        out = str(Path(out).expanduser().absolute())
    nightly.with_options(retries=retries, retry_delay_seconds=retry_delay).serve(
        name=name,
        schedule=schedule,
        parameters={"job": str(job.resolve()), "timezone": timezone, "out": out} | parameters,
        limit=1,
        global_limit=ConcurrencyLimitConfig(limit=1, collision_strategy=ConcurrencyLimitStrategy.ENQUEUE),
        pause_on_shutdown=False,  # a night that nothing served then shows as late, and is caught up
        entrypoint_type=EntrypointType.MODULE_PATH,
    )


def _check_dated(job: Path, out: str | None) -> None:
    """Refuse a job that would write the same cube every night, and warn if it would read the same files."""
    today = datetime.date.today()
    tonight = make_request(job, as_of=today, out=out)
    tomorrow = make_request(job, as_of=today + datetime.timedelta(days=1), out=out)
    if locate(tonight.out).url == locate(tomorrow.out).url:
        raise InputError(
            f'each night needs a cube of its own: in {job.name} set out = "cubes/{{as_of}}.zarr", or pass --out'
        )
    for name, path in (("book", tonight.job.book), ("market", tonight.job.market)):
        if path and tonight.dated(path) == tomorrow.dated(path):
            Console().warn(
                f"{name} has no {{as_of}} in its path, so a file that was not renewed goes unnoticed"
            )
