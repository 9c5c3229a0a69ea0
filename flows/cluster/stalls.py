"""A run in which no task ends: saying why, replacing the worker that is the cause, or stopping."""

import time
from collections.abc import Callable
from typing import NamedTuple

from flows.cluster.client import ClusterClient
from flows.cluster.on_scheduler import Activity, Threads, WorkerReport
from flows.cluster.placement import Timeouts
from flows.console import Console, duration
from scenarios.errors import RunError
from scenarios.text import counted

_QUIET_SECONDS = 4.0  # with no task ending, before the scheduler is asked why
_SECONDS_BETWEEN_REMINDERS = 60.0
_MOST_REPLACEMENTS = 2  # rounds of them, with no task ending in between
# How long a task may go without ending: so many seconds, plus a multiple of its estimate.
_WAITING_SECONDS, _WAITING_MULTIPLE = 120.0, 10  # if it uses no CPU; a store's own retries take less
_WORKING_SECONDS, _WORKING_MULTIPLE = 3600.0, 100  # if it does
_LATE_SECONDS, _LATE_MULTIPLE = 30.0, 4  # before the wait is worth a line
_WAIT_KEY = "wait, under [cluster]"
_WORDS = {
    Activity.PAUSED: "is paused for want of memory",
    Activity.SILENT: "does not answer",
    Activity.WAITING: "has a task but uses no CPU, so it may be waiting for the store",
    Activity.WORKING: "is still working",
}


class Awaited(NamedTuple):
    """What the run is waiting for."""

    longest_task: float  # its estimated seconds
    needs_gpu: bool


class StallWatch:
    """Call `note_progress` whenever a task ends, and `check` every second or two."""

    def __init__(
        self,
        cluster: ClusterClient,
        console: Console,
        timeouts: Timeouts,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._cluster = cluster
        self._console = console
        self._timeouts = timeouts
        self._clock = clock
        self.note_progress()

    def note_progress(self) -> None:
        self._replacements = 0
        self._reset_timers()

    def _reset_timers(self) -> None:
        self._progressed_at = self._had_workers_at = self._clock()
        self._first_seen: dict[tuple[str, Activity], float] = {}  # by a worker's address and what it is doing
        self._reminded_at: dict[object, float] = {}

    def check(self, threads: Threads, awaited: Awaited) -> None:
        """Say why the run is waiting, or replace a stuck worker. Raise RunError once there is nothing left to try."""
        now = self._clock()
        has_workers = bool(threads.on_gpus if awaited.needs_gpu else threads.total)
        if has_workers:
            self._had_workers_at = now
        if now - self._progressed_at < min(_QUIET_SECONDS, self._timeouts.no_workers):
            return
        workers = self._cluster.awaited_workers()
        states = [(worker.address, worker.activity) for worker in workers]
        self._first_seen = {state: self._first_seen.get(state, now) for state in states}
        stuck = [worker for worker in workers if worker.activity != Activity.WORKING]
        if stuck:
            self._check_stuck(stuck, threads, awaited.longest_task)
        elif not has_workers:
            self._check_absence("workers with a GPU" if threads.total else "workers")
        # This comes in any case, since a worker that keeps changing its state never reaches another limit.
        self._check_lateness(workers, awaited.longest_task, is_explained=bool(stuck) or not has_workers)

    def _check_stuck(self, stuck: list[WorkerReport], threads: Threads, longest_task: float) -> None:
        overdue = []
        for worker in stuck:
            lasted = self._clock() - self._first_seen[worker.address, worker.activity]
            limit = self._timeouts.stuck_worker
            if worker.activity == Activity.WAITING:
                limit = max(limit, _WAITING_SECONDS) + _WAITING_MULTIPLE * longest_task
            if lasted > limit:
                overdue.append(worker)
            elif worker.activity != Activity.WAITING or lasted > _LATE_SECONDS:
                why = _in_words([other for other in stuck if other.activity == worker.activity])
                self._remind(worker.activity, f"No progress: {why}. Waiting up to {duration(limit - lasted)}")
        if overdue:
            self._replace(overdue, threads)

    def _replace(self, overdue: list[WorkerReport], threads: Threads) -> None:
        can_restart = [worker.can_restart for worker in overdue]
        would_leave_none = threads.total <= sum(worker.threads for worker in overdue) and not any(can_restart)
        if would_leave_none or self._replacements == _MOST_REPLACEMENTS:
            quiet = duration(self._clock() - self._progressed_at)
            raise RunError(f"no progress for {quiet} ({_WAIT_KEY}): {_in_words(overdue)}")
        action = "Restarting" if all(can_restart) else "Going on without"
        self._console.warn(f"{_in_words(overdue)}. {action} {'it' if len(overdue) == 1 else 'them'}")
        for worker in overdue:
            self._cluster.replace_worker(worker.address)
        self._replacements += 1
        self._reset_timers()

    def _check_absence(self, missing: str) -> None:
        limit = self._timeouts.no_workers
        if self._clock() - self._had_workers_at > limit:
            raise RunError(f"{self._cluster.name} has had no {missing} for {limit:g} s ({_WAIT_KEY})")
        self._remind(missing, f"Waiting up to {limit:g} s for {missing}")

    def _check_lateness(
        self, workers: list[WorkerReport], longest_task: float, *, is_explained: bool
    ) -> None:
        quiet = self._clock() - self._progressed_at
        limit = max(self._timeouts) + _WORKING_SECONDS + _WORKING_MULTIPLE * longest_task
        why = (
            _in_words(workers) if workers else f"the workers of {self._cluster.name} are busy with other work"
        )
        if workers and longest_task:
            why += f", on tasks that were estimated at up to {duration(longest_task)}"
        if quiet > limit:
            raise RunError(f"no task has ended for {duration(quiet)}: {why}")
        if quiet > _LATE_SECONDS + _LATE_MULTIPLE * longest_task and not is_explained:
            text = f"No task has ended for {duration(quiet)}: {why}. Waiting up to {duration(limit - quiet)}"
            self._remind("late", text)

    def _remind(self, subject: object, text: str) -> None:
        """Say something, unless its subject was mentioned within the last minute."""
        now = self._clock()
        if now - self._reminded_at.get(subject, -float("inf")) > _SECONDS_BETWEEN_REMINDERS:
            self._reminded_at[subject] = now
            self._console.say(text)


def _in_words(workers: list[WorkerReport]) -> str:
    first, *others = workers
    text = f"the worker {first.address} {_WORDS[first.activity]}"
    if first.detail:
        text += f": {first.detail}"
    return f"{text} (and {counted(len(others), 'other')})" if others else text
