"""Scaling: with workers, with trades and with cells."""

import math
import tempfile
from pathlib import Path

from benchmarks.runs import GRID, Timed, timed_run, write_job
from benchmarks.timing import line

SMALL_GRID = (11, 5, 1)
BOOKS = [
    ("closed form", 50_000, {}),
    ("closed form, float32", 50_000, {"top": 'precision = "float32"'}),
    ("closed form, price alone", 100_000, {"top": 'measures = ["price"]'}),
    ("Monte Carlo", 400, {"monitoring": "monthly"}),
]


def with_workers(folder: Path) -> None:
    """The lone worker is held to one core, or its disk writes would borrow the other."""
    for name, trades, choices in BOOKS:
        job = write_job(folder, trades, **choices)
        rounds = [(timed_run(job, 1, one_core=True), timed_run(job, 2)) for _ in range(2)]
        one, two = (min(runs, key=lambda run: run.stages["price"]) for runs in zip(*rounds, strict=True))
        seconds = one.stages["price"], two.stages["price"]
        note = f"{trades:,} trades priced in {seconds[0]:.1f} s, then {seconds[1]:.1f} s"
        line(f"one worker to two, {name}", f"{seconds[0] / seconds[1]:.2f}×", note)
        if not choices:
            saturation(one, two)


def saturation(one: Timed, two: Timed) -> None:
    """The driver and the scheduler handle blocks one at a time, so they can feed only so many workers."""
    handling, work = two.driver_cpu / two.blocks, one.stages["price"] / one.blocks
    note = f"a block is {work * 1e3:.0f} ms of work, so they saturate at about {work / handling:.0f} cores"
    line("driver and scheduler, for each block", f"{handling * 1e3:.1f} ms", note)


def tenfold(folder: Path, sizes: list[tuple[int, tuple[int, ...]]]) -> None:
    runs = [timed_run(write_job(folder, trades, grid), 2) for trades, grid in sizes]
    for (trades, grid), run in zip(sizes, runs, strict=True):
        memory = f"worker {run.worker_mb:,.0f} MB, driver {run.driver_mb:,.0f} MB"
        note = f"{memory}, reading {run.stages['read']:.1f} s, report {run.report_bytes / 1e6:.1f} MB"
        line(f"{trades:,} trades × {math.prod(grid):,} cells", f"{run.seconds:.1f} s", note)
    pricing = runs[1].stages["price"] / runs[0].stages["price"]
    line(
        "ten times the size takes",
        f"{runs[1].seconds / runs[0].seconds:.1f}×",
        f"pricing alone {pricing:.1f}×",
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with_workers(folder)
        tenfold(folder, [(100_000, SMALL_GRID), (1_000_000, SMALL_GRID)])
        tenfold(folder, [(10_000, GRID), (10_000, (42, 55, 5))])
