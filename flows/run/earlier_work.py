"""What a run can keep of earlier work: the blocks of an attempt that stopped, and the trades of another cube."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from flows.cluster import tasks
from flows.console import Console
from scenarios.cube import ledger
from scenarios.cube.failures import read_failures
from scenarios.cube.reader import Cube, read_attributes
from scenarios.cube.reuse import Earlier
from scenarios.cube.runner import Runner, in_batches
from scenarios.cube.stores.location import Location
from scenarios.cube.verify import receipt_names
from scenarios.text import counted
from scenarios.valuation.keys import NO_KEY
from scenarios.valuation.plan import Plan

_MOST_READING_TASKS = 2048


def unfinished_receipts(place: Location, plan: Plan, reader: Runner, console: Console) -> set[str]:
    """Check an earlier attempt's files against their receipts, and name the receipts whose work is still to do."""
    names = receipt_names(plan.receipts)
    damage = _read_in_batches(reader, partial(ledger.damage, place, run=plan.fingerprint), names)
    unfinished = {name for name, faults in zip(names, damage, strict=True) if faults}

    attributes = read_attributes(place)
    if attributes is None:
        unfinished.add(ledger.STATIC)
    else:
        unfinished |= _blocks_with_faults(Cube(place, reader), plan, console)

    # A block that is priced again may differ where a trade had failed, so all that depends on it is redone.
    for number, blocks in plan.position_chunks():
        if unfinished.intersection(map(ledger.block_name, blocks)):
            unfinished.add(ledger.totals_name(number))
    was_complete = attributes is not None and attributes["complete"]
    if unfinished or not was_complete:
        unfinished.add(ledger.RISK)
    return unfinished


def _blocks_with_faults(cube: Cube, plan: Plan, console: Console) -> set[str]:
    """Name the blocks in which a trade met a fault. They are tried again, since its cause may have passed."""
    failures = read_failures(cube)
    trades = failures.failed + failures.unwatched
    if trades:
        console.say(f"Trying again {counted(len(trades), 'trade')} that met a fault")
    return {ledger.block_name(trade // plan.chunk) for trade in trades}


def has_failed_trades(place: Location) -> bool:
    """Whether there is a complete cube here in which some trade failed."""
    attributes = read_attributes(place)
    return bool(attributes and attributes["complete"] and attributes["summary"]["trades"]["failed"])


def reuse_trades(earlier: Earlier, plan: Plan, reader: Runner, console: Console) -> None:
    """Have the plan take from an earlier cube each trade whose inputs are the same, and say how many that is."""
    reusable = int((plan.keys != NO_KEY).sum())  # closed forms have no key
    blocks = range(earlier.blocks if reusable else 0)
    earlier_keys = _read_in_batches(reader, earlier.keys, blocks)
    plan.reuse(earlier.sources(plan.keys, earlier_keys))

    reused = int((plan.sources >= 0).sum())
    text = f"Reusing {counted(reused, 'trade')} of {earlier.location}, and pricing {reusable - reused:,} new or changed"
    if closed_forms := int(plan.book.priceable.sum()) - reusable:
        text += f"; and {counted(closed_forms, 'closed form')}, which are quicker to price than to read"
    console.say(text)
    if reusable:
        earlier_code = Cube(earlier.location).attrs["fingerprints"]["pricing code"]
        if earlier_code != plan.fingerprints["pricing code"]:
            console.warn(f"{earlier.location} was made by other pricing code, so none of it can be reused")


def _read_in_batches(reader: Runner, read: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """Call a function that reads files on each item, in a bounded number of tasks."""
    items_per_task = max(math.ceil(len(items) / _MOST_READING_TASKS), 1)
    by_batch = reader.map(partial(tasks.call_on_each, read), in_batches(items, items_per_task))
    return [result for batch in by_batch for result in batch]
