"""Sending tasks to a cluster, a bounded number at a time, and acting on each as it ends."""

import pickle
import time
import traceback
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, NoReturn

from distributed import Future, KilledWorker

from flows.cluster.client import ClusterClient
from flows.cluster.dask_settings import is_debugging
from flows.cluster.on_scheduler import Threads
from flows.cluster.on_worker import TaskFailed, WorkerUnusable, run_task
from flows.cluster.placement import Timeouts
from flows.cluster.progress import StageProgress
from flows.cluster.stalls import Awaited, StallWatch
from flows.cluster.tree_reduction import OnDone, join_as_tree
from flows.console import Console
from scenarios.errors import RunError
from scenarios.valuation.fingerprint import code_digest

TASKS_PER_THREAD = 3  # enough that no thread idles, with little waiting in the scheduler's memory
_CHECK_EVERY_SECONDS = 2.0
_WAKE_EVERY_SECONDS = 0.5  # to move the progress on, while no task ends
_WORKER_POLL_SECONDS = 0.1
_MOST_GPU_RESTARTS = 2  # for one task
Submissions = Iterator[None]  # submits one task each time that it is advanced


@dataclass
class _Task:
    """What `Dispatcher.submit` was given, kept so that the task can be sent again."""

    name: str
    call: Callable[..., Any]
    arguments: Sequence[Future]
    on_done: OnDone | None
    on_killed: Callable[[], None] | None
    priority: int
    seconds: float
    on_gpu: bool
    gpu_restarts: int = 0


class _Running(NamedTuple):
    task: _Task
    future: Future


