"""Ctrl-C and SIGTERM while a child process starts. Ctrl-C reaches the whole family, but is for the parent."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing import resource_tracker

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_HAS_MASKS = os.name == "posix"


@contextmanager
def stop_put_off() -> Iterator[None]:
    """Act on Ctrl-C or SIGTERM only when the block ends."""
    if threading.current_thread() is not threading.main_thread():  # the only one that they interrupt
        yield
        return
    received: list[int] = []
    handlers = {
        stop_signal: signal.signal(stop_signal, lambda number, _: received.append(number))
        for stop_signal in STOP_SIGNALS
        if callable(signal.getsignal(stop_signal))
    }
    try:
        yield
    finally:
        for stop_signal, handler in handlers.items():
            signal.signal(stop_signal, handler)
        if received:
            signal.raise_signal(received[0])


@contextmanager
def ctrl_c_blocked() -> Iterator[None]:
    """Block Ctrl-C in this thread. Threads and fresh processes that it starts meanwhile keep it blocked.

    A fresh process imports for a second before it can set a handler, and Ctrl-C then would print a traceback.
    """
    if not _HAS_MASKS:
        yield
        return
    resource_tracker.ensure_running()  # or the first fresh process would start it, which lifts the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
