"""Dask's LocalCluster, on loopback: with one worker inside the driver, or with worker processes."""

import asyncio
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import dask
from distributed import LocalCluster, Nanny, Worker

from flows.cluster import gpus
from flows.cluster.dask_settings import NO_DASHBOARD, close, log_level
from flows.cluster.signals import ctrl_c_blocked, stop_put_off
from scenarios.errors import RunError

_MOST_THREADS_IN_DRIVER = 2  # the kernels run side by side, but the Python between them takes turns
_START_ATTEMPTS = 3
_SECONDS_TO_REACH_THE_SCHEDULER = 60
_SECONDS_TO_END_A_TASK = 1.5  # when a run is stopped
# Scripts that each worker process runs first. The driver ends its workers, so they ignore Ctrl-C.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"
# The libraries hold no garbage. If the collector never looks at them, a worker is quicker to start and to end.
_STOP_COLLECTING = "import gc\ngc.disable()"
_COLLECT_SELDOM = (
    "import atexit, gc\ngc.freeze()\ngc.set_threshold(20_000)\ngc.enable()\natexit.register(gc.freeze)"
)


def start_in_driver(threads: int, stack: ExitStack) -> LocalCluster:
    """Start a cluster whose one worker is inside this process, with up to so many threads. `stack` ends it."""
    threads = min(threads, _MOST_THREADS_IN_DRIVER)
    # Dask would drop a worker that has been silent, as after Ctrl-Z, and nothing could restart this one.
    with dask.config.set({"distributed.scheduler.worker-ttl": None}):
        return _start(stack, n_workers=1, threads_per_worker=threads, worker_class=_InDriverWorker)


def start_processes(workers: int, stack: ExitStack, *, with_gpus: bool) -> LocalCluster:
    """Start a cluster of worker processes, each of which is restarted if it dies. `stack` ends it."""
    scripts = [_IGNORE_CTRL_C, _STOP_COLLECTING]
    if with_gpus:
        scripts.append("flows.cluster.gpus")
    # Naming any script turns off those in Dask's own configuration, so they are named again.
    scripts += ["flows.cluster.tasks", _COLLECT_SELDOM, *dask.config.get("distributed.worker.preload")]
    stack.enter_context(_main_module_hidden())
    for _ in range(_START_ATTEMPTS):
        try:
            # Every worker descends from the thread that starts here, and inherits this.
            with ctrl_c_blocked():
                return _start(
                    stack,
                    n_workers=workers,
                    threads_per_worker=1,
                    worker_class=_QuickKillNanny,
                    preload=scripts,
                    env={} if with_gpus else gpus.HIDDEN,
                )
        except (RuntimeError, OSError) as error:
            cause = str(error.__cause__ or "") or str(error)
    raise RunError(f"no worker could be started on this machine: {cause}. NIGHTCUBE_DEBUG=1 shows their logs")


def _start(stack: ExitStack, **options: Any) -> LocalCluster:
    scratch = stack.enter_context(
        tempfile.TemporaryDirectory(prefix="nightcube-dask-", ignore_cleanup_errors=True)
    )
    with stop_put_off():  # or it could be left half started, and unknown to `stack`
        cluster = LocalCluster(
            protocol="tcp",  # Dask's in-process protocol would look up this machine's public address
            host="127.0.0.1",
            memory_limit=None,
            death_timeout=_SECONDS_TO_REACH_THE_SCHEDULER,
            local_directory=scratch,
            dashboard_address=None,
            scheduler_kwargs={"local_directory": scratch, **NO_DASHBOARD},
            silence_logs=log_level(),
            **options,
        )
        stack.callback(close, cluster)
    return cluster


class _InDriverWorker(Worker):
    async def close(self, *arguments: Any, **options: Any) -> Any:
        """Give running tasks a moment to end. Dask's own wait for them blocks any that secedes, for 30 s."""
        deadline = time.monotonic() + _SECONDS_TO_END_A_TASK
        while self.state.all_running_tasks and time.monotonic() < deadline:
            await asyncio.sleep(0.02)
        options["executor_wait"] = False
        return await super().close(*arguments, **options)


class _QuickKillNanny(Nanny):
    async def kill(self, timeout: float = 5, reason: str = "nanny-kill") -> None:
        """Kill the worker after only a short wait. One in a long kernel cannot answer, and has nothing to save."""
        await super().kill(timeout=min(timeout, _SECONDS_TO_END_A_TASK), reason=reason)


@contextmanager
def _main_module_hidden() -> Iterator[None]:
    """Hide the caller's script from new worker processes, which would rerun it unless it had a __main__ guard."""
    main = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {name: main.pop(name) for name in ("__file__", "__spec__") if name in main}
    main["__spec__"] = None
    try:
        yield
    finally:
        main.update(hidden)
