"""Monte Carlo and a GPU: the share of a book's CPU time that it can take over and, if there is one, a race."""

import gc
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks import runs
from benchmarks.monte_carlo import CUBES, cube, stepped_cell
from benchmarks.timing import best_seconds, line
from flows.memory import KEEP_MEMORY
from pricing.engines.monte_carlo.bridge_table.integrals import (
    corridor_kernel,
    exact,
    greeks,
    one_barrier_kernel,
)
from pricing.engines.monte_carlo.bridge_table.processor import CPU
from pricing.engines.monte_carlo.bridge_table.simulation import survivor_counts, touch_counts
from pricing.engines.monte_carlo.device import why_no_gpu
from pricing.engines.monte_carlo.stepped import steps
from pricing.numerics.jit import Kernel
from scenarios.inputs.run_inputs import read_inputs
from scenarios.job.request import make_request
from scenarios.valuation.batch import Batch
from scenarios.valuation.plan import Plan
from scenarios.valuation.revalue import revalue

# The CPU's kernels whose work a GPU takes over. The closed forms and the grouping of cells are not among them.
ON_DEVICE = {
    touch_counts.count_touches,
    survivor_counts.count_survivors,
    steps.sum_payoffs,
    exact.start_means,
    one_barrier_kernel.integrate,
    corridor_kernel.integrate_corridor,
    greeks.add_horizon,
    greeks.summarise,
}

KINDS = {
    "barriers": [
        dict(product="barrier", option="call", strike=100, barrier_type="up_out", barrier=125),
        dict(product="barrier", option="put", strike=100, barrier_type="down_in", barrier=82),
    ],
    "touches with cash at the hit": [
        dict(product="touch", barrier_type="up_in", barrier=120, payout=1, pay_at="hit"),
        dict(product="touch", barrier_type="down_in", barrier=85, payout=1, pay_at="hit"),
    ],
    "double barriers": [
        dict(product="barrier", option="call", strike=100, barrier_type="out", barrier=78, upper_barrier=130)
    ],
    "lookbacks": [
        dict(product="floating_lookback", option="put", running_extreme=104),
        dict(product="fixed_lookback", option="put", strike=95, running_extreme=98),
    ],
}
SCHEDULES = (("daily", 91), ("weekly", 182), ("daily", 365), ("weekly", 730))  # with the days to expiry
TRADES_OF_A_KIND = 25  # on each schedule
ROUNDS = 3  # of which the quickest counts


@dataclass
class Profile:
    """In seconds, on one core."""

    total: float = 0.0
    on_device: float = 0.0

    @property
    def share(self) -> float:
        return self.on_device / self.total


def blocks_of(kinds: list[str]) -> list[Batch]:
    """A made-up book on the 21 × 11 × 5 grid, whose levels and underlyings differ from trade to trade."""
    random = np.random.default_rng(1)
    book = pd.DataFrame(
        terms | dict(monitoring=monitoring, expiry=np.datetime64(runs.AS_OF) + days)
        for monitoring, days in SCHEDULES
        for kind in kinds
        for terms in islice(cycle(KINDS[kind]), TRADES_OF_A_KIND)
    )
    for level in sorted({"strike", "barrier", "upper_barrier"}.intersection(book)):
        book[level] = (book[level] * random.uniform(0.95, 1.05, len(book))).round(2)
    underlyings = [f"U{number}" for number in random.integers(runs.UNDERLYINGS, size=len(book))]
    book = book.assign(trade_id=range(len(book)), underlying=underlyings, quantity=100, engine="monte_carlo")
    with tempfile.TemporaryDirectory() as folder:
        job = runs.write_job(Path(folder), trades=1)  # for its market and its grid
        book.to_csv(job.with_name("book.csv"), index=False)
        plan = Plan(read_inputs(make_request(job)))
    batches = [plan.block(number).to_price for number in range(plan.block_count)]
    return [replace(batch, monte_carlo=replace(batch.monte_carlo, device="cpu")) for batch in batches]


@contextmanager
def profiled() -> Iterator[Profile]:
    found, call = Profile(), Kernel.__call__

    def timed(kernel: Kernel, *arguments: object) -> object:
        if kernel not in ON_DEVICE:
            return call(kernel, *arguments)
        start = time.perf_counter()
        result = call(kernel, *arguments)
        found.on_device += time.perf_counter() - start
        return result

    with patch.object(Kernel, "__call__", timed):
        start = time.perf_counter()
        yield found
        found.total = time.perf_counter() - start


def profile_of(blocks: list[Batch]) -> Profile:
    with profiled() as found:
        for batch in blocks:
            assert (revalue(batch).status == batch.status).all()
    return found


def shares() -> None:
    """Each book is priced from no tables, as in a run; and again with them, as a further trade on a schedule is."""
    books = {"the whole book": blocks_of(list(KINDS))} | {kind: blocks_of([kind]) for kind in KINDS}
    profile_of(books["the whole book"])  # loads the kernels
    for name, blocks in books.items():
        rounds = []
        for _ in range(ROUNDS):
            CPU.forget_tables()
            rounds.append((profile_of(blocks), profile_of(blocks)))
        first, again = (min(found, key=lambda profile: profile.total) for found in zip(*rounds, strict=True))
        trades = sum(map(len, blocks))
        line(
            f"{name}, {trades} trades on {len(SCHEDULES)} schedules",
            f"{first.share:.1%}",
            f"of {first.total / trades * 1e3:.1f} ms a trade; "
            f"with the tables ready, {again.share:.1%} of {again.total / trades * 1e3:.1f} ms",
        )


def race() -> None:
    if why_no_gpu():
        line("a GPU beside one core: not run", "", str(why_no_gpu()))
        return
    races = {
        f"{name}, {paths:,} paths": {
            on: partial(cube, contract, paths=paths, device=on) for on in ("cpu", "cuda")
        }
        for name, contract in CUBES.items()
        for paths in (2**16, 2**22)
    }
    races["stepping, 4,194,304 paths"] = {
        on: partial(stepped_cell, 2**22, on == "cuda") for on in ("cpu", "cuda")
    }
    for name, rivals in races.items():
        seconds = best_seconds(rivals, rounds=3)
        line(name, f"{seconds['cuda'] * 1e3:,.0f} ms", f"{seconds['cpu'] / seconds['cuda']:.1f}× one core")


def main() -> None:
    """The shares are measured in a process that keeps its memory and collects garbage as a run's workers do."""
    settings = {name: str(value) for name, value in KEEP_MEMORY.items()}
    subprocess.run([sys.executable, "-m", __name__], env=os.environ | settings, check=True)
    race()


if __name__ == "__main__":
    gc.set_threshold(20_000)
    shares()
