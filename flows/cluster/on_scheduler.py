"""What runs inside Dask's scheduler, so that a thousand workers' state need not travel to the driver."""

import asyncio
import enum
import time
from contextlib import suppress
from typing import Any, NamedTuple

from distributed import Scheduler, Status
from distributed.scheduler import WorkerState

from flows.cluster.dask_settings import GPU_RESOURCE, TASKS_USE_CPU

# A worker is silent after missing several heartbeats. Dask spaces those further apart on a larger cluster.
_SILENCE_SECONDS, _FURTHER_SILENCE_PER_WORKER = 3.0, 0.05
_IDLE_CPU_PERCENT = 10  # a worker's own housekeeping takes a few
_restarts: set[asyncio.Task[None]] = set()  # asyncio drops a task that nobody holds


class Threads(NamedTuple):
    """How many threads a cluster's workers have."""

    total: int
    on_gpus: int = 0


class Activity(enum.Enum):
    """What a worker is doing while a run waits for it."""

    PAUSED = enum.auto()  # by Dask, for want of memory
    SILENT = enum.auto()  # frozen, or cut off
    WAITING = enum.auto()  # it has a task of the run's, but uses no CPU
    WORKING = enum.auto()  # on a task of the run's


class WorkerReport(NamedTuple):
    """One worker that a run may be waiting for."""

    address: str
    activity: Activity
    detail: str = ""
    can_restart: bool = True  # otherwise it can only be dropped
    threads: int = 1


def count_threads(dask_scheduler: Scheduler) -> Threads:
    workers = dask_scheduler.workers.values()
    return Threads(
        total=sum(worker.nthreads for worker in workers),
        on_gpus=sum(worker.nthreads for worker in workers if worker.resources.get(GPU_RESOURCE)),
    )


def awaited_workers(dask_scheduler: Scheduler, client: str) -> list[WorkerReport]:
    """Report on each worker that this client's tasks may be waiting for."""
    our_tasks = dask_scheduler.clients[client].wants_what
    longest_silence = _SILENCE_SECONDS + _FURTHER_SILENCE_PER_WORKER * len(dask_scheduler.workers)
    all_are_paused = not dask_scheduler.running
    reports = []
    for address, worker in dask_scheduler.workers.items():
        has_our_task = not our_tasks.isdisjoint(worker.processing)
        is_on_other_work = bool(worker.executing) and our_tasks.isdisjoint(worker.executing)
        detail = ""
        if time.time() - worker.last_seen > longest_silence:
            activity = Activity.SILENT
        elif worker.status == Status.paused and (has_our_task or all_are_paused):
            activity, detail = Activity.PAUSED, _describe_memory(worker)
        elif has_our_task and not is_on_other_work:
            activity = Activity.WORKING if _uses_cpu(worker) else Activity.WAITING
        else:
            continue
        reports.append(
            WorkerReport(address, activity, detail, can_restart=bool(worker.nanny), threads=worker.nthreads)
        )
    return reports


def _uses_cpu(worker: WorkerState) -> bool:
    """On a busy host, a task that is hard at work may get only a few percent of a core."""
    return worker.metrics.get(TASKS_USE_CPU, False) or worker.metrics.get("cpu", 0) >= _IDLE_CPU_PERCENT


def _describe_memory(worker: WorkerState) -> str:
    used, limit = worker.metrics.get("memory", 0) / 2**20, worker.memory_limit / 2**20
    return f"it holds {used:,.0f} MiB of its {limit:,.0f} MiB"


async def replace_worker(dask_scheduler: Scheduler, address: str) -> None:
    """Hand a worker's tasks to others, and restart it. Dask's `restart_workers` would blame those tasks."""
    worker = dask_scheduler.workers.get(address)
    if worker is None:
        return
    # Told to close, a worker would take its nanny with it.
    await dask_scheduler.remove_worker(
        address, expected=True, close=not worker.nanny, stimulus_id="nightcube-replace"
    )
    if worker.nanny:
        restart = asyncio.create_task(_restart(dask_scheduler.rpc(worker.nanny)))
        _restarts.add(restart)
        restart.add_done_callback(_restarts.discard)


async def _restart(nanny: Any) -> None:
    with suppress(OSError):  # its machine may have gone
        await nanny.kill(reason="nightcube-replace")  # the nanny then starts another
