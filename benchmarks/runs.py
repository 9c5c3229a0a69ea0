"""Whole runs of a made-up book, each in a process of its own, with stage times and peak memory."""

import json
import os
import shutil
import subprocess
import sys
import time
from dataclasses import asdict
from pathlib import Path
from typing import NamedTuple

AS_OF, GRID = "2026-12-18", (21, 11, 5)
UNDERLYINGS, BOOKS = 20, 4


class Timed(NamedTuple):
    seconds: float  # from the start of the process to its end
    stages: dict[str, float]
    driver_tail: float  # its CPU seconds after pricing, with the scheduler's; no cluster shortens them
    driver_mb: float
    worker_mb: float  # of the largest; 0 if the job was small enough to be priced in the driver
    cube_bytes: int
    report_bytes: int


def write_job(folder: Path, trades: int, grid=GRID, top: str = "", monitoring: str = "continuous") -> Path:
    """The closed-form benchmark's mix, with levels, expiries and sizes that differ from trade to trade."""
    import numpy as np
    import pandas as pd

    from benchmarks.closed_form import mix

    random, kinds = np.random.default_rng(1), pd.DataFrame(map(asdict, mix())).dropna(axis=1, how="all")
    book = (
        kinds.iloc[np.arange(trades) % len(kinds)]
        .reset_index(drop=True)
        .drop(columns=["knocked", "exercise", "strict_barrier", "knocked_in", "multiplier"])
    )
    for level in ("strike", "barrier", "running_extreme"):
        book[level] = (book[level] * random.uniform(0.95, 1.05, trades)).round(2)
    book.assign(
        trade_id=[f"T{number:07}" for number in range(trades)],
        underlying=[f"U{number}" for number in random.integers(UNDERLYINGS, size=trades)],
        book=[f"B{number}" for number in random.integers(BOOKS, size=trades)],
        expiry=np.datetime64(AS_OF) + random.integers(30, 730, trades),
        quantity=random.integers(1, 100, trades) * random.choice([-100, 100], trades),
        monitoring=monitoring,
    ).to_csv(folder / "book.csv", index=False)
    quotes = [f"U{k},100,{0.15 + 0.007 * k:.3f},0.03,{0.0007 * k:.4f}" for k in range(UNDERLYINGS)]
    (folder / "market.csv").write_text("\n".join(["underlying,spot,vol,rate,dividend", *quotes]))
    return write_settings(folder, grid, top)


def write_settings(folder: Path, grid: tuple[int, int, int], top: str) -> Path:
    axes = [
        f"{name} = {{ from = {-reach}, to = {reach}, points = {points} }}"
        for name, reach, points in zip(("spot", "vol", "rate"), (0.2, 0.05, 0.01), grid, strict=True)
        if points > 1
    ]
    head = [f"as_of = {AS_OF}", 'book = "book.csv"', 'market = "market.csv"', top, "[grid]"]
    (folder / "job.toml").write_text("\n".join(head + axes))
    return folder / "job.toml"


def timed_run(
    job: Path, workers: int, *, one_core: bool = False, reuse: Path | None = None, keep_as: Path | None = None
) -> Timed:
    """Without Prefect, whose cost does not depend on the size. The cube is deleted, unless it is to be kept."""
    cube = job.with_name("cube.zarr")
    command = [sys.executable, "-m", "benchmarks.runs", str(job), str(workers), str(reuse or "")]
    os.sync()
    start = time.perf_counter()
    done = subprocess.run(
        command, capture_output=True, text=True, preexec_fn=_keep_to_one_core if one_core else None
    )
    seconds = time.perf_counter() - start
    if done.returncode:
        sys.exit(done.stderr)
    size = sum(path.stat().st_size for path in cube.rglob("*") if path.is_file())
    if keep_as:
        cube.rename(keep_as)
    else:
        shutil.rmtree(cube)
    report = job.with_name("cube.html").stat().st_size
    return Timed(seconds, **json.loads(done.stdout), cube_bytes=size, report_bytes=report)


def _keep_to_one_core() -> None:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def peak_mb(process: int | str = "self") -> float:
    status = Path(f"/proc/{process}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def _measure(job: str, workers: int, reuse: str | None) -> dict[str, object]:
    import psutil

    from flows.console import Console
    from flows.memory import keep_memory
    from flows.run.overnight import Run, overnight
    from scenarios.job.request import make_request

    keep_memory()  # as the command does
    stages, cpu = {}, {}

    def stage(step):
        start, used = time.perf_counter(), time.process_time()
        result = step()
        stages[step.__name__], cpu[step.__name__] = time.perf_counter() - start, time.process_time() - used
        return result

    choices = dict(workers=workers, scheduler=None, strict=True, overwrite=False, reuse=reuse)
    with Run(make_request(job), Console(), **choices) as run:
        assert overnight(run, stage).exit_code == 0
        return dict(
            stages=stages,
            driver_tail=cpu["total"] + cpu["publish"],
            driver_mb=peak_mb(),
            worker_mb=max((peak_mb(child.pid) for child in psutil.Process().children()), default=0.0),
        )


if __name__ == "__main__":
    job_file, worker_count, earlier_cube = sys.argv[1:]
    print(json.dumps(_measure(job_file, int(worker_count), earlier_cube or None)))
