"""The whole pipeline, CSV to a durable cube with totals: each further cell, with everything on one core."""

import math
import os
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import closed_form, peers, quantlib
from benchmarks.runs import GRID, timed_run, write_job
from benchmarks.timing import best_seconds, line
from pricing import Contract
from pricing.contracts.lifecycle import advance
from pricing.engines.closed_form import pricer as kernels
from scenarios.inputs.run_inputs import read_inputs
from scenarios.job.request import make_request
from scenarios.shocks.sets import shocked_markets
from scenarios.valuation.plan import Plan

FEW, MANY, CELLS, ROUNDS = 5_000, 50_000, math.prod(GRID), 3
UP_AND_OUT = Contract(
    product="barrier", option="call", strike=100, barrier_type="up_out", barrier=125, expiry=1.0
)


def arithmetic(job: Path) -> dict[str, float]:
    """Nanoseconds a cell: our kernel on this book, NumPy on one contract, and QuantLib on a sample of the book."""
    plan, grid = Plan(read_inputs(make_request(job))), closed_form.cells()
    slabs = [plan.slab(slice(start, start + 16)) for start in range(0, len(plan.book), len(plan.book) // 40)]
    batches = [
        (slab.terms, advance(slab.terms, shocked_markets(slab.holdings, slab.sets[1:])[0])) for slab in slabs
    ]
    pricers, inner = [quantlib.Pricer(contract) for contract in closed_form.mix()], closed_form.inner_cells()
    seconds = best_seconds(
        {
            "kernel": lambda: [kernels.value(*batch).shape for batch in batches],
            "numpy": partial(
                peers.bumped_measures, partial(peers.numpy_price, UP_AND_OUT, 0.012), *grid, 1.0
            ),
            "quantlib": lambda: [pricer(*cell, 0.012) for pricer in pricers for cell in inner],
        }
    )
    counts = {
        "kernel": 16 * len(slabs) * CELLS,
        "numpy": grid[0].size,
        "quantlib": len(pricers) * len(inner) / 9,
    }
    return {name: seconds[name] / counts[name] * 1e9 for name in seconds}


def raw_write_seconds(folder: Path, size: int) -> float:
    """One file, written from memory in 8 MB pieces and synced once."""
    piece, path = np.random.default_rng(1).bytes(2**23), folder / "raw"
    os.sync()
    start = time.perf_counter()
    with path.open("wb", buffering=0) as file:
        for _ in range(round(size / len(piece))):
            file.write(piece)
        os.fsync(file.fileno())
    seconds = time.perf_counter() - start
    path.unlink()
    return seconds


def main() -> None:
    further = (MANY - FEW) * CELLS
    for precision in ("float64", "float32"):
        with tempfile.TemporaryDirectory() as few, tempfile.TemporaryDirectory() as many:
            jobs = [
                write_job(Path(f), n, top=f'precision = "{precision}"') for f, n in ((few, FEW), (many, MANY))
            ]
            costs, rounds, raw = arithmetic(jobs[1]), [], math.inf
            for _ in range(ROUNDS):
                rounds.append([timed_run(job, 1, one_core=True) for job in jobs])
                size = rounds[-1][1].cube_bytes - rounds[-1][0].cube_bytes
                raw = min(raw, raw_write_seconds(Path(many), size) / further * 1e9)
        small, large = (min(runs) for runs in zip(*rounds, strict=True))
        ours, floor = (large.seconds - small.seconds) / further * 1e9, costs["kernel"] + raw
        stages = ", ".join(f"{name} {seconds:.1f}" for name, seconds in large.stages.items())
        line(
            f"{precision}: {MANY:,} trades, {large.cube_bytes / 1e9:.1f} GB", f"{large.seconds:.1f} s", stages
        )
        line(f"each cell beyond {FEW:,} trades", f"{ours:.0f} ns")
        line(
            "NumPy + SciPy, an up-and-out call, arithmetic alone",
            f"{costs['numpy']:,.0f} ns",
            f"{costs['numpy'] / ours:.1f}×",
        )
        line(
            "QuantLib on a sample of the mix, arithmetic alone",
            f"{costs['quantlib']:,.0f} ns",
            f"{costs['quantlib'] / ours:.0f}×",
        )
        parts = (
            f"kernel {costs['kernel']:.0f} + raw write and sync {raw:.0f}; ours is {ours / floor:.2f} of it"
        )
        line("the floor", f"{floor:.0f} ns", parts)
