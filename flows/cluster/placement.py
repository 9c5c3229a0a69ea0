"""Where a run's workers are, as its job and its flags say. Nothing here loads Dask, which a small job never needs."""

import math
from dataclasses import dataclass

from flows.cluster.processes import can_fork
from flows.cluster.stalls import Patience
from scenarios.errors import InputError
from scenarios.job.settings import ClusterSection

_WAIT_SECONDS = 60.0
_SLURM_QUEUE_SECONDS = 3600.0
# Of core time. Dask takes some seconds to start, but then prices one block while it writes another.
SMALL_JOB_SECONDS = 5.0
# The work for which a further plain process is worth its start.
_SECONDS_A_FORK, _SECONDS_A_FRESH_PROCESS = 0.1, 1.0


@dataclass(frozen=True)
class Placement:
    address: str | None  # of a scheduler that is already there
    on_slurm: bool
    workers: int | None  # on this machine; None for one on each core
    patience: Patience

    @classmethod
    def of(cls, settings: ClusterSection, workers: int | None, scheduler: str | None) -> "Placement":
        """`workers` and `scheduler` are the command's flags. Either one overrides the job's [cluster]."""
        if workers is not None and (workers < 1 or scheduler):
            raise InputError(
                "--workers sizes a cluster started here, so it needs 1 or more, and no --scheduler"
            )
        address = scheduler or (None if workers else settings.scheduler)
        on_slurm = settings.kind == "slurm" and not address and not workers
        no_workers = settings.wait or (_SLURM_QUEUE_SECONDS if on_slurm else _WAIT_SECONDS)
        if not address and not on_slurm:  # the run restarts its own, and must give them time to start
            no_workers = max(no_workers, _WAIT_SECONDS)
        patience = Patience(
            no_workers=no_workers,
            stuck_worker=min(settings.wait or _WAIT_SECONDS, _WAIT_SECONDS if on_slurm else math.inf),
        )
        return cls(address, on_slurm, workers or settings.workers, patience)

    @property
    def is_local(self) -> bool:
        return not self.address and not self.on_slurm

    @property
    def local_workers(self) -> int:
        return self.workers or cores()

    def is_small(self, core_seconds: float) -> bool:
        """Whether so much work is left to plain processes."""
        return self.is_local and core_seconds < SMALL_JOB_SECONDS

    def processes_for(self, core_seconds: float) -> int:
        worth_starting = core_seconds // (_SECONDS_A_FORK if can_fork() else _SECONDS_A_FRESH_PROCESS)
        return min(int(worth_starting), self.local_workers) if worth_starting > 1 else 1


def cores() -> int:
    """That this process may use, within any container's quota."""
    from dask.system import CPU_COUNT

    return CPU_COUNT
