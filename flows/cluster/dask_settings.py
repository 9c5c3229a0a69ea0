"""How Dask is set up, wherever its cluster runs."""

import logging
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import dask
import distributed  # noqa: F401  (it has the defaults that are read below)

SILENT = logging.CRITICAL + 1
FREE_LOOPBACK_PORT = "127.0.0.1:0"
NO_DASHBOARD = {"dashboard": False, "dashboard_address": FREE_LOOPBACK_PORT}
# Dask has glibc hand back every freed array, and faulting those pages in again costs more than pricing them.
KEEP_MEMORY = {"MALLOC_ARENA_MAX": 1, "MALLOC_MMAP_THRESHOLD_": 2**25, "MALLOC_TRIM_THRESHOLD_": 2**28}
OWN_CLUSTER = {
    "distributed.scheduler.allowed-failures": 1,  # we isolate a crashing trade ourselves
    "distributed.scheduler.worker-ttl": "120s",
    "distributed.worker.profile.enabled": False,
    "distributed.admin.large-graph-warning-threshold": "1GB",
    "distributed.nanny.pre-spawn-environ": dask.config.get("distributed.nanny.pre-spawn-environ")
    | KEEP_MEMORY,
}
_DASK_LOGGERS = ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio")
_CLOSE_SECONDS = 5


def close(resource: Any) -> None:
    with suppress(Exception):  # it may be gone already
        resource.close(timeout=_CLOSE_SECONDS)


@contextmanager
def quiet_dask() -> Iterator[Callable[[], None]]:
    """Silence Dask's log: it has tracebacks for events that a run handles, and reports in its own words.

    Yields a function that makes the silence outlast the block.
    """
    names = () if os.environ.get("NIGHTCUBE_DEBUG") else _DASK_LOGGERS
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(SILENT)
    warnings.filterwarnings("ignore", module=r"distributed\.")
    try:
        yield levels.clear
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
