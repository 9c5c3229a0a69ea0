"""The whole pipeline, CSV to a durable cube with totals, on one core, beside peers' arithmetic on the same mix."""

import math
import os
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import closed_form
from benchmarks.runs import GRID, timed_run, write_job
from benchmarks.timing import Rival, line, nanoseconds_each
from pricing.engines import evaluate
from pricing.engines.closed_form.pricer import value
from scenarios.inputs.run_inputs import read_inputs
from scenarios.job.request import make_request
from scenarios.shocks.sets import side_by_side
from scenarios.valuation.plan import Plan

FEW, MANY, CELLS, ROUNDS = 5_000, 50_000, math.prod(GRID), 3
SAMPLES, TRADES_A_SAMPLE = 40, 16


def arithmetic(job: Path) -> dict[str, float]:
    """Nanoseconds a cell: our kernel on samples of this book, and the peers on the mix that it is made of."""
    plan = Plan(read_inputs(make_request(job)))
    samples = []
    for start in range(0, len(plan.book), len(plan.book) // SAMPLES):
        batch = plan.batch(slice(start, start + TRADES_A_SAMPLE))
        _, grid = batch.sets
        trades = batch.holdings.trades
        samples.append((trades.terms, evaluate.cells_of(trades, batch.holdings.market, side_by_side([grid]))))
    kernel = Rival(
        lambda: [value(*sample).shape for sample in samples], len(samples) * TRADES_A_SAMPLE * CELLS
    )
    return nanoseconds_each({"kernel": kernel} | closed_form.peers_on_the_mix())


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
        whole = large.seconds / (MANY * CELLS) * 1e9
        marginal = (large.seconds - small.seconds) / further * 1e9
        floor = costs["kernel"] + raw

        stages = ", ".join(f"{name} {seconds:.1f}" for name, seconds in large.stages.items())
        line(
            f"{precision}: {MANY:,} trades, {large.cube_bytes / 1e9:.1f} GB", f"{large.seconds:.1f} s", stages
        )
        line("a cell of the whole run, start-up included", f"{whole:.0f} ns")
        for peer, label in (("numpy", "NumPy + SciPy"), ("quantlib", "QuantLib")):
            line(
                f"{label}, the arithmetic alone",
                f"{costs[peer]:,.0f} ns",
                f"{costs[peer] / whole:.1f}× the whole run",
            )
        line(f"each cell beyond {FEW:,} trades", f"{marginal:.0f} ns", f"{marginal / floor:.2f}× the floor")
        line("the floor", f"{floor:.0f} ns", f"kernel {costs['kernel']:.0f} + raw write and sync {raw:.0f}")
