"""How Dask is set up, wherever its cluster runs."""

import logging
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import dask
import distributed  # noqa: F401  (it has the defaults that are read below)

from flows.memory import KEEP_MEMORY

FREE_LOOPBACK_PORT = "127.0.0.1:0"
NO_DASHBOARD = {"dashboard": False, "dashboard_address": FREE_LOOPBACK_PORT}
GPU_RESOURCE = "nightcube-gpu"  # what a worker offers, and a simulated trade's task asks for
TASKS_USE_CPU = "nightcube-tasks-use-cpu"  # a metric in each worker's heartbeat
_WORKER_ENVIRONMENT = "distributed.nanny.pre-spawn-environ"
# Dask's configuration, for a cluster that a run starts itself.
OWN_CLUSTER = {
    "distributed.scheduler.allowed-failures": 1,  # the run isolates a crashing trade itself
    "distributed.scheduler.worker-ttl": "120s",
    "distributed.deploy.lost-worker-timeout": "24h",  # or Dask gives up on a worker that is slow to restart
    "distributed.admin.large-graph-warning-threshold": "1GB",
    # Dask's own setting hands every freed array back.
    _WORKER_ENVIRONMENT: dask.config.get(_WORKER_ENVIRONMENT) | KEEP_MEMORY,
    # These serve only Dask's dashboard, and cost time to load and to run.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
}
_SILENT = logging.CRITICAL + 1
_DASK_LOGGERS = ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio")
_SECONDS_TO_CLOSE = 5


def close(resource: Any) -> None:
    """Close a client or a cluster, which may be gone already."""
    with suppress(Exception):
        resource.close(timeout=_SECONDS_TO_CLOSE)


def is_debugging() -> bool:
    return bool(os.environ.get("NIGHTCUBE_DEBUG"))


def log_level() -> int:
    """The level below which a local cluster logs nothing."""
    return logging.INFO if is_debugging() else _SILENT


@contextmanager
def quiet_dask() -> Iterator[Callable[[], None]]:
    """Silence Dask's log: it has tracebacks for events that a run handles, and reports in its own words.

    Yields a function that makes the silence outlast the block.
    """
    loggers = [] if is_debugging() else [logging.getLogger(name) for name in _DASK_LOGGERS]
    levels_to_restore = {logger: logger.level for logger in loggers}
    for logger in loggers:
        logger.setLevel(_SILENT)
    warnings.filterwarnings("ignore", module=r"distributed\.")
    try:
        yield levels_to_restore.clear
    finally:
        for logger, level in levels_to_restore.items():
            logger.setLevel(level)
