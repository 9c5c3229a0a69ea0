"""Many Dask workers in one process, whose pricing and writing are waits. `large_cluster` runs it."""

import asyncio
import gc
import json
import logging
import random
import sys
import time
from typing import NamedTuple

import dask
from distributed import Worker, secede

from flows.cluster import tasks
from scenarios.cube import writer
from scenarios.shocks import sets

SCATTER = 0.2  # the standard deviation of a wait, as a share of its length: no estimate is exact
waited: list[float] = []  # the seconds for which each task held a core
_random = random.Random(1)


class Lengths(NamedTuple):
    """Measured, in seconds."""

    pricing: float  # for each second of the plan's estimate
    writing: float  # a block
    adding: float  # one block's sums


def hold_a_core(seconds: float) -> None:
    seconds *= max(_random.gauss(1, SCATTER), 0)
    waited.append(seconds)
    time.sleep(seconds)
    secede()  # as a real task does before it waits for the store


def replace_tasks(lengths: Lengths, seconds_a_trade: float) -> None:
    """Tasks travel by name, so the workers of this process run these in place of the real ones."""

    def price_and_write(target, blocks, chunk, earlier):
        hold_a_core(lengths.pricing * blocks.seconds.sum() + lengths.writing * len(blocks.batch) / chunk)

    def price_part(target, block, part, batch, *, slow):
        hold_a_core(lengths.pricing * seconds_a_trade * len(batch))

    def finish_block(*arguments, has_saved_parts):
        hold_a_core(lengths.writing)

    def add_up(target, number, blocks, *earlier_sums):
        hold_a_core(lengths.adding * (len(blocks) + len(earlier_sums)))

    tasks.price_and_write, tasks.price_part, tasks.finish_block = price_and_write, price_part, finish_block
    writer.sums_of = writer.write_totals = add_up
    sets._mesh_table = lambda moves, axes: ()  # each real worker would build it on a core of its own


def seconds_waited() -> float:
    """Since the last call."""
    total = sum(waited)
    waited.clear()
    return total


async def _serve(address: str, workers: int, threads: int, scratch: str) -> None:
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": scratch}
    started = [
        await Worker(address, nthreads=threads, memory_limit=None, dashboard=False, **options)
        for _ in range(workers)
    ]
    gc.disable()  # collecting for all of them at once would stop them all for seconds
    await started[0].finished()


if __name__ == "__main__":
    settings = json.loads(sys.argv[1])
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    # Each worker would otherwise watch the one process that they share.
    dask.config.set(
        {
            "distributed.worker.profile.enabled": False,
            "distributed.admin.system-monitor.interval": "1h",
            "distributed.admin.system-monitor.gil.enabled": False,
            "distributed.admin.tick.interval": "1h",
        }
    )
    from benchmarks import waiting_workers

    waiting_workers.replace_tasks(Lengths(*settings.pop("lengths")), settings.pop("seconds_a_trade"))
    asyncio.run(_serve(**settings))
