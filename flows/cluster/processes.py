"""Plain child processes, for a job that is done sooner than Dask could start. A crash still ends only a child."""

import multiprocessing
import os
import pickle
import queue
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any

from flows.cluster.pool import Cause, HoldUp, Killed, Threads
from flows.cluster.signals import ctrl_c_blocked, stop_put_off
from scenarios.errors import RunError

_TRIES = 2  # of a task whose process dies, as on Dask
_SECONDS_TO_END = 1.0
_LEAST_CPU_SECONDS = 0.02  # between two looks, of a process that is working


@dataclass
class _Future:
    key: str
    call: tuple[Callable[..., Any], list[Any]]
    deaths: int = 0
    value: Any = None
    error: BaseException | None = None


def can_fork() -> bool:
    """A fork starts with every library loaded. It is safe only on Linux, and while no other thread may hold a lock."""
    return sys.platform == "linux" and threading.active_count() == 1


class _Child:
    """A process that runs one task at a time."""

    def __init__(self, context: Any) -> None:
        self.connection, childs_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(childs_end,), daemon=True)
        is_fresh = context.get_start_method() == "spawn"
        try:
            with childs_end, main_module_hidden(), ctrl_c_blocked() if is_fresh else nullcontext():
                self.process.start()
        except OSError as error:
            raise RunError(f"cannot start a worker process: {error}") from None
        self.name = f"process {self.process.pid}"
        self.future: _Future | None = None
        self.cpu_seconds = 0.0  # at the last look

    def exchange(self, request: bytes, answers: "queue.SimpleQueue[tuple[_Child, bytes | None]]") -> None:
        """Send a task, and pass on the answer, or None for a death. A frozen child blocks it, so it needs a thread."""
        try:
            self.connection.send_bytes(request)
            answers.put((self, self.connection.recv_bytes()))
        except (EOFError, OSError):
            answers.put((self, None))

    def end(self) -> None:
        self.process.kill()
        self.process.join()


class Processes:
    """A Pool of so many processes. One that has died is replaced when a task would otherwise wait."""

    name = "this machine"

    def __init__(self, most: int) -> None:
        self._most = most
        self._context = multiprocessing.get_context("fork" if can_fork() else "spawn")
        self._children: list[_Child] = []
        self._waiting: deque[_Future] = deque()
        self._answers: queue.SimpleQueue[tuple[_Child, bytes | None]] = queue.SimpleQueue()
        try:
            for _ in range(most):
                self._add_child()
        except BaseException:
            self.close()
            raise

    def _add_child(self) -> _Child:
        with stop_put_off():  # or it could be left half started, and unknown to `close`
            child = _Child(self._context)
            self._children.append(child)
        return child

    def close(self) -> None:
        if self._context.get_start_method() == "spawn":
            # Killed, a fresh process leaves a semaphore of Blosc's behind, and Python warns of that.
            idle = [child for child in self._children if child.future is None]
            for child in idle:
                child.connection.close()
            for child in idle:
                child.process.join(_SECONDS_TO_END)
        for child in self._children:
            child.end()

    def submit(
        self, key: str, task: Callable[..., Any], results: Sequence[_Future], *, priority: int, on_gpu: bool
    ) -> _Future:
        future = _Future(key, (task, [result.value for result in results]))
        (self._waiting.appendleft if priority else self._waiting.append)(future)
        self._hand_out()
        return future

    def _hand_out(self) -> None:
        while self._waiting and (child := self._free_child()):
            child.future = self._waiting.popleft()
            request = pickle.dumps(child.future.call, pickle.HIGHEST_PROTOCOL)
            threading.Thread(target=child.exchange, args=(request, self._answers), daemon=True).start()

    def _free_child(self) -> _Child | None:
        free = next((child for child in self._children if child.future is None), None)
        if free is None and len(self._children) < self._most:
            return self._add_child()
        return free

    def next_ended(self, timeout: float) -> str | None:
        try:
            child, answer = self._answers.get(timeout=timeout)
        except queue.Empty:
            return None
        future, child.future = child.future, None
        if future is None:  # it was replaced, and its task has gone to another
            return None
        if answer is None:
            self._drop(child)
            future.deaths += 1
            future.error = Killed()
        else:
            future.value, future.error = pickle.loads(answer)
        has_ended = answer is not None or future.deaths == _TRIES
        if not has_ended:
            self._waiting.appendleft(future)
        self._hand_out()
        return future.key if has_ended else None

    def _drop(self, child: _Child) -> None:
        child.end()
        self._children.remove(child)

    def error(self, future: _Future) -> BaseException | None:
        return future.error

    def results(self, futures: Sequence[_Future], meanwhile: Callable[[], None]) -> list[Any]:
        return [future.value for future in futures]

    def count_threads(self) -> Threads:
        return Threads(self._most)

    def hold_ups(self) -> list[HoldUp]:
        return [HoldUp(child.name, _cause(child)) for child in self._children if child.future]

    def replace(self, worker: str) -> None:
        (child,) = (child for child in self._children if child.name == worker)
        assert child.future
        self._waiting.appendleft(child.future)
        child.future = None
        self._drop(child)
        self._hand_out()


def _cause(child: _Child) -> Cause:
    import psutil

    try:
        process = psutil.Process(child.process.pid)
        is_stopped, times = process.status() == psutil.STATUS_STOPPED, process.cpu_times()
    except psutil.Error:
        return Cause.SILENT
    before, child.cpu_seconds = child.cpu_seconds, times.user + times.system
    if is_stopped:
        return Cause.SILENT
    return Cause.WORKING if child.cpu_seconds - before > _LEAST_CPU_SECONDS else Cause.WAITING


def _serve(connection: Connection) -> None:
    """In the child: run each task that comes, and answer with its value and its error."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the driver ends its workers
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_end_with_driver, daemon=True).start()
    while True:
        try:
            task, arguments = connection.recv()
            connection.send(_outcome(task, arguments))
        except (EOFError, OSError):  # the driver has gone
            return


def _outcome(task: Callable[..., Any], arguments: list[Any]) -> tuple[Any, Exception | None]:
    try:
        return task(*arguments), None
    except Exception as error:
        return None, error


def _end_with_driver() -> None:
    driver = multiprocessing.parent_process()
    assert driver
    driver.join()
    os._exit(1)


@contextmanager
def main_module_hidden() -> Iterator[None]:
    """Hide the caller's script from new worker processes, which would rerun it unless it had a __main__ guard."""
    main = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {name: main.pop(name) for name in ("__file__", "__spec__") if name in main}
    main["__spec__"] = None
    try:
        yield
    finally:
        main.update(hidden)
