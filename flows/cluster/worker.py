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
from scenarios.valuation.plan import Block, code_digest
from scenarios.valuation.revalue import Priced, join, revalue


class Probe(NamedTuple):
    code: str
    store_trouble: str | None
    why_no_gpu: str | None
    cold_kernels: list[str]


def _kernel(name: str) -> Kernel:
    module, _, attribute = name.partition(":")
    return getattr(importlib.import_module(module), attribute)


def probe(folder: Location, key: str, token: bytes, kernels: list[str], wants_gpu: bool) -> Probe:
    try:
        trouble = (
            None
            if folder.read(key) == token
            else "it cannot see a file that the driver has just written there"
        )
        if trouble is None:
            folder.write([(key, token)])
    except RunError as error:
        trouble = str(error)
    cold = [name for name in kernels if not _kernel(name).is_compiled]
    return Probe(code_digest(), trouble, why_no_gpu() if wants_gpu else "not asked for", cold)


def compile_kernel(name: str) -> None:
    _kernel(name).load()


@cache
def _writing_slots() -> threading.Semaphore:
    return threading.Semaphore(get_worker().state.nthreads)


def finish_block(target: Target, block: Block, *parts: Priced) -> None:
    """With no parts, price the block here too. While it waits for the store, the worker starts its next task."""
    priced = join(parts) if parts else revalue(block.slab)
    with _writing_slots():  # a slow store must hold pricing back, or blocks pile up in memory
        secede()
        write_block(target, block, priced)


def checked(code: str, task: Callable[..., Any], *results: Any) -> Any:
    """A worker may join after the checks that start a run."""
    if code != code_digest():
        raise RunError(
            "a worker that joined has other Nightcube code than the driver; install the same on every worker"
        )
    return task(*results)
