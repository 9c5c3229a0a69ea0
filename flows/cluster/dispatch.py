"""Tasks on Dask, a bounded number at a time, with a deadline on every way of waiting for ever."""

import queue
import time
import uuid
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError
from functools import partial
from typing import Any

from distributed import Future, KilledWorker

from flows.cluster import worker
from flows.cluster.connection import Cluster
from flows.console import Console
from scenarios.errors import InputError, RunError
from scenarios.valuation.fingerprint import code_digest

_LOOK_EVERY_SECONDS = 2.0
_SCHEDULER_SILENCE_SECONDS = 30.0
Handler = Callable[[Future], None]


class Dispatcher:
    def __init__(self, cluster: Cluster, console: Console, check_lock: Callable[[], None]) -> None:
        self.client, self.patience, self.console, self.check_lock = (
            cluster.client,
            cluster.patience,
            console,
            check_lock,
        )
        self.threads = 0
        self._address = self.client.scheduler.address
        self._finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._running: dict[Any, tuple[Future, Handler | None, Handler | None]] = {}
        self._put_off: list[Callable[[], None]] = []
        self._looked, self._saw_workers = 0.0, time.monotonic()

    def submit(
        self,
        name: str,
        task: Callable[..., Any],
        *results: Future,
        done: Handler | None = None,
        killed: Handler | None = None,
        priority: int = 0,
    ) -> Future:
        """`killed` is told of a task that kept killing its worker; without it, that stops the run."""
        key = f"{name}-{uuid.uuid4().hex}"
        try:
            future = self.client.submit(
                partial(worker.checked, code_digest(), task), *results, key=key, priority=priority
            )
        except Exception as error:
            if self.client.status == "running":
                raise
            raise self._lost_scheduler() from error
        self._running[key] = future, done, killed
        future.add_done_callback(self._finished.put)
        return future

    def make_room(self) -> None:
        """Keep every thread busy, with little waiting in the scheduler's memory."""
        while len(self._running) >= 3 * max(self.threads, 1):
            self._handle_next()

    def finish(self) -> None:
        while self._running or self._put_off:
            if self._running:
                self._handle_next()
            else:
                self._put_off.pop(0)()

    def when_idle(self, action: Callable[[], None]) -> None:
        """Dask blames a worker's death on every task that it held, so only a task run alone can be judged."""
        self._put_off.append(action)

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        results: dict[int, Any] = {}
        name = getattr(function, "func", function).__name__
        for number, item in enumerate(items):
            self.make_room()
            self.submit(name, partial(function, item), done=partial(self._keep, results, number))
        self.finish()
        return [results[number] for number in range(len(results))]

    def call(self, task: partial[Any]) -> Any:
        results: dict[int, Any] = {}
        self.submit(task.func.__name__, task, done=partial(self._keep, results, 0))
        self.finish()
        return results[0]

    def _keep(self, results: dict[int, Any], number: int, future: Future) -> None:
        while number not in results:  # a result lost with its worker is computed again
            try:
                results[number] = future.result(timeout=_LOOK_EVERY_SECONDS)
            except TimeoutError:
                self._look()
            except (CancelledError, OSError):
                raise self._lost_scheduler() from None

    def on_every_worker(self, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        """By address: the result, or the exception. A worker that leaves meanwhile is left out."""
        try:
            found = self.client.run(
                function, *arguments, on_error="return", callback_timeout=max(self.patience, 60)
            )
        except (TimeoutError, OSError):
            raise RunError(f"the workers of {self._address} did not answer") from None
        return {name: result for name, result in found.items() if not isinstance(result, OSError)}

    def wait_for_workers(self) -> None:
        started, told = time.monotonic(), False
        while not self._look():
            if not told and time.monotonic() - started > _LOOK_EVERY_SECONDS:
                self.console.say(f"Waiting up to {self.patience:g} s for a worker")
                told = True
            time.sleep(0.2)

    def _look(self) -> int:
        self.check_lock()
        try:
            threads = self.client.sync(
                self.client.scheduler.ncores, callback_timeout=min(self.patience, _SCHEDULER_SILENCE_SECONDS)
            )
        except (OSError, AttributeError, RuntimeError, CancelledError):
            raise self._lost_scheduler() from None
        self.threads, self._looked = sum(threads.values()), time.monotonic()
        if self.threads:
            self._saw_workers = self._looked
        elif self._looked - self._saw_workers > self.patience:
            raise RunError(
                f"the Dask cluster at {self._address} has had no workers for {self.patience:g} s (wait, "
                f"under [cluster])"
            )
        return self.threads

    def _lost_scheduler(self) -> RunError:
        return RunError(f"lost the Dask scheduler at {self._address}")

    def _handle_next(self) -> None:
        if time.monotonic() - self._looked > _LOOK_EVERY_SECONDS:
            self._look()
        try:
            future, done, killed = self._running.pop(self._finished.get(timeout=_LOOK_EVERY_SECONDS / 2).key)
        except queue.Empty:
            return
        if future.status == "cancelled":
            raise self._lost_scheduler()
        error = future.exception() if future.status == "error" else None
        name = str(future.key).rpartition("-")[0]
        if error is None:
            if done:
                done(future)
        elif isinstance(error, KilledWorker):
            if killed is None:
                raise RunError(
                    f"the task {name} killed every worker that ran it; do they have enough memory?"
                )
            killed(future)
        elif isinstance(error, RunError | InputError):
            raise RunError(str(error))
        else:
            hint = (
                "; Dask's scheduler needs Nightcube installed too" if "deserialization" in str(error) else ""
            )
            raise RunError(
                f"the task {name} failed on the cluster: {type(error).__name__}: {error}{hint}"
            ) from error
