"""What runs on Dask workers. It never imports Prefect."""

import importlib
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

from distributed import get_worker, secede

from pricing.engines.monte_carlo.device import why_no_gpu
from pricing.numerics.jit import Kernel
from scenarios.cube import saved
from scenarios.cube.reuse import Earlier
from scenarios.cube.stores.location import Location
from scenarios.cube.writer import Target, write_block
from scenarios.errors import RunError
from scenarios.risk import reverse
from scenarios.valuation.batch import Batch
from scenarios.valuation.fingerprint import code_digest
from scenarios.valuation.parts import Part
from scenarios.valuation.plan import Block
from scenarios.valuation.results import Results, concatenate
from scenarios.valuation.revalue import price_pending, revalue

# A part that took this long is saved even if its block was estimated to be quick. Such a block has some twenty
# parts at most, so however wrong the estimate, under a minute of it goes unsaved.
_SECONDS_ALWAYS_SAVED = 2.0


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


@contextmanager
def _writing() -> Iterator[None]:
    """Let the worker start its next task, while this one waits for the store."""
    with _writing_slots():  # a slow store must hold pricing back, or results pile up in memory
        secede()
        yield


def price_part(target: Target, block: int, part: Part, batch: Batch, *, slow: bool) -> Results:
    """Price part of a block. If the block is `slow`, read the part from the store if it can be, or else save it."""
    if slow and (results := saved.load_part(target, block, part, batch)):
        return results
    started = time.monotonic()
    results = revalue(batch)
    if slow or time.monotonic() - started > _SECONDS_ALWAYS_SAVED:
        with _writing():
            saved.save_part(target, block, part, batch, results)
    return results


def finish_block(
    target: Target, block: Block, earlier: Earlier | None, *parts: Results, has_saved_parts: bool = False
) -> None:
    """Write a block, with what it reuses of an earlier cube. With no parts, price the rest here too."""
    results = concatenate(parts) if parts else revalue(block.to_price)
    if earlier:
        price_pending(block.batch, results, earlier.fill(results, block))
    with _writing():
        write_block(target, block, results)
        if has_saved_parts:
            saved.discard_block(target.location, block.number)


def search(target: Target, name: str, task: reverse.Search, *, slow: bool) -> reverse.Finding:
    """Search one underlying's reverse stress. It is read and saved as a part is."""
    if slow and (finding := saved.load_finding(target, name)):
        return finding
    finding = reverse.search(task)
    if slow:
        saved.save_finding(target, name, finding)
    return finding


def checked(code: str, task: Callable[..., Any], *results: Any) -> Any:
    """Run a task, if this worker has the driver's code. It may have joined after the checks that start a run."""
    if code != code_digest():
        raise RunError(
            "a worker that joined has other Nightcube code than the driver; install the same on every worker"
        )
    return task(*results)
