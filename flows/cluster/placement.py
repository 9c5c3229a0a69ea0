"""Where a run's workers are, as its job and its flags say, and how long it waits for them."""

from dataclasses import dataclass
from typing import NamedTuple

from scenarios.errors import InputError
from scenarios.job.settings import ClusterSection

_WAIT_SECONDS = 60.0
_SLURM_QUEUE_SECONDS = 3600.0
_SECONDS_TO_START_PROCESSES = 3.0
# However little a worker process would gain, it can be restarted, which a long job needs.
MOST_SECONDS_IN_DRIVER = 60.0


class Timeouts(NamedTuple):
    """The seconds for which a run waits."""

    no_workers: float
    stuck_worker: float


@dataclass(frozen=True)
class Placement:
    """One of three places: a scheduler that is already running, Slurm, or this machine."""

    address: str | None  # of the scheduler
    on_slurm: bool
    workers: int | None  # on this machine; None means one for each core
    wait: float | None  # the job's own limit, in seconds

    @classmethod
    def of(cls, settings: ClusterSection, workers: int | None, scheduler: str | None) -> "Placement":
        """`workers` and `scheduler` are the command's flags. Either one overrides the job's [cluster]."""
        if workers is not None and (workers < 1 or scheduler):
            raise InputError(
                "--workers sizes a cluster started here, so it needs 1 or more, and no --scheduler"
            )
        address = scheduler or (None if workers else settings.scheduler)
        on_slurm = settings.kind == "slurm" and not address and not workers
        return cls(address, on_slurm, workers or settings.workers, settings.wait)

    @property
    def is_local(self) -> bool:
        return not self.address and not self.on_slurm

    @property
    def local_workers(self) -> int:
        return self.workers or cores()

    @property
    def timeouts(self) -> Timeouts:
        wait = self.wait or _WAIT_SECONDS
        if self.on_slurm:  # a long wait is meant for the queue, and not for a worker that is stuck
            return Timeouts(self.wait or _SLURM_QUEUE_SECONDS, stuck_worker=min(wait, _WAIT_SECONDS))
        if self.is_local:  # a worker that is being restarted needs time to start
            return Timeouts(no_workers=max(wait, _WAIT_SECONDS), stuck_worker=wait)
        return Timeouts(no_workers=wait, stuck_worker=wait)

    def is_small(self, core_seconds: float) -> bool:
        """Whether worker processes would take longer to start than they would save of so much work."""
        saved = core_seconds * (1 - 1 / self.local_workers)
        is_short = core_seconds < MOST_SECONDS_IN_DRIVER
        return self.is_local and is_short and saved < _SECONDS_TO_START_PROCESSES


def cores() -> int:
    """Count the cores that this process may use, within any container's quota."""
    from dask.system import CPU_COUNT

    return CPU_COUNT
