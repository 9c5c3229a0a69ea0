"""Feeding many cores: the real driver and scheduler, with workers that wait for as long as pricing and writing take."""

import gc
import json
import math
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import dask
import numpy as np
from distributed import Client, Scheduler, SpecCluster

from benchmarks import replayed_reading, runs, smile, waiting_workers
from benchmarks.timing import line
from benchmarks.waiting_workers import Lengths
from flows.cluster.client import ClusterClient
from flows.cluster.dask_settings import NO_DASHBOARD, OWN_CLUSTER, close, quiet_dask
from flows.cluster.dispatch import Dispatcher
from flows.cluster.placement import Timeouts
from flows.console import Console
from flows.run.price import price_blocks
from flows.run.totals import write_totals
from scenarios.cube import writer
from scenarios.cube.static import StaticFiles
from scenarios.cube.stores.locate import locate
from scenarios.cube.verify import receipt_names
from scenarios.inputs.run_inputs import read_inputs
from scenarios.job.request import make_request
from scenarios.valuation.plan import Plan
from scenarios.valuation.revalue import revalue

BUSY_SECONDS = 60
CLUSTERS = {10: 10, 100: 100, 1000: 250}  # by cores: the workers that share them
# On a smaller grid, no book that a driver can hold keeps 1,000 cores busy for a minute.
BOOKS = {
    "closed forms": partial(runs.write_job, grid=(100, 100, 41)),
    "local vol": lambda folder, trades: smile.write_job(folder, smile.CASES[0], trades, (41, 21, 5)),
}
_SAMPLE_TRADES = 400
_SAMPLE_SECONDS = 5


class _Quiet(Console):
    def say(self, text: str, *, warning: bool = False) -> None:
        if warning:
            super().say(text, warning=True)


def plan_of(job: Path) -> Plan:
    return Plan(read_inputs(make_request(job)))


def measure(plan: Plan, folder: Path) -> Lengths:
    """Really price and write some blocks, on one core."""
    target = writer.Target(locate(folder / "sample.zarr"), plan.fingerprint)
    StaticFiles(plan).write(target)
    revalue(plan.batch(slice(0, 1)))  # to load the kernels
    pricing = writing = 0.0
    done = []
    for number in np.random.default_rng(1).permutation(plan.block_count).tolist():
        block = plan.block(number)
        started = time.perf_counter()
        results = revalue(block.batch)
        priced = time.perf_counter()
        writer.write_block(target, block, results)
        pricing += priced - started
        writing += time.perf_counter() - priced
        done.append(number)
        if pricing + writing > _SAMPLE_SECONDS:
            break
    started = time.perf_counter()
    writer.sums_of(target, 0, done)
    adding = time.perf_counter() - started
    target.location.delete()
    return Lengths(pricing / plan.by_block(plan.seconds)[done].sum(), writing / len(done), adding / len(done))


@contextmanager
def waiting_cluster(plan: Plan, lengths: Lengths, cores: int, folder: Path) -> Iterator[Client]:
    """The scheduler shares the driver's process, as it does on Slurm."""
    with ExitStack() as stack:
        stack.enter_context(quiet_dask())
        stack.enter_context(dask.config.set(OWN_CLUSTER))
        options = {"host": "127.0.0.1", "port": 0, **NO_DASHBOARD}
        cluster = SpecCluster(scheduler={"cls": Scheduler, "options": options})
        stack.callback(close, cluster)
        settings = {
            "address": cluster.scheduler_address,
            "workers": CLUSTERS[cores],
            "threads": cores // CLUSTERS[cores],
            "scratch": str(folder),
            "lengths": lengths,
            "seconds_a_trade": plan.seconds.mean(),
        }
        workers = subprocess.Popen([sys.executable, "-m", waiting_workers.__name__, json.dumps(settings)])
        stack.callback(workers.wait)
        stack.callback(workers.kill)
        client = Client(cluster, set_as_default=False)
        stack.callback(close, client)
        client.wait_for_workers(CLUSTERS[cores], timeout=300)
        yield client


class Stage(NamedTuple):
    seconds: float
    driver_cpu: float  # with the scheduler's
    in_tasks: float  # the seconds of all the cores


def timed(client: Client, stage: Callable[[], object]) -> Stage:
    started, cpu = time.perf_counter(), time.process_time()
    stage()
    seconds, cpu = time.perf_counter() - started, time.process_time() - cpu
    return Stage(seconds, cpu, client.submit(waiting_workers.seconds_waited, pure=False).result())


def efficiency(cores: int, *stages: Stage) -> float:
    """The share of the cores' time that went on tasks."""
    return sum(stage.in_tasks for stage in stages) / (cores * sum(stage.seconds for stage in stages))


def simulate(plan: Plan, lengths: Lengths, cores: int, folder: Path) -> tuple[Stage, Stage, Stage]:
    """Pricing; the totals; and the headline with the report."""
    target = replayed_reading.cube_of_one_block(plan, str(folder / "simulated.zarr"))
    rehearsal = replayed_reading.Rehearsal()
    replayed_reading.headline_and_report(target, rehearsal)
    with waiting_cluster(plan, lengths, cores, folder) as client:
        cluster = ClusterClient(client, timeout=60)
        dispatcher = Dispatcher(cluster, _Quiet(), Timeouts(60, 60), check_lock=lambda: None)
        dispatcher.wait_for_workers()
        client.submit(replayed_reading.remember, rehearsal.calls).result()
        blocks, unfinished = np.arange(plan.block_count), set(receipt_names(plan.receipts))
        replay = replayed_reading.Replay(dispatcher)
        _ = plan.seconds, plan.keys  # a run has these before its workers start

        pricing = timed(
            client,
            partial(price_blocks, dispatcher, target, plan, blocks, earlier=None, meanwhile=lambda: None),
        )
        totals = timed(client, partial(write_totals, dispatcher, target, plan, unfinished))
        report = timed(client, partial(replayed_reading.headline_and_report, target, replay))
    target.location.delete()
    return pricing, totals, report


def main(sizes: tuple[int, ...] = tuple(CLUSTERS), books: tuple[str, ...] = tuple(BOOKS)) -> None:
    gc.set_threshold(100_000)  # as the command line does
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 2**16), most_files))
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for name in books:
            sample = plan_of(BOOKS[name](folder, _SAMPLE_TRADES))
            lengths = measure(sample, folder)
            a_trade = lengths.pricing * sample.seconds.mean() + lengths.writing / sample.chunk
            line(f"{name}, a trade", f"{a_trade * 1e3:.0f} ms", f"{sample.scenarios - 1:,} scenarios")
            for cores in sizes:
                plan = plan_of(BOOKS[name](folder, math.ceil(cores * BUSY_SECONDS / a_trade)))
                pricing, totals, report = simulate(plan, lengths, cores, folder)
                line(
                    f"{name}, {cores:,} cores",
                    f"{efficiency(cores, pricing, totals):.0%}",
                    f"{efficiency(cores, pricing, totals, report):.0%} with the report; {len(plan.book):,} trades; "
                    f"pricing {pricing.seconds:.1f} s, totals {totals.seconds:.1f} s, report {report.seconds:.1f} s; "
                    f"driver and scheduler in pricing {pricing.driver_cpu / pricing.seconds:.0%} of a core",
                )
