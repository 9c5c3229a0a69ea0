"""The morning's work, on two workers and a 21 × 11 × 5 grid: buckets, a correction, and what-if."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from benchmarks import runs, skews, smile

BUCKETS = '\n[buckets]\ntenors = ["1W", "2W", "1M", "2M", "3M", "6M", "9M", "1Y", "18M", "2Y"]\n'
TURNS = 3
WORKERS = 2
WORK = ("price", "total", "publish")  # the stages after start-up: reading, planning and starting the workers


def local_vol(folder: Path, trades: int) -> Path:
    return smile.write_job(folder, smile.CASES[0], trades)


def fx_quotes(folder: Path, trades: int) -> Path:
    """The same book, with the pair's nine expiries quoted by delta: 45 quotes."""
    job = local_vol(folder, trades)
    by_strike = pd.read_csv(folder / "surfaces.csv").query("underlying == 'INDEX'")
    smile_quotes = {"ATM": 0.1, "25RR": -0.006, "25BF": 0.0025, "10RR": -0.011, "10BF": 0.008}
    by_delta = pd.DataFrame(
        [(f"{days}D", label, vol, "PAIR") for days in skews.DAYS for label, vol in smile_quotes.items()],
        columns=by_strike.columns,
    )
    pd.concat([by_strike, by_delta]).to_csv(folder / "surfaces.csv", index=False)
    conventions = dict(delta_type="forward", atm_type="forward", butterfly="smile")
    pd.read_csv(folder / "market.csv").assign(**conventions).to_csv(folder / "market.csv", index=False)
    return job


def simulated(folder: Path, trades: int) -> Path:
    return runs.write_job(folder, trades, monitoring="weekly")


def buckets(name: str, write: Callable[[Path, int], Path], trades: int) -> None:
    """Time a job with buckets and without. The two take turns, and each keeps its best time."""
    best = {"": float("inf"), BUCKETS: float("inf")}
    with tempfile.TemporaryDirectory() as folder:
        job = write(Path(folder), trades)
        plain = job.read_text()
        for extra in [*best] * TURNS:
            job.write_text(plain + extra)
            best[extra] = min(best[extra], sum(runs.timed_run(job, WORKERS).stages.values()))
    without, with_them = best.values()
    print(
        f"  ten tenors, {trades:,} {name}: {without:.1f} s to {with_them:.1f} s, {with_them / without - 1:+.1%}"
    )


def correction(name: str, write: Callable[[Path, int], Path], trades: int = 2000) -> None:
    """Time a run that reuses a cube after one trade is corrected, and then a what-if on that cube."""
    with tempfile.TemporaryDirectory() as folder:
        job = write(Path(folder), trades)
        cube, book_file = job.with_name("first.zarr"), job.with_name("book.csv")
        first = runs.timed_run(job, WORKERS, keep_as=cube)
        book = pd.read_csv(book_file, dtype=str)
        row = book.index[book["product"] == "barrier"][0]
        book.loc[row, "strike"] = str(float(book.at[row, "strike"]) + 0.5)
        book.to_csv(book_file, index=False)
        second = runs.timed_run(job, WORKERS, reuse=cube)
        before, after = (sum(run.stages[stage] for stage in WORK) for run in (first, second))
        print(
            f"  one corrected of {trades:,} {name}: {after:.1f} s after {before:.1f} s, {after / before:.1%}; "
            f"start-up {second.seconds - after:.1f} s"
        )

        book.tail(10).assign(trade_id=lambda some: "new-" + some["trade_id"]).to_csv(book_file, index=False)
        start = time.perf_counter()
        command = [Path(sys.executable).with_name("nightcube"), "what-if", cube, "--book", book_file]
        subprocess.run(command, check=True, capture_output=True)
        print(f"  what-if with ten more, as a command: {time.perf_counter() - start:.1f} s")


def main() -> None:
    buckets("closed forms", runs.write_job, 20_000)
    buckets("simulated", simulated, 400)
    buckets("under local vol", local_vol, 960)
    buckets("under local vol, half with 45 FX quotes too", fx_quotes, 960)
    correction("simulated", simulated)
    correction("under local vol", local_vol)
