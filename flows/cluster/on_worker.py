"""What surrounds every task on a worker: a check of its code, retries, and the errors that the driver is sent."""

import pickle
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from distributed import Worker, get_worker

from flows.cluster.dask_settings import TASKS_USE_CPU
from pricing.errors import GpuLost
from scenarios.errors import InputError, RunError
from scenarios.valuation.fingerprint import code_digest
from scenarios.valuation.revalue import WORKER_FAULTS

_RETRY_PAUSES = (0.5, 2.0)  # in seconds
_adding_metric = threading.Lock()


class TaskFailed(Exception):
    """A task raised what no run expects. The text names that error, and a note has its traceback."""


class WorkerUnusable(RunError):
    """A worker's process can no longer use its GPU, and only a restart will mend that."""

    def __init__(self, cause: str, address: str = "") -> None:
        super().__init__(cause)
        self.address = address


def run_task(code: str, pickled_task: bytes, *arguments: Any) -> Any:
    """Run a task, if this worker's code has the digest `code`.

    Any error leaves as one of ours, with only text in it. One that could not be pickled would never be heard of.
    """
    try:
        if code != code_digest():  # it may have joined after the checks that start a run
            raise RunError(
                "a worker that joined has other Nightcube code than the driver; install the same on every worker"
            )
        with _cpu_watched():
            return _with_retries(partial(pickle.loads(pickled_task), *arguments))
    except GpuLost as error:
        failure: Exception = WorkerUnusable(str(error), get_worker().address)
    except (RunError, InputError) as error:
        failure = RunError(str(error))
    except Exception as error:
        failure = TaskFailed(f"{type(error).__name__}: {error}")
        failure.add_note(traceback.format_exc())
    raise failure


def _with_retries(task: Callable[[], Any]) -> Any:
    """Run a task, and again after each fault of the worker's own, since those often pass."""
    for pause in _RETRY_PAUSES:
        try:
            return task()
        except GpuLost:  # this one never passes
            raise
        except WORKER_FAULTS:
            time.sleep(pause)
    return task()


class _TaskCpu:
    """A metric for Dask's heartbeat: whether any task's thread has used the CPU since the last one."""

    def __init__(self) -> None:
        self.clocks: set[int] = set()  # the CPU clock of each thread that is in a task
        self._last_readings: dict[int, float] = {}

    def __call__(self, worker: Worker) -> bool:
        before = self._last_readings
        self._last_readings = {clock: time.clock_gettime(clock) for clock in list(self.clocks)}
        return self._last_readings != before


@contextmanager
def _cpu_watched() -> Iterator[None]:
    """Let the scheduler see whether this thread is working, however small a share of a core it gets."""
    if not hasattr(time, "pthread_getcpuclockid"):  # on macOS and Windows, only the whole process is watched
        yield
        return
    worker = get_worker()
    with _adding_metric:
        if TASKS_USE_CPU not in worker.metrics:
            # This makes a copy, as a heartbeat may be reading the old one.
            worker.metrics = worker.metrics | {TASKS_USE_CPU: _TaskCpu()}
    metric = worker.metrics[TASKS_USE_CPU]
    assert isinstance(metric, _TaskCpu)
    clock = time.pthread_getcpuclockid(threading.get_ident())
    metric.clocks.add(clock)
    try:
        yield
    finally:
        metric.clocks.discard(clock)
