"""The nightly deployment, as the command's flags describe it."""

import datetime
from pathlib import Path
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import InvalidNameError
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from flows.console import Console
from flows.prefect.nightly import nightly
from scenarios.cube.stores.locate import locate
from scenarios.errors import InputError
from scenarios.job.request import make_request


def make_deployment(
    job: Path, *, name: str, cron: str, timezone: str, out: str | None, **parameters: object
) -> RunnerDeployment:
    """Check the flags, and describe the deployment. The server is not told of it yet."""
    try:
        ZoneInfo(timezone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"--timezone is {timezone!r}, which is no time zone such as Europe/London") from None
    try:
        schedule = Cron(cron, timezone=timezone)
    except ValueError:
        raise InputError(f"--cron is {cron!r}, which is no schedule such as '0 22 * * 1-5'") from None
    _check_dated(job, out)
    if out and "://" not in out:
        out = str(Path(out).expanduser().absolute())
    try:
        deployment = nightly.to_deployment(
            name=name,
            schedule=schedule,
            paused=False,
            parameters={"job": str(job.resolve()), "timezone": timezone, "out": out} | parameters,
            # This also removes a limit that it had. A server that restarts never frees a slot that was in use.
            concurrency_limit=None,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
    except InvalidNameError as error:
        raise InputError(f"Prefect refuses the deployment's name; pass another --name. {error}") from None
    assert isinstance(deployment, RunnerDeployment)
    return deployment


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
