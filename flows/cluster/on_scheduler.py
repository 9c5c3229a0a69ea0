"""What runs inside Dask's scheduler, so that a thousand workers' state need not travel to the driver."""

import time
from contextlib import suppress
from typing import Any

from distributed import Scheduler, Status
from distributed.scheduler import WorkerState, heartbeat_interval

from flows.cluster import gpus
from flows.cluster.pool import Cause, HoldUp, Threads

_MISSED_HEARTBEATS = 6
_IDLE_CPU_PERCENT = 10  # a worker's own housekeeping takes a few


def count_threads(dask_scheduler: Scheduler) -> Threads:
    """A paused worker is not among those `running`."""
    workers = dask_scheduler.running
    return Threads(
        total=sum(worker.nthreads for worker in workers),
        on_gpus=sum(worker.nthreads for worker in workers if worker.resources.get(gpus.RESOURCE)),
    )


def hold_ups(dask_scheduler: Scheduler, client: str) -> list[HoldUp]:
    """Each worker that this client's tasks may be waiting for."""
    wanted = dask_scheduler.clients[client].wants_what
    silence = _MISSED_HEARTBEATS * heartbeat_interval(len(dask_scheduler.workers))
    found = []
    for address, worker in dask_scheduler.workers.items():
        has_our_task = not wanted.isdisjoint(worker.processing)
        is_on_other_work = bool(worker.executing) and wanted.isdisjoint(worker.executing)
        detail = ""
        if time.time() - worker.last_seen > silence:
            cause = Cause.SILENT
        elif worker.status == Status.paused and (has_our_task or not dask_scheduler.running):
            cause, detail = Cause.PAUSED, _memory(worker)
        elif has_our_task and not is_on_other_work:
            cause = Cause.WAITING if worker.metrics.get("cpu", 0) < _IDLE_CPU_PERCENT else Cause.WORKING
        else:
            continue
        found.append(HoldUp(address, cause, detail, can_restart=bool(worker.nanny)))
    return found


def _memory(worker: WorkerState) -> str:
    return f"it holds {worker.metrics.get('memory', 0) / 2**20:,.0f} MiB of its {worker.memory_limit / 2**20:,.0f} MiB"


async def replace(dask_scheduler: Scheduler, address: str) -> None:
    """Do what Dask does to a worker that has been silent for minutes, but blame none of its tasks."""
    worker = dask_scheduler.workers.get(address)
    if worker is None:
        return
    # Told to close, a worker would take its nanny with it.
    await dask_scheduler.remove_worker(
        address, expected=True, close=not worker.nanny, stimulus_id="nightcube-stall"
    )
    if worker.nanny:
        dask_scheduler._ongoing_background_tasks.call_soon(_restart, dask_scheduler.rpc(worker.nanny))


async def _restart(nanny: Any) -> None:
    with suppress(OSError):  # its machine may have gone
        await nanny.kill(reason="nightcube-stall")  # which starts another
