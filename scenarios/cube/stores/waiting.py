"""Retrying and waiting for a store. Every wait ends, and a long one is said in the log."""

import errno
import logging
import math
import os
import random
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import TypeVar

from scenarios.errors import RunError

Item = TypeVar("Item")
Result = TypeVar("Result")

PATIENCE_SECONDS = 60.0  # how long one request is tried for
QUIET_SECONDS = 3.0  # a shorter wait is not worth a word
_REPEAT_SECONDS = 10.0  # between two warnings, however many threads wait
FIRST_PAUSE_SECONDS = 0.05
LONGEST_PAUSE_SECONDS = 2.0  # short, so that a request has some 60 chances under heavy throttling
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_PERMANENT = (FileNotFoundError, FileExistsError, PermissionError, IsADirectoryError, NotADirectoryError)
_PERMANENT_CODES = (errno.EROFS, errno.ENAMETOOLONG, errno.ELOOP, errno.EXDEV, errno.EINVAL)

log = logging.getLogger("nightcube.store")
_jitter = random.SystemRandom()  # a seeded one would give every forked worker the same pauses
_this_thread = threading.local()
_warned_at = -math.inf


def retrying(task: str, action: Callable[[], Result]) -> Result:
    """Run an action, again after each transient OSError. A final failure is a RunError: "cannot <task>: …"."""
    started = time.monotonic()
    longest_pause = FIRST_PAUSE_SECONDS
    while True:
        try:
            return action()
        except OSError as error:
            waited = time.monotonic() - started
            if error.errno in _DISK_FULL:
                cause = os.strerror(error.errno)
                raise RunError(f"no room to {task} ({cause}); free some disk space") from None
            if isinstance(error, _PERMANENT) or error.errno in _PERMANENT_CODES:
                raise RunError(f"cannot {task}: {error}") from None
            if waited >= PATIENCE_SECONDS:
                raise RunError(f"cannot {task} after trying for {waited:.0f} s: {error}") from None
            if waited >= QUIET_SECONDS:
                _warn(f"cannot {task} yet: {error}. Trying for {PATIENCE_SECONDS - waited:.0f} s more")
        if _is_abandoned_within(_jitter.uniform(0, longest_pause)):
            raise RunError(f"stopped trying to {task}")
        longest_pause = min(2 * longest_pause, LONGEST_PAUSE_SECONDS)


def _is_abandoned_within(seconds: float) -> bool:
    """Pause, and say whether `in_threads` has given up on this thread's work meanwhile."""
    return getattr(_this_thread, "abandoned", threading.Event()).wait(seconds)


@contextmanager
def saying_if_slow(task: str) -> Iterator[None]:
    """Warn if the block takes over a few seconds. It is for a call that blocks, and so cannot say so itself."""
    timer = threading.Timer(QUIET_SECONDS, _warn, [f"still waiting for {task}"])
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def _warn(text: str) -> None:
    global _warned_at
    now = time.monotonic()
    if now - _warned_at >= _REPEAT_SECONDS:
        _warned_at = now
        log.warning(text)


def in_threads(function: Callable[[Item], Result], items: Iterable[Item], threads: int) -> list[Result]:
    """Map a function over items, side by side.

    The first failure, or Ctrl-C, abandons the rest. Else each would wait out a dead store in its turn.
    """
    abandoned = threading.Event()
    pool = ThreadPoolExecutor(threads, initializer=setattr, initargs=(_this_thread, "abandoned", abandoned))
    try:
        futures = [pool.submit(function, item) for item in items]
        for ended in wait(futures, return_when=FIRST_EXCEPTION).done:
            ended.result()
        return [future.result() for future in futures]
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)
