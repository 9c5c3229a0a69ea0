"""A run in which no task ends: saying why, replacing the worker that is the cause, or stopping."""

import time
from collections.abc import Callable
from typing import NamedTuple

from flows.cluster.pool import Cause, HoldUp, Pool, Threads
from flows.console import Console, duration
from scenarios.errors import RunError
from scenarios.text import counted

_QUIET_SECONDS = 4.0  # with no task ending, before anything is asked
_SECONDS_BETWEEN_REMINDERS = 60.0
_MOST_ROUNDS = 2  # of replacing workers, with no task ending in between
# How long a task may go without ending, as seconds and a multiple of its estimate.
_WAITING_SECONDS, _WAITING_MULTIPLE = 120.0, 10  # if it uses no CPU; a store's own retries take less
_WORKING_SECONDS, _WORKING_MULTIPLE = 3600.0, 100
_LATE_SECONDS, _LATE_MULTIPLE = 30.0, 4  # before that is worth a line
_WAIT_KEY = "wait, under [cluster]"
_WORDS = {
    Cause.PAUSED: "is paused for want of memory",
    Cause.SILENT: "does not answer",
    Cause.WAITING: "has a task but uses no CPU, so it may be waiting for the store",
    Cause.WORKING: "is still working",
}


class Patience(NamedTuple):
    """In seconds."""

    no_workers: float
    stuck_worker: float


class Awaited(NamedTuple):
    """What the run is waiting for."""

    longest: float  # the estimated seconds of its longest task
    needs_gpu: bool


class StallWatch:
    """Call `progress` whenever a task ends, and `check` every second or two."""

    def __init__(
        self, pool: Pool, console: Console, patience: Patience, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._pool = pool
        self._console = console
        self._patience = patience
        self._clock = clock
        self.progress()

    def progress(self) -> None:
        self._rounds = 0
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._moved_at = self._had_workers_at = self._clock()
        self._first_seen: dict[tuple[str, Cause], float] = {}
        self._said_at: dict[object, float] = {}

    def check(self, threads: Threads, awaited: Awaited) -> None:
        """Raises RunError once there is nothing left to try."""
        now = self._clock()
        has_workers = bool(threads.on_gpus if awaited.needs_gpu else threads.total)
        if has_workers:
            self._had_workers_at = now
        if now - self._moved_at < min(_QUIET_SECONDS, self._patience.no_workers):
            return
        hold_ups = self._pool.hold_ups()
        self._first_seen = {
            (found.worker, found.cause): self._first_seen.get((found.worker, found.cause), now)
            for found in hold_ups
        }
        if stuck := [found for found in hold_ups if found.cause != Cause.WORKING]:
            self._check_stuck(stuck, threads, awaited.longest)
        elif not has_workers:
            self._check_absence("workers with a GPU" if threads.total else "workers")
        # Whatever else was found, since a worker that keeps changing its state never reaches another limit.
        self._check_lateness(hold_ups, awaited.longest, is_said=bool(stuck) or not has_workers)

    def _check_stuck(self, stuck: list[HoldUp], threads: Threads, longest: float) -> None:
        overdue = []
        for found in stuck:
            lasted = self._clock() - self._first_seen[found.worker, found.cause]
            limit = self._patience.stuck_worker
            if found.cause == Cause.WAITING:
                limit = max(limit, _WAITING_SECONDS) + _WAITING_MULTIPLE * longest
            if lasted > limit:
                overdue.append(found)
            elif found.cause != Cause.WAITING or lasted > _LATE_SECONDS:
                why = _in_words([other for other in stuck if other.cause == found.cause])
                self._remind(found.cause, f"No progress: {why}. Waiting up to {duration(limit - lasted)}")
        if overdue:
            self._replace(overdue, threads)

    def _replace(self, overdue: list[HoldUp], threads: Threads) -> None:
        counted_in = sum(found.cause != Cause.PAUSED for found in overdue)
        would_leave_none = threads.total <= counted_in and not any(found.can_restart for found in overdue)
        if would_leave_none or self._rounds == _MOST_ROUNDS:
            quiet = duration(self._clock() - self._moved_at)
            raise RunError(f"no progress for {quiet} ({_WAIT_KEY}): {_in_words(overdue)}")
        action = "Restarting" if all(found.can_restart for found in overdue) else "Going on without"
        self._console.warn(f"{_in_words(overdue)}. {action} {'it' if len(overdue) == 1 else 'them'}")
        for found in overdue:
            self._pool.replace(found.worker)
        self._rounds += 1
        self._start_afresh()

    def _check_absence(self, workers: str) -> None:
        limit = self._patience.no_workers
        if self._clock() - self._had_workers_at > limit:
            raise RunError(f"{self._pool.name} has had no {workers} for {limit:g} s ({_WAIT_KEY})")
        self._remind(workers, f"Waiting up to {limit:g} s for {workers}")

    def _check_lateness(self, hold_ups: list[HoldUp], longest: float, *, is_said: bool) -> None:
        quiet = self._clock() - self._moved_at
        limit = max(self._patience) + _WORKING_SECONDS + _WORKING_MULTIPLE * longest
        why = f"the workers of {self._pool.name} are busy with other work"
        if hold_ups:
            why = _in_words(hold_ups)
        if hold_ups and longest:
            why += f", on tasks that were estimated at up to {duration(longest)}"
        if quiet > limit:
            raise RunError(f"no task has ended for {duration(quiet)}: {why}")
        if quiet > _LATE_SECONDS + _LATE_MULTIPLE * longest and not is_said:
            text = f"No task has ended for {duration(quiet)}: {why}. Waiting up to {duration(limit - quiet)}"
            self._remind("late", text)

    def _remind(self, subject: object, text: str) -> None:
        now = self._clock()
        if subject not in self._said_at or now - self._said_at[subject] > _SECONDS_BETWEEN_REMINDERS:
            self._said_at[subject] = now
            self._console.say(text)


def _in_words(hold_ups: list[HoldUp]) -> str:
    first, *others = hold_ups
    text = f"the worker {first.worker} {_WORDS[first.cause]}"
    if first.detail:
        text += f": {first.detail}"
    return f"{text} (and {counted(len(others), 'other')})" if others else text
