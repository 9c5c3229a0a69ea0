"""Start-up of the command line: cold (no compiled kernels, no Prefect database) and warm."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.runs import write_job
from benchmarks.timing import line

PRICE = "price --product barrier --option call --strike 100 --barrier-type up_out --barrier 125 --expiry 1y"
MARKET = "--spot 100 --vol 0.2 --rate 0.03"
COMMANDS = {
    "--help": "--help",
    "price": f"{PRICE} {MARKET}",
    "run --no-prefect, 100 trades": "run ../job.toml --no-prefect --out {attempt}.zarr",
    "run with embedded Prefect, 100 trades": "run ../job.toml --out {attempt}.zarr",
    "demo, 2,000 trades": "demo {attempt}",
}


def seconds(command: str, home: Path) -> float:
    settings = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    settings |= {"NIGHTCUBE_CACHE_DIR": str(home / "kernels"), "PREFECT_HOME": str(home / "prefect")}
    words = [Path(sys.executable).with_name("nightcube"), *command.split()]
    start = time.perf_counter()
    subprocess.run(words, cwd=home, env=settings, check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_job(Path(folder), 100)
        for name, command in COMMANDS.items():
            with tempfile.TemporaryDirectory(dir=folder) as home:
                cold, *warm = (seconds(command.format(attempt=k), Path(home)) for k in range(4))
            line(name, f"{min(warm):.2f} s", f"cold {cold:.1f} s")
