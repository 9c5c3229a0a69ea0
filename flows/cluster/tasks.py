"""The tasks that price and write a cube. They run on workers, which never import Prefect."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from itertools import dropwhile
from typing import Any

from distributed import get_worker, secede

from scenarios.cube import ledger, saved
from scenarios.cube.reuse import Earlier
from scenarios.cube.writer import Target, write_block
from scenarios.reverse_stress import worst_move
from scenarios.status import FAILED
from scenarios.valuation.batch import Batch
from scenarios.valuation.parts import Part
from scenarios.valuation.plan import Block
from scenarios.valuation.results import Results, concatenate
from scenarios.valuation.revalue import price_pending, revalue

# A part that took this long is saved even if its block was estimated to be quick. Such a block has some twenty
# parts at most, so however wrong the estimate, under a minute of it goes unsaved.
_SECONDS_ALWAYS_SAVED = 2.0


def price_part(target: Target, block: int, part: Part, batch: Batch, *, slow: bool) -> Results:
    """Price part of a block. A `slow` block's part is saved in the store, and read from there if it already is."""
    if slow and (results := saved.load_part(target, block, part, batch)):
        return results
    started = time.monotonic()
    results = revalue(batch)
    is_worth_saving = slow or time.monotonic() - started > _SECONDS_ALWAYS_SAVED
    if is_worth_saving and FAILED not in results.status:  # the next attempt tries a failed trade again
        with _waiting_for_the_store():
            saved.save_part(target, block, part, batch, results)
    return results


def finish_block(
    target: Target, block: Block, earlier: Earlier | None, *parts: Results, has_saved_parts: bool
) -> None:
    """Write a block that was priced in parts."""
    results = _with_reused(block, concatenate(parts), earlier)
    with _waiting_for_the_store():
        write_block(target, block, results)
        if has_saved_parts:
            saved.discard_block(target.location, block.number)


def price_and_write(target: Target, blocks: Block, chunk: int, earlier: Earlier | None) -> None:
    """Price and write one block or several, of `chunk` trades each. Each is written while the next is priced."""

    def is_written(block: Block) -> bool:  # by a worker that died with this task
        return ledger.receipt(target.location, ledger.block_name(block.number), target.run) is not None

    with ThreadPoolExecutor(1) as writer:
        writing = writer.submit(lambda: None)  # nothing yet
        for block in dropwhile(is_written, blocks.last_first(chunk)):
            results = _with_reused(block, revalue(block.to_price), earlier)
            writing.result()
            writing = writer.submit(write_block, target, block, results)
        with _waiting_for_the_store():
            writing.result()


def _with_reused(block: Block, results: Results, earlier: Earlier | None) -> Results:
    """Fill in the trades that the block takes from an earlier cube."""
    if earlier:
        price_pending(block.batch, results, earlier.fill(results, block))
    return results


def search(target: Target, name: str, task: worst_move.Search, *, slow: bool) -> worst_move.Finding:
    """Search one underlying's reverse stress. It is read and saved as a part is."""
    if slow and (finding := saved.load_finding(target, name)):
        return finding
    finding = worst_move.search(task)
    if slow:
        saved.save_finding(target, name, finding)
    return finding


def call_on_each(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    return [function(item) for item in items]


@contextmanager
def _waiting_for_the_store() -> Iterator[None]:
    """Let the worker start its next task, while this one waits for a write."""
    with _write_slots(get_worker().state.nthreads):  # a slow store must hold pricing back, or results pile up
        secede()
        yield


@cache
def _write_slots(threads: int) -> threading.Semaphore:
    return threading.Semaphore(threads)
