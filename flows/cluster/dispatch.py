"""Tasks on a pool of workers, a bounded number at a time, with a deadline on every way of waiting for ever."""

import os
import pickle
import time
import traceback
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple, NoReturn

from flows.cluster import tasks as worker
from flows.cluster.pool import Failed, Future, Killed, Pool, Threads
from flows.cluster.progress import Pace
from flows.cluster.stalls import Awaited, Patience, StallWatch
from flows.cluster.tree_reduction import Handler, join_as_tree
from flows.console import Console
from scenarios.errors import RunError
from scenarios.valuation.fingerprint import code_digest

_CHECK_EVERY_SECONDS = 2.0
_WAKE_EVERY_SECONDS = 0.5  # to move the progress on, while no task ends
_WORKER_POLL_SECONDS = 0.1
_TASKS_PER_THREAD = 3  # enough that no thread idles, with little waiting in the scheduler's memory
Steps = Iterator[None]  # each step submits one task


class _Submitted(NamedTuple):
    name: str
    future: Future
    done: Handler | None
    killed: Handler | None
    work: float
    on_gpu: bool


class Dispatcher:
    """Submits tasks to a pool, and calls their handlers on the caller's thread whenever it waits.

    While it waits, it checks that the run still has its lock, and that it is not stalled.
    """

    def __init__(
        self, pool: Pool, console: Console, patience: Patience, check_lock: Callable[[], None]
    ) -> None:
        self.pool = pool
        self.console = console
        self.check_lock = check_lock
        self.threads = Threads(0)  # at the last check
        self.uses_gpus = False  # if not, any worker may take a task that is `on_gpu`
        self._stalls = StallWatch(pool, console, patience)
        self._running: dict[str, _Submitted] = {}
        self._count: Counter[bool] = Counter()  # of those running, by `on_gpu`
        self._idle_actions: list[Callable[[], None]] = []
        self._pace: Pace | None = None
        self._checked_at = -float("inf")

    def submit(
        self,
        name: str,
        task: Callable[..., Any],
        *results: Future,
        done: Handler | None = None,
        killed: Handler | None = None,
        priority: int = 0,
        work: float = 0.0,
        on_gpu: bool = False,
    ) -> Future:
        """Run `task` on a worker, with the values of `results` as its arguments.

        `done` is called when it succeeds, and `killed` if it kept killing its worker. Without `killed`,
        that stops the run, as any other failure does. `work` is its estimated seconds.
        """
        if not self._running:  # the driver's own time is no stall
            self._stalls.progress()
        key = f"{name}-{uuid.uuid4().hex}"
        on_gpu = on_gpu and self.uses_gpus
        # Sent as bytes, which Dask's scheduler passes on without looking inside.
        call = partial(worker.checked, code_digest(), pickle.dumps(task, pickle.HIGHEST_PROTOCOL))
        future = self.pool.submit(key, call, results, priority=priority, on_gpu=on_gpu)
        self._running[key] = _Submitted(name, future, done, killed, work, on_gpu)
        self._count[on_gpu] += 1
        if self._pace:
            self._pace.begin(key, work)
        return future

    @contextmanager
    def stage(self, label: str, total: int, unit: str, *, work: float) -> Iterator[Pace]:
        """Show the progress of the tasks that a `with` block submits, and wait for them at its end."""
        with self.console.progress(label, total, unit) as show:
            self._pace = Pace(show, work)
            try:
                yield self._pace
                self.finish()
            finally:
                self._pace = None

    def threads_for(self, *, on_gpu: bool) -> int:
        """How many can take such a task; at least 1."""
        return max(self.threads.on_gpus if on_gpu and self.uses_gpus else self.threads.total, 1)

    def _has_room(self, on_gpu: bool) -> bool:
        return self._count[on_gpu and self.uses_gpus] < _TASKS_PER_THREAD * self.threads_for(on_gpu=on_gpu)

    def make_room(self, *, on_gpu: bool = False) -> None:
        """Wait until few enough tasks are running to submit another."""
        while not self._has_room(on_gpu):
            self._handle_next()

    def feed(self, *, for_gpus: Steps, for_any: Steps, meanwhile: Callable[[], None]) -> None:
        """Take steps of both kinds as there is room for them, so that neither kind of worker waits for the other.

        `meanwhile` is called once the workers have their first tasks.
        """
        left = {True: for_gpus, False: for_any}
        self._fill_room(left)
        meanwhile()
        self._stalls.progress()  # the driver's own time is no stall
        while left:
            self._handle_next()
            self._fill_room(left)

    def _fill_room(self, left: dict[bool, Steps]) -> None:
        """`left` is by `on_gpu`, and loses the steps that run out."""
        for on_gpu, steps in list(left.items()):
            try:
                while self._has_room(on_gpu):
                    next(steps)
            except StopIteration:
                del left[on_gpu]

    def finish(self) -> None:
        """Wait for every task, and run every action that was put off until idle."""
        while self._running or self._idle_actions:
            if self._running:
                self._handle_next()
            else:
                action = self._idle_actions.pop(0)
                action()

    def when_idle(self, action: Callable[[], None]) -> None:
        """Put an action off until no task is running.

        Dask blames a worker's death on every task that it held, so only a task run alone can be judged.
        """
        self._idle_actions.append(action)

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        """Call a function on each item, on the workers, and return the results in order."""
        futures = []
        for item in items:
            self.make_room()
            futures.append(self.submit(_name_of(function), partial(function, item)))
        self.finish()
        return self.results(futures)

    def reduce(self, function: Callable[[Any], Any], items: Sequence[Any], join: Callable[..., Any]) -> Any:
        """As `map`, but the workers `join` the results, so that only the last few come to the driver."""
        last_few: list[Future] = []
        handlers = join_as_tree(len(items), partial(self.submit, "join", join, priority=1), last_few.extend)
        for item, done in zip(items, handlers, strict=True):
            self.make_room()
            self.submit(_name_of(function), partial(function, item), done=done)
        self.finish()
        return join(*self.results(last_few))

    def results(self, futures: list[Future]) -> list[Any]:
        """Bring finished tasks' results to the driver."""
        return self.pool.results(futures, self.check) if futures else []

    def wait_for_workers(self, *, on_gpu: bool = False) -> None:
        """Wait until there is a worker or, if `on_gpu`, one with a GPU."""
        self._stalls.progress()
        while True:
            self._check_now(Awaited(longest=0.0, needs_gpu=on_gpu))
            if self.threads.on_gpus if on_gpu else self.threads.total:
                self._stalls.progress()
                return
            time.sleep(_WORKER_POLL_SECONDS)

    def check(self) -> None:
        """Raise if the lock or the scheduler is lost, or the run has stalled for good. It is cheap to call often."""
        if time.monotonic() - self._checked_at > _CHECK_EVERY_SECONDS:
            longest = max((task.work for task in self._running.values()), default=0.0)
            self._check_now(Awaited(longest, needs_gpu=bool(self._count[True]) and not self._count[False]))

    def _check_now(self, awaited: Awaited) -> None:
        self.check_lock()
        self.threads = self.pool.count_threads()
        self._stalls.check(self.threads, awaited)
        self._checked_at = time.monotonic()

    def _handle_next(self) -> None:
        """Wait a moment for a task to end and, if one does, call its handler or raise its failure."""
        if self._pace:
            self._pace.update(self.threads.total)
        if key := self.pool.next_ended(_WAKE_EVERY_SECONDS):
            self._stalls.progress()
            self._handle(key)
        self.check()

    def _handle(self, key: str) -> None:
        task = self._running.pop(key)
        self._count[task.on_gpu] -= 1
        error = self.pool.error(task.future)
        if self._pace:
            self._pace.end(key, succeeded=error is None)
        if error is None:
            if task.done:
                task.done(task.future)
        elif isinstance(error, Killed) and task.killed:
            task.killed(task.future)
        else:
            _raise_failure(task.name, error)


def _name_of(function: Callable[..., Any]) -> str:
    return getattr(function, "func", function).__name__  # a partial has no name of its own


def _raise_failure(name: str, error: BaseException) -> NoReturn:
    """Stop the run, with a RunError that says how a task failed."""
    if isinstance(error, Killed):
        raise RunError(f"the task {name} killed every worker that ran it; do they have enough memory?")
    if isinstance(error, RunError):
        raise RunError(str(error))
    if os.environ.get("NIGHTCUBE_DEBUG"):
        traceback.print_exception(error)
    if isinstance(error, Failed):
        raise RunError(f"the task {name} failed on a worker: {error}") from error
    message = f"the task {name} failed on the cluster: {type(error).__name__}: {error}"
    if "deserialization" in str(error):  # Dask raises a plain RuntimeError for this
        message += "; Dask's scheduler needs Nightcube installed too"
    raise RunError(message) from error
