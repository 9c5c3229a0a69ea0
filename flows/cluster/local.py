"""A Dask cluster on this machine, on loopback."""

import asyncio
import tempfile
from contextlib import ExitStack, suppress
from typing import Any

import dask
from distributed import Nanny, Scheduler, SpecCluster

from flows.cluster.dask_settings import NO_DASHBOARD, SILENT, close
from flows.cluster.processes import main_module_hidden
from flows.cluster.signals import ctrl_c_blocked, stop_put_off
from scenarios.errors import RunError

_KILL_SECONDS = 1.5
_MOST_FAILED_STARTS = 3  # of one worker, in a row
# Scripts that each worker runs first. The driver ends its workers, so they ignore Ctrl-C.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"
# With less garbage collection, a worker is quicker to start and to end.
_COLLECT_SELDOM = "import atexit, gc\ngc.set_threshold(20_000)\natexit.register(gc.freeze)"


class LocalCluster:
    """A scheduler in this process, and a worker for each of `environments`. `stack` ends them.

    Dask gives a nanny up if its worker is slow to restart, or dies while starting. So they are kept here.
    """

    def __init__(self, environments: list[dict[str, str]], stack: ExitStack) -> None:
        scratch = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="nightcube-dask-", ignore_cleanup_errors=True)
        )
        stack.enter_context(main_module_hidden())
        self._options = {"host": "127.0.0.1", "local_directory": scratch, **NO_DASHBOARD}
        self._environments = environments
        self._keepers: list[asyncio.Task[None]] = []
        self._why_not_started = ""
        with stop_put_off(), ctrl_c_blocked():  # it starts the thread from which every worker descends
            self.dask = SpecCluster(scheduler={"cls": Scheduler, "options": self._options | {"port": 0}})
            stack.callback(close, self.dask)
        stack.callback(self.dask.sync, self._stop)
        self.dask.sync(self._start)

    def check(self) -> None:
        """Raise RunError if no worker can be started."""
        if all(keeper.done() for keeper in self._keepers):
            raise RunError(
                f"no worker could be started on this machine: {self._why_not_started}. NIGHTCUBE_DEBUG=1 shows "
                f"their logs"
            )

    async def _start(self) -> None:
        """Return once each worker has started, or has failed to once."""
        tried = [asyncio.Event() for _ in self._environments]
        self._keepers = [asyncio.create_task(self._keep(number, event)) for number, event in enumerate(tried)]
        for event in tried:
            await event.wait()

    async def _keep(self, number: int, tried: asyncio.Event) -> None:
        failed_starts = 0
        while failed_starts < _MOST_FAILED_STARTS:
            nanny = _ImpatientNanny(self.dask.scheduler_address, name=number, **self._worker_options(number))
            try:
                await nanny
                failed_starts = 0
                tried.set()
                await nanny.finished()
            except Exception as error:
                failed_starts += 1
                self._why_not_started = str(error.__cause__ or "") or str(error)
                tried.set()
            finally:
                with suppress(Exception):
                    await nanny.close()

    def _worker_options(self, number: int) -> dict[str, Any]:
        scripts = [_IGNORE_CTRL_C, _COLLECT_SELDOM, "flows.cluster.tasks"]
        return self._options | {
            "env": self._environments[number],
            "nthreads": 1,
            "memory_limit": None,
            "preload": [*scripts, *dask.config.get("distributed.worker.preload")],
            "silence_logs": SILENT,
            "death_timeout": 60,  # seconds to reach the scheduler
        }

    async def _stop(self) -> None:
        for keeper in self._keepers:
            keeper.cancel()
        await asyncio.gather(*self._keepers, return_exceptions=True)


class _ImpatientNanny(Nanny):
    async def kill(self, timeout: float = 5, reason: str = "nanny-kill") -> None:
        """Kill the worker after only a short wait. One in a long kernel cannot answer, and has nothing to save."""
        await super().kill(timeout=min(timeout, _KILL_SECONDS), reason=reason)