class Dispatcher:
    """Submits tasks to a cluster, and calls their callbacks on the caller's thread whenever it waits.

    While it waits, it checks that the run still has its lock, and that it has not stalled.
    """

    def __init__(
        self, cluster: ClusterClient, console: Console, timeouts: Timeouts, check_lock: Callable[[], None]
    ) -> None:
        self.cluster = cluster
        self.console = console
        self.threads = Threads(0)  # at the last check
        self.uses_gpus = False  # if not, any worker may take a task that is `on_gpu`
        self._check_lock = check_lock
        self._stalls = StallWatch(cluster, console, timeouts)
        self._running: dict[str, _Running] = {}  # by Dask's key
        self._running_count: Counter[bool] = Counter()  # by `on_gpu`
        self._idle_actions: list[Callable[[], None]] = []
        self._restarted_workers: set[str] = set()
        self._progress: StageProgress | None = None
        self._checked_at = -float("inf")

    def submit(
        self,
        name: str,
        function: Callable[..., Any],
        *arguments: Future,
        on_done: OnDone | None = None,
        on_killed: Callable[[], None] | None = None,
        priority: int = 0,
        seconds: float = 0.0,
        on_gpu: bool = False,
    ) -> None:
        """Run `function` on a worker, with the results of `arguments`. It is estimated to take `seconds`.

        `on_done` is given its future when it succeeds. `on_killed` is called if it kept killing its worker;
        without one, that stops the run, as any other failure does.
        """
        # It travels as bytes, which Dask's scheduler passes on without looking inside.
        call = partial(run_task, code_digest(), pickle.dumps(function, pickle.HIGHEST_PROTOCOL))
        on_gpu = on_gpu and self.uses_gpus
        self._send(_Task(name, call, arguments, on_done, on_killed, priority, seconds, on_gpu))

    def _send(self, task: _Task) -> None:
        if not self._running:  # the driver's own time is no stall
            self._stalls.note_progress()
        key = f"{task.name}-{uuid.uuid4().hex}"
        future = self.cluster.submit(
            key, task.call, task.arguments, priority=task.priority, on_gpu=task.on_gpu
        )
        self._running[key] = _Running(task, future)
        self._running_count[task.on_gpu] += 1
        if self._progress:
            self._progress.begin(key, task.seconds)

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        """Call a function on each item, on the workers, and return the results in order."""
        finished: dict[int, Future] = {}

        def keep(place: int, future: Future) -> None:
            finished[place] = future

        for place, item in enumerate(items):
            self.wait_for_room()
            self.submit(_name_of(function), partial(function, item), on_done=partial(keep, place))
        self.wait_for_all()
        return self.results([finished[place] for place in sorted(finished)])

    def reduce(self, function: Callable[[Any], Any], items: Sequence[Any], join: Callable[..., Any]) -> Any:
        """As `map`, but the workers `join` the results, so that only the last few come to the driver."""
        last_few: list[Future] = []
        submit_join = partial(self.submit, "join", join, priority=1)
        callbacks = join_as_tree(len(items), submit_join, at_root=last_few.extend)
        for item, on_done in zip(items, callbacks, strict=True):
            self.wait_for_room()
            self.submit(_name_of(function), partial(function, item), on_done=on_done)
        self.wait_for_all()
        return join(*self.results(last_few))

    def results(self, futures: list[Future]) -> list[Any]:
        """Bring finished tasks' results to the driver."""
        return self.cluster.results(futures, self.check) if futures else []

    @contextmanager
    def stage(self, label: str, total: int, unit: str, *, seconds: float) -> Iterator[StageProgress]:
        """Show the progress of the tasks that a `with` block submits, and wait for them at its end."""
        with self.console.progress(label, total, unit) as show:
            self._progress = StageProgress(show, seconds)
            try:
                yield self._progress
                self.wait_for_all()
            finally:
                self._progress = None

    def feed(self, *, for_gpus: Submissions, for_any: Submissions, meanwhile: Callable[[], None]) -> None:
        """Submit tasks of both kinds as there is room for them, so that neither kind of worker waits for the other.

        `meanwhile` is called once the workers have their first tasks.
        """
        remaining = {True: for_gpus, False: for_any}  # by `on_gpu`

        def fill_room() -> None:
            for on_gpu, submissions in list(remaining.items()):
                try:
                    while self._has_room(on_gpu):
                        next(submissions)
                except StopIteration:
                    del remaining[on_gpu]

        fill_room()
        meanwhile()
        self._stalls.note_progress()  # the driver's own time is no stall
        while remaining:
            self._handle_next()
            fill_room()

    def when_idle(self, action: Callable[[], None]) -> None:
        """Put an action off until no task is running.

        Dask blames a worker's death on every task that it held, so only a task that runs alone can be judged.
        """
        self._idle_actions.append(action)

    def threads_for(self, *, on_gpu: bool) -> int:
        """Count the threads that can take such a task, as at least 1."""
        threads = self.threads.on_gpus if on_gpu and self.uses_gpus else self.threads.total
        return max(threads, 1)

    def _has_room(self, on_gpu: bool) -> bool:
        running = self._running_count[on_gpu and self.uses_gpus]
        return running < TASKS_PER_THREAD * self.threads_for(on_gpu=on_gpu)

    def wait_for_room(self, *, on_gpu: bool = False) -> None:
        """Wait until few enough tasks are running to submit another."""
        while not self._has_room(on_gpu):
            self._handle_next()

    def wait_for_all(self) -> None:
        """Wait for every task, and run every action that was put off until idle."""
        while self._running or self._idle_actions:
            if self._running:
                self._handle_next()
            else:
                action = self._idle_actions.pop(0)
                action()

    def wait_for_workers(self, *, on_gpu: bool = False) -> None:
        """Wait until there is a worker or, if `on_gpu`, one with a GPU."""
        self._stalls.note_progress()
        while True:
            self._check_now(Awaited(longest_task=0.0, needs_gpu=on_gpu))
            threads = self.threads.on_gpus if on_gpu else self.threads.total
            if threads:
                self._stalls.note_progress()
                return
            time.sleep(_WORKER_POLL_SECONDS)

    def check(self) -> None:
        """Raise if the lock or the scheduler is lost, or the run has stalled for good. It is cheap to call often."""
        if time.monotonic() - self._checked_at > _CHECK_EVERY_SECONDS:
            tasks = [running.task for running in self._running.values()]
            longest_task = max((task.seconds for task in tasks), default=0.0)
            all_need_gpus = bool(tasks) and all(task.on_gpu for task in tasks)
            self._check_now(Awaited(longest_task, needs_gpu=all_need_gpus))

    def _check_now(self, awaited: Awaited) -> None:
        self._check_lock()
        self.threads = self.cluster.count_threads()
        self._stalls.check(self.threads, awaited)
        self._checked_at = time.monotonic()

    def _handle_next(self) -> None:
        """Wait a moment for a task to end and, if one does, act on that."""
        if self._progress:
            self._progress.update(self.threads.total)
        if key := self.cluster.next_ended(_WAKE_EVERY_SECONDS):
            self._stalls.note_progress()
            self._handle_ended(key)
        self.check()

    def _handle_ended(self, key: str) -> None:
        task, future = self._running.pop(key)
        self._running_count[task.on_gpu] -= 1
        error = self.cluster.error(future)
        if self._progress:
            self._progress.end(key, succeeded=error is None)
        if error is None:
            if task.on_done:
                task.on_done(future)
        elif isinstance(error, KilledWorker) and task.on_killed:
            task.on_killed()
        elif isinstance(error, WorkerUnusable):
            self._retry_after_restart(task, error)
        else:
            _raise_failure(task.name, error)

    def _retry_after_restart(self, task: _Task, error: WorkerUnusable) -> None:
        """Restart a worker that has lost its GPU, and send its task again. No trade is blamed."""
        if error.address not in self._restarted_workers:  # each task that it held says the same
            self._restarted_workers.add(error.address)
            self.console.warn(f"the worker {error.address} has lost its GPU: {error}. Restarting it")
            self.cluster.replace_worker(error.address)
        if task.on_killed and any(argument.status == "error" for argument in task.arguments):
            task.on_killed()  # the fault was met in computing again an argument that was lost
        elif task.gpu_restarts < _MOST_GPU_RESTARTS:
            task.gpu_restarts += 1
            self._send(task)
        else:
            raise RunError(f"workers keep losing their GPUs: {error}; --device cpu runs without them")


def _name_of(function: Callable[..., Any]) -> str:
    return getattr(function, "func", function).__name__  # a partial has no name of its own


def _raise_failure(name: str, error: BaseException) -> NoReturn:
    """Stop the run, with a RunError that says how a task failed."""
    if isinstance(error, KilledWorker):
        raise RunError(f"the task {name} killed every worker that ran it; do they have enough memory?")
    if isinstance(error, RunError):
        raise RunError(str(error))
    if is_debugging():
        traceback.print_exception(error)
    if isinstance(error, TaskFailed):
        raise RunError(f"the task {name} failed on a worker: {error}") from error
    message = f"the task {name} failed on the cluster: {type(error).__name__}: {error}"
    if "deserialization" in str(error):  # Dask raises a plain RuntimeError for this
        message += "; Dask's scheduler needs Nightcube installed too"
    raise RunError(message) from error
