"""What runs on Dask workers. It never imports Prefect."""

import importlib
import threading
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from distributed import get_worker, secede

from pricing.engines.monte_carlo.device import why_no_gpu
from pricing.numerics.jit import Kernel
from scenarios.cube.stores.location import Location
from scenarios.cube.writer import Target, write_block
from scenarios.errors import RunError
from scenarios.valuation.fingerprint import code_digest
from scenarios.valuation.plan import Block
from scenarios.valuation.results import Results, concatenate
from scenarios.valuation.revalue import revalue


class Probe(NamedTuple):
    code: str
    store_trouble: str | None
    why_no_gpu: str | None
    cold_kernels: list[str]


def _kernel(name: str) -> Kernel:
    module, _, attribute = name.partition(":")
    return getattr(importlib.import_module(module), attribute)


def probe(folder: Location, key: str, token: bytes, kernels: list[str], wants_gpu: bool) -> Probe:
    """Report on this worker. The driver has just written `token` under `key`."""
    return Probe(
        code=code_digest(),
        store_trouble=_store_trouble(folder, key, token),
        why_no_gpu=why_no_gpu() if wants_gpu else "not asked for",
        cold_kernels=[name for name in kernels if not _kernel(name).is_compiled],
    )


def _store_trouble(folder: Location, key: str, token: bytes) -> str | None:
    try:
        if folder.read(key) != token:
            return "it cannot see a file that the driver has just written there"
        folder.write([(key, token)])
    except RunError as error:
        return str(error)
    return None


def compile_kernel(name: str) -> None:
    _kernel(name).load()


@cache
def _writing_slots() -> threading.Semaphore:
    return threading.Semaphore(get_worker().state.nthreads)


def finish_block(target: Target, block: Block, *parts: Results) -> None:
    """With no parts, price the block here too. While it waits for the store, the worker starts its next task."""
    results = concatenate(parts) if parts else revalue(block.batch)
    with _writing_slots():  # a slow store must hold pricing back, or blocks pile up in memory
        secede()
        write_block(target, block, results)


def checked(code: str, task: Callable[..., Any], *results: Any) -> Any:
    """Run a task, if this worker has the driver's code. It may have joined after the checks that start a run."""
    if code != code_digest():
        raise RunError(
            "a worker that joined has other Nightcube code than the driver; install the same on every worker"
        )
    return task(*results)
