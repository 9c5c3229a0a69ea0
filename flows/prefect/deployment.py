"""The nightly deployment, as the command's flags describe it."""

import datetime
import math
from dataclasses import dataclass
from pathlib import Path
from uuid import UUID
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from prefect.exceptions import InvalidNameError
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from flows.console import Console
from flows.prefect.nightly import nightly
from scenarios.cube.stores.locate import locate
from scenarios.errors import InputError
from scenarios.job.request import make_request

_LONGEST_RETRY_DELAY = 365 * 24 * 3600


@dataclass(frozen=True, kw_only=True)
class Deployment:
    """The flags of `nightcube nightly`."""

    job: Path
    name: str
    cron: str
    timezone: str
    previous_day: bool
    out: str | None
    retries: int
    retry_delay: float  # in seconds
    workers: int | None
    scheduler: str | None
    device: str

    @property
    def full_name(self) -> str:
        return f"{nightly.name}/{self.name}"

    def check(self) -> None:
        """Raise InputError if no night could run with these flags."""
        if self.retries < 0 or self.retry_delay < 0:
            raise InputError("--retries and --retry-delay cannot be negative")
        if not self.retry_delay <= _LONGEST_RETRY_DELAY:  # also if it is NaN
            raise InputError(
                f"--retry-delay is {self.retry_delay:g}, but must be a number of seconds, up to a year"
            )
        try:
            ZoneInfo(self.timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(
                f"--timezone is {self.timezone!r}, which is no time zone such as Europe/London"
            ) from None
        try:
            Cron(self.cron)
        except ValueError:
            raise InputError(
                f"--cron is {self.cron!r}, which is no schedule such as '0 22 * * 1-5'"
            ) from None
        self._check_paths_are_dated()
        try:
            nightly.to_deployment(name=self.name, entrypoint_type=EntrypointType.MODULE_PATH)
        except InvalidNameError as error:
            raise InputError(f"Prefect refuses the deployment's name; pass another --name. {error}") from None

    def _check_paths_are_dated(self) -> None:
        """Refuse a job that would write the same cube every night, and warn if it would read the same files."""
        tonight = make_request(self.job, as_of=datetime.date.today(), out=self.out)
        tomorrow = tonight.on(tonight.as_of + datetime.timedelta(days=1))
        if locate(tonight.out).url == locate(tomorrow.out).url:
            raise InputError(
                f"each night needs a cube of its own: "
                f'in {self.job.name} set out = "cubes/{{as_of}}.zarr", or pass --out'
            )
        for name, path in (("book", tonight.job.book), ("market", tonight.job.market)):
            if path and tonight.dated(path) == tomorrow.dated(path):
                Console().warn(
                    f"{name} has no {{as_of}} in its path, so a file that was not renewed goes unnoticed"
                )

    def add_to(self, runner: Runner, *, paused: bool = False) -> UUID:
        """Create or update the deployment on the server, for this runner to serve. Return its id."""
        out = self.out
        if out and "://" not in out:
            out = str(Path(out).expanduser().absolute())
        deployment_id = runner.add_flow(
            nightly.with_options(retries=self.retries, retry_delay_seconds=math.ceil(self.retry_delay)),
            name=self.name,
            schedule=Cron(self.cron, timezone=self.timezone),
            paused=paused,
            entrypoint_type=EntrypointType.MODULE_PATH,
            parameters={
                "job": str(self.job.resolve()),
                "timezone": self.timezone,
                "previous_day": self.previous_day,
                "out": out,
                "workers": self.workers,
                "scheduler": self.scheduler,
                "device": self.device,
            },
        )
        assert isinstance(deployment_id, UUID)
        return deployment_id
