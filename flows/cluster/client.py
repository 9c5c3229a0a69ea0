"""Dask's client, made safe to wait on: a scheduler that is lost or frozen ends in a RunError, never in a hang."""

import asyncio
import concurrent.futures
import queue
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from distributed import Client, Future, KilledWorker

from flows.cluster import gpus, on_scheduler
from flows.cluster.dask_settings import GPU_RESOURCE
from flows.cluster.on_scheduler import Threads, WorkerReport
from scenarios.errors import RunError

_SECONDS_BETWEEN_CHECKS = 0.5
# Dask's thread passes few tasks on while ours keeps the interpreter busy, so ours pauses after so many.
_TASKS_BETWEEN_PAUSES, _PAUSE_SECONDS = 50, 0.06
Check = Callable[[], None]  # is called now and then during a wait, which it can end by raising


class ClusterClient:
    """The calls that a run makes to its cluster.

    The scheduler must answer within `timeout` seconds. `upkeep` is called with each count of the threads.
    """

    def __init__(self, client: Client, timeout: float, upkeep: Check | None = None) -> None:
        self._client = client
        self._address = client.scheduler.address
        self.name = f"the Dask cluster at {self._address}"
        self._timeout = timeout
        self._upkeep = upkeep
        self._loop = client.sync(_running_loop)
        self._ended_keys: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._gpu_plugin: str | None = None
        self._tasks_since_pause = 0

    def close(self) -> None:
        if self._gpu_plugin:
            with suppress(RunError):
                self._ask(partial(self._client.unregister_worker_plugin, self._gpu_plugin))

    def submit(
        self, key: str, task: Callable[..., Any], arguments: Sequence[Future], *, priority: int, on_gpu: bool
    ) -> Future:
        """Run `task` on a worker, with the results of `arguments`."""
        resources = {GPU_RESOURCE: 1} if on_gpu else None
        with self._reporting_a_lost_scheduler():
            future = self._client.submit(task, *arguments, key=key, priority=priority, resources=resources)
        future.add_done_callback(lambda _: self._ended_keys.put(key))
        self._tasks_since_pause += 1
        if self._tasks_since_pause == _TASKS_BETWEEN_PAUSES:
            self._tasks_since_pause = 0
            time.sleep(_PAUSE_SECONDS)
        return future

    def next_ended(self, timeout: float) -> str | None:
        """Return the key of a task that has ended, if one does in this time."""
        if self._ended_keys.empty():  # so this is a pause too
            self._tasks_since_pause = 0
        try:
            return self._ended_keys.get(timeout=timeout)
        except queue.Empty:
            return None

    def error(self, future: Future) -> BaseException | None:
        """Return what a task that has ended raised. That is KilledWorker if workers kept dying under it."""
        if future.status == "cancelled":
            raise self._lost_scheduler()
        return future.exception() if future.status == "error" else None

    def results(self, futures: Sequence[Future], check: Check) -> list[Any]:
        """Bring tasks' results to the driver. One that was lost with its worker is computed again."""
        try:
            return self._wait_for(partial(self._client.gather, list(futures)), check)
        except KilledWorker:
            raise RunError("workers keep dying; do they have enough memory?") from None

    def on_every_worker(self, task: Callable[[], Any], check: Check) -> dict[str, Any]:
        """Return what `task` returns or raises on each worker, by address. One that leaves meanwhile is left out."""
        # It runs in a thread, so that the worker's heartbeat goes on.
        answers = self._wait_for(partial(self._client.run, asyncio.to_thread, task, on_error="return"), check)
        return {address: answer for address, answer in answers.items() if not isinstance(answer, OSError)}

    def use_gpus(self, kernels: list[str], check: Check) -> None:
        """Have every worker with a sound GPU take tasks that are `on_gpu`, including those that join later."""
        self._gpu_plugin = f"nightcube-gpus-{uuid.uuid4().hex}"
        plugin = gpus.OfferGpu(kernels)
        self._wait_for(partial(self._client.register_plugin, plugin, name=self._gpu_plugin), check)

    def count_threads(self) -> Threads:
        if self._upkeep:
            self._upkeep()
        if self._gpu_plugin:
            return self._on_scheduler(on_scheduler.count_threads)
        # Unlike the call above, this one adds no line to the scheduler's log.
        return Threads(sum(self._ask(self._client.nthreads).values()))

    def awaited_workers(self) -> list[WorkerReport]:
        return self._on_scheduler(on_scheduler.awaited_workers, client=self._client.id)

    def replace_worker(self, address: str) -> None:
        """Hand a worker's tasks to others, and restart it if it has a nanny."""
        self._on_scheduler(on_scheduler.replace_worker, address=address)

    def _on_scheduler(self, function: Callable[..., Any], **arguments: Any) -> Any:
        try:
            return self._ask(partial(self._client.run_on_scheduler, function, **arguments))
        except ImportError:
            raise RunError(
                f"the Dask scheduler at {self._address} lacks the driver's Nightcube code; install it there too"
            ) from None

    def _ask(self, call: Callable[[], Any]) -> Any:
        """Make a call that needs only the scheduler, and so should be answered at once."""
        deadline = time.monotonic() + self._timeout

        def check_deadline() -> None:
            if time.monotonic() > deadline:
                raise RunError(f"{self._lost_scheduler()}: it has not answered for {self._timeout:g} s")

        return self._wait_for(call, check_deadline)

    def _wait_for(self, call: Callable[[], Any], check: Check) -> Any:
        """Call one of the client's methods on its own event loop, where none blocks, and wait for the answer."""

        async def on_loop() -> Any:
            return await call()

        with self._reporting_a_lost_scheduler():
            answer = asyncio.run_coroutine_threadsafe(on_loop(), self._loop)
        try:
            while not concurrent.futures.wait([answer], _SECONDS_BETWEEN_CHECKS).done:
                check()
        finally:
            answer.cancel()
        with self._reporting_a_lost_scheduler():
            return answer.result()

    @contextmanager
    def _reporting_a_lost_scheduler(self) -> Iterator[None]:
        try:
            yield
        except (OSError, concurrent.futures.CancelledError):
            raise self._lost_scheduler() from None
        except Exception as error:
            if self._client.status == "running":
                raise
            raise self._lost_scheduler() from error

    def _lost_scheduler(self) -> RunError:
        return RunError(f"lost the Dask scheduler at {self._address}")


async def _running_loop() -> asyncio.AbstractEventLoop:
    return asyncio.get_running_loop()
