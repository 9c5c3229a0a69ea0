"""Loaded into a driver or a worker, so that a test can stop it at a chosen write, or crash it on a trade."""

import ctypes
import os
import resource
import sys
import time
from pathlib import Path

from pricing.engines import evaluate
from scenarios.cube.stores.folder import Folder

CRASHING_STRIKE, RAISING_STRIKE = 66.6, 77.7
_write, _value = Folder._write, evaluate.value


def _held_write(self, key, data):
    """Waits for as long as the file `hold` names this key."""
    hold = Path("hold")
    while hold.exists() and hold.read_text() == key:
        Path("held").write_text(str(os.getpid()))
        time.sleep(0.1)
    _write(self, key, data)


def _poisoned_value(trades, *rest):
    if CRASHING_STRIKE in trades.terms["strike"]:
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        ctypes.string_at(0)
    if RAISING_STRIKE in trades.terms["strike"]:
        raise ZeroDivisionError("planted")
    return _value(trades, *rest)


def dask_setup(worker):
    Folder._write, evaluate.value = _held_write, _poisoned_value


if __name__ == "__main__":
    from flows.cli import main
    from flows.cluster import placement

    dask_setup(None)  # for the driver, and the workers that a small job forks from it
    if os.environ.get("ON_DASK"):
        placement.SMALL_JOB_SECONDS = 0.0
    sys.exit(main())
