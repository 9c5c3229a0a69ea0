"""A Dask cluster as a run's pool of workers."""

import asyncio
import queue
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, wait
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from distributed import Client, Future, KilledWorker

from flows.cluster import gpus, on_scheduler
from flows.cluster.pool import HoldUp, Killed, Threads
from scenarios.errors import RunError

_SCHEDULER_SILENCE_SECONDS = 30.0  # at most: a scheduler that is up answers at once
_SECONDS_BETWEEN_LOOKS = 0.5
# Dask's thread passes few tasks on while ours keeps the interpreter busy, so ours pauses after so many.
_TASKS_AT_A_STRETCH, _SECONDS_TO_PASS_THEM_ON = 50, 0.06


class DaskPool:
    """A Pool. `check` is called with each count of the threads, and may stop the run."""

    def __init__(self, client: Client, patience: float, check: Callable[[], None] = lambda: None) -> None:
        self.client = client
        self.name = f"the Dask cluster at {client.scheduler.address}"
        self._address = client.scheduler.address
        self._timeout = min(patience, _SCHEDULER_SILENCE_SECONDS)
        self._check = check
        self._loop = client.sync(_running_loop)
        self._ended: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._gpu_plugin: str | None = None
        self._tasks_at_a_stretch = 0  # submitted since this thread last waited

    def close(self) -> None:
        if self._gpu_plugin:
            with suppress(RunError):
                self._ask(partial(self.client.unregister_worker_plugin, self._gpu_plugin))

    @contextmanager
    def _reaching_the_scheduler(self) -> Iterator[None]:
        try:
            yield
        except (OSError, CancelledError):
            raise self._lost_scheduler() from None
        except Exception as error:
            if self.client.status == "running":
                raise
            raise self._lost_scheduler() from error

    def _lost_scheduler(self) -> RunError:
        return RunError(f"lost the Dask scheduler at {self._address}")

    def _await(self, call: Callable[[], Any], meanwhile: Callable[[], None]) -> Any:
        """Call one of the client's methods. On its own loop none blocks, so `meanwhile` can end the wait by raising."""

        async def on_loop() -> Any:
            return await call()

        with self._reaching_the_scheduler():
            answer = asyncio.run_coroutine_threadsafe(on_loop(), self._loop)
        try:
            while not wait([answer], _SECONDS_BETWEEN_LOOKS).done:
                meanwhile()
        finally:
            answer.cancel()
        with self._reaching_the_scheduler():
            return answer.result()

    def _ask(self, call: Callable[[], Any]) -> Any:
        """As `_await`, for what needs the scheduler alone."""
        deadline = time.monotonic() + self._timeout

        def check_deadline() -> None:
            if time.monotonic() > deadline:
                raise RunError(f"{self._lost_scheduler()}: it has not answered for {self._timeout:g} s")

        return self._await(call, check_deadline)

    def _on_scheduler(self, function: Callable[..., Any], **arguments: Any) -> Any:
        try:
            return self._ask(partial(self.client.run_on_scheduler, function, **arguments))
        except ImportError:
            raise RunError(
                f"the Dask scheduler at {self._address} lacks the driver's Nightcube code; install it there too"
            ) from None

    def submit(
        self, key: str, task: Callable[..., Any], results: Sequence[Future], *, priority: int, on_gpu: bool
    ) -> Future:
        resources = {gpus.RESOURCE: 1} if on_gpu else None
        with self._reaching_the_scheduler():
            future = self.client.submit(task, *results, key=key, priority=priority, resources=resources)
        future.add_done_callback(lambda _: self._ended.put(key))
        self._tasks_at_a_stretch += 1
        if self._tasks_at_a_stretch == _TASKS_AT_A_STRETCH:
            self._tasks_at_a_stretch = 0
            time.sleep(_SECONDS_TO_PASS_THEM_ON)
        return future

    def next_ended(self, timeout: float) -> str | None:
        if self._ended.empty():
            self._tasks_at_a_stretch = 0
        try:
            return self._ended.get(timeout=timeout)
        except queue.Empty:
            return None

    def error(self, future: Future) -> BaseException | None:
        if future.status == "cancelled":
            raise self._lost_scheduler()
        error = future.exception() if future.status == "error" else None
        return Killed() if isinstance(error, KilledWorker) else error

    def results(self, futures: Sequence[Future], meanwhile: Callable[[], None]) -> list[Any]:
        """A result that is lost with its worker is computed again."""
        try:
            return self._await(partial(self.client.gather, list(futures)), meanwhile)
        except KilledWorker:
            raise RunError("workers keep dying; do they have enough memory?") from None

    def on_every_worker(self, task: Callable[[], Any], meanwhile: Callable[[], None]) -> dict[str, Any]:
        """What `task` returns or raises on each worker, by address. One that leaves meanwhile is left out."""
        # In a thread, so that the worker's heart goes on beating.
        found = self._await(partial(self.client.run, asyncio.to_thread, task, on_error="return"), meanwhile)
        return {name: result for name, result in found.items() if not isinstance(result, OSError)}

    def use_gpus(self, meanwhile: Callable[[], None]) -> None:
        """Have every worker with a sound GPU take tasks that are `on_gpu`, those that join later too."""
        self._gpu_plugin = f"nightcube-gpus-{uuid.uuid4().hex}"
        self._await(partial(self.client.register_plugin, gpus.OfferGpu(), name=self._gpu_plugin), meanwhile)

    def count_threads(self) -> Threads:
        self._check()
        if self._gpu_plugin:
            return self._on_scheduler(on_scheduler.count_threads)
        # Unlike `ncores`, it leaves out paused workers; and unlike the above, it adds no line to the scheduler's log.
        return Threads(sum(self._ask(lambda: self.client.scheduler.ncores_running()).values()))

    def hold_ups(self) -> list[HoldUp]:
        return self._on_scheduler(on_scheduler.hold_ups, client=self.client.id)

    def replace(self, worker: str) -> None:
        self._on_scheduler(on_scheduler.replace, address=worker)


async def _running_loop() -> asyncio.AbstractEventLoop:
    return asyncio.get_running_loop()
