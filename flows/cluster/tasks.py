"""What runs on workers. It never imports Prefect, nor Dask unless it is on one of Dask's."""

import importlib
import pickle
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from itertools import dropwhile
from typing import Any, NamedTuple

from flows.cluster.pool import Failed
from pricing.engines.monte_carlo import device
from pricing.numerics.jit import Kernel
from scenarios.cube import ledger, saved
from scenarios.cube.reuse import Earlier
from scenarios.cube.stores.location import Location
from scenarios.cube.writer import Target, write_block
from scenarios.errors import InputError, RunError
from scenarios.reverse_stress import reverse
from scenarios.status import FAILED
from scenarios.valuation.batch import Batch
from scenarios.valuation.fingerprint import code_digest
from scenarios.valuation.parts import Part
from scenarios.valuation.plan import Block
from scenarios.valuation.results import Results, concatenate
from scenarios.valuation.revalue import WORKER_FAULTS, price_pending, revalue

# A part that took this long is saved even if its block was estimated to be quick. Such a block has some twenty
# parts at most, so however wrong the estimate, under a minute of it goes unsaved.
_SECONDS_ALWAYS_SAVED = 2.0
_PAUSES = (0.5, 2.0)  # seconds between the tries of a task that meets a fault of the worker's own


class Probe(NamedTuple):
    code: str
    store_trouble: str | None
    why_no_gpu: str | None
    gpu_fault: str | None  # how its GPU failed the check against the CPU
    cold_kernels: list[str]


def _kernel(name: str) -> Kernel:
    module, _, attribute = name.partition(":")
    return getattr(importlib.import_module(module), attribute)


def probe(folder: Location, key: str, token: bytes, kernels: list[str], wants_gpu: bool) -> Probe:
    """Report on this worker. The driver has just written `token` under `key`."""
    why_no_gpu = device.why_no_gpu() if wants_gpu else "not asked for"
    return Probe(
        code=code_digest(),
        store_trouble=_store_trouble(folder, key, token),
        why_no_gpu=why_no_gpu,
        gpu_fault=None if why_no_gpu else device.device_fault(),
        cold_kernels=cold(kernels),
    )


def cold(kernels: list[str]) -> list[str]:
    """Those that this machine has yet to compile."""
    return [name for name in kernels if not _kernel(name).is_compiled]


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
def _writing_slots() -> threading.Semaphore | None:
    """None unless this is a Dask worker."""
    if "distributed" not in sys.modules:
        return None
    from distributed import get_worker

    try:
        return threading.Semaphore(get_worker().state.nthreads)
    except ValueError:
        return None


@contextmanager
def _writing() -> Iterator[None]:
    """Let a Dask worker start its next task, while this one waits for the store."""
    slots = _writing_slots()
    if slots is None:
        yield
        return
    from distributed import secede

    with slots:  # a slow store must hold pricing back, or results pile up in memory
        secede()
        yield


def price_part(target: Target, block: int, part: Part, batch: Batch, *, slow: bool) -> Results:
    """Price part of a block. If the block is `slow`, read the part from the store if it can be, or else save it."""
    if slow and (results := saved.load_part(target, block, part, batch)):
        return results
    started = time.monotonic()
    results = revalue(batch)
    is_worth_saving = slow or time.monotonic() - started > _SECONDS_ALWAYS_SAVED
    if is_worth_saving and FAILED not in results.status:  # the next attempt tries a failed trade again
        with _writing():
            saved.save_part(target, block, part, batch, results)
    return results


def finish_block(
    target: Target, block: Block, earlier: Earlier | None, *parts: Results, has_saved_parts: bool
) -> None:
    """Write a block that was priced in parts."""
    results = _with_reused(block, concatenate(parts), earlier)
    with _writing():
        write_block(target, block, results)
        if has_saved_parts:
            saved.discard_block(target.location, block.number)


def price_and_write(target: Target, blocks: Block, chunk: int, earlier: Earlier | None) -> None:
    """Do one block or several, of `chunk` trades each. One is priced while the one before it is written."""

    def is_written(block: Block) -> bool:  # by a worker that died with this task
        return ledger.receipt(target.location, ledger.block_name(block.number), target.run) is not None

    with ThreadPoolExecutor(1) as writer:
        writing = writer.submit(lambda: None)  # nothing yet
        for block in dropwhile(is_written, blocks.last_first(chunk)):
            results = _with_reused(block, revalue(block.to_price), earlier)
            writing.result()
            writing = writer.submit(write_block, target, block, results)
        with _writing():
            writing.result()


def _with_reused(block: Block, results: Results, earlier: Earlier | None) -> Results:
    """Put in what the block reuses of an earlier cube."""
    if earlier:
        price_pending(block.batch, results, earlier.fill(results, block))
    return results


def search(target: Target, name: str, task: reverse.Search, *, slow: bool) -> reverse.Finding:
    """Search one underlying's reverse stress. It is read and saved as a part is."""
    if slow and (finding := saved.load_finding(target, name)):
        return finding
    finding = reverse.search(task)
    if slow:
        saved.save_finding(target, name, finding)
    return finding


def each(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    return [*map(function, items)]


def checked(code: str, pickled_task: bytes, *results: Any) -> Any:
    """Run a task. Any error comes out as plain text, since one that cannot travel would never be heard of."""
    try:
        if code != code_digest():  # it may have joined after the checks that start a run
            raise RunError(
                "a worker that joined has other Nightcube code than the driver; install the same on every worker"
            )
        return _through_passing_faults(partial(pickle.loads(pickled_task), *results))
    except (RunError, InputError) as error:
        failure: Exception = RunError(str(error))
    except Exception as error:
        failure = Failed(f"{type(error).__name__}: {error}")
        failure.add_note(traceback.format_exc())
    raise failure


def _through_passing_faults(task: Callable[[], Any]) -> Any:
    for pause in _PAUSES:
        try:
            return task()
        except WORKER_FAULTS:
            time.sleep(pause)
    return task()
