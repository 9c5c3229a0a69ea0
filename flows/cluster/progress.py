"""How far a stage has come and how long it has left, from what its tasks were estimated to cost.

Work is counted in estimated seconds. A task says nothing until it ends, so one that is running is credited
with the work that its time so far should have done, at the speed of the tasks that have ended.
"""

import time
from collections.abc import Callable, Hashable
from typing import NamedTuple

from flows.console import Progress, Show

_SECONDS_BETWEEN_UPDATES = 0.2
# The speed starts as if this much work had gone as estimated, so that loading kernels does not decide it.
_PRIOR_SECONDS = 3.0
_CREDIT_SHARPNESS = 4  # credit follows the clock to 70% of a task's estimate, and then levels off below it
_OVERRUN = 0.5  # a late task is expected to go on for this share of the time that it is late by


class _Running(NamedTuple):
    work: float
    since: float


class StageProgress:
    """Follows one stage. Tasks are taken to run in the order that they came, one on each thread."""

    def __init__(self, show: Show, work: float, clock: Callable[[], float] = time.monotonic) -> None:
        self.finished = 0  # trades or underlyings, which the stage's own code counts
        self._show = show
        self._work = work
        self._clock = clock
        self._threads = 1
        self._waiting: dict[Hashable, float] = {}  # each task's work
        self._running: dict[Hashable, _Running] = {}
        self._work_done = 0.0
        self._seconds_spent = 0.0  # by the threads, on that work
        self._seconds_running = 0.0  # by the threads, on tasks that had not ended at the last update
        self._share = 0.0
        self._updated_at = -float("inf")

    @property
    def speed(self) -> float:
        """The estimated seconds of work that a thread has been doing in a second."""
        return (self._work_done + _PRIOR_SECONDS) / (self._seconds_spent + _PRIOR_SECONDS)

    @property
    def cautious_speed(self) -> float:
        """As `speed`, but above 1 only if it would be so with no credit for the running tasks.

        The first tasks to end are the quickest, and some ran before their turn, so they flatter the rest.
        """
        at_least = self._work_done / (self._seconds_spent + self._seconds_running + _PRIOR_SECONDS)
        return min(self.speed, max(at_least, 1.0))

    def begin(self, task: Hashable, work: float) -> None:
        self._waiting[task] = work
        self._fill_threads()

    def end(self, task: Hashable, *, succeeded: bool = True) -> None:
        """A task that did not succeed counts for nothing: its work will come again."""
        now = self._clock()
        ended = self._running.pop(task, None) or _Running(self._waiting.pop(task), since=now)
        if succeeded:
            self._work_done += ended.work
            self._seconds_spent += now - ended.since
        self._fill_threads()

    def update(self, threads: int) -> None:
        """Show the progress, given how many threads there are now. It is cheap to call often."""
        now = self._clock()
        if now - self._updated_at < _SECONDS_BETWEEN_UPDATES:
            return
        self._updated_at = now
        self._threads = max(threads, 1)
        self._fill_threads()

        self._seconds_running = sum(now - task.since for task in self._running.values())
        speed = self.speed
        done = self._work_done
        longest_left = 0.0  # no other thread can help with a task
        for task in self._running.values():
            expected = speed * (now - task.since)
            credit = _credit(expected, task.work)
            done += credit
            longest_left = max(longest_left, task.work - credit, _OVERRUN * (expected - task.work))
        work_left = max((self._work - done) / self._threads, longest_left)
        if self._work:
            self._share = max(self._share, min(done / self._work, 1.0))
        self._show(Progress(self.finished, self._share, seconds_left=work_left / speed))

    def _fill_threads(self) -> None:
        while self._waiting and len(self._running) < self._threads:
            first = next(iter(self._waiting))
            self._running[first] = _Running(self._waiting.pop(first), since=self._clock())


def _credit(expected: float, work: float) -> float:
    """Take the lesser of the work expected by now and a task's whole work, smoothed so that it never stops rising."""
    if not work:
        return 0.0
    return expected / (1 + (expected / work) ** _CREDIT_SHARPNESS) ** (1 / _CREDIT_SHARPNESS)
