"""Scaling: with workers, with trades and with cells."""

import datetime
import math
import shutil
import tempfile
from pathlib import Path

from benchmarks.runs import AS_OF, GRID, Timed, timed_run, write_job
from benchmarks.timing import line
from flows import run_job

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


def describe(name: str, run: Timed) -> None:
    worker = f"worker {run.worker_mb:,.0f} MB" if run.worker_mb else "no worker process"
    memory = f"{worker}, driver {run.driver_mb:,.0f} MB"
    alone = f"reading {run.stages['read']:.1f} s, the driver's CPU after pricing {run.driver_tail:.1f} s"
    line(name, f"{run.seconds:.1f} s", f"{memory}, {alone}, report {run.report_bytes / 1e6:.1f} MB")


def tenfold(folder: Path, sizes: list[tuple[int, tuple[int, ...]]]) -> None:
    runs = [timed_run(write_job(folder, trades, grid), 2) for trades, grid in sizes]
    for (trades, grid), run in zip(sizes, runs, strict=True):
        describe(f"{trades:,} trades × {math.prod(grid):,} cells", run)
    pricing = runs[1].stages["price"] / runs[0].stages["price"]
    line(
        "ten times the size takes",
        f"{runs[1].seconds / runs[0].seconds:.1f}×",
        f"pricing alone {pricing:.1f}×",
    )


def with_the_day_before(folder: Path, trades: int) -> None:
    """As a nightly run is, which also explains the P&L."""
    job = write_job(folder, trades, SMALL_GRID, top='previous = "before.zarr"')
    before = datetime.date.fromisoformat(AS_OF) - datetime.timedelta(1)
    first_job = job.with_name("before.toml")
    first_job.write_text(job.read_text().replace('previous = "before.zarr"', ""))
    run_job(first_job, as_of=before, out=folder / "before.zarr", prefect=False)
    describe(f"{trades:,} trades, with the day before to explain", timed_run(job, 2))
    shutil.rmtree(folder / "before.zarr")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with_workers(folder)
        tenfold(folder, [(100_000, SMALL_GRID), (1_000_000, SMALL_GRID)])
        with_the_day_before(folder, 1_000_000)
        tenfold(folder, [(10_000, GRID), (10_000, (42, 55, 5))])
