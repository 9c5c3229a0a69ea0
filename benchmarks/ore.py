"""ORE's stress test beside a whole run: the same portfolio file, each in a fresh process on one worker."""

import math
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import ore_files
from benchmarks.runs import GRID
from benchmarks.timing import best_seconds, line
from scenarios import open_cube

TRADES = 2000
REACH = {"spot": 0.2, "vol": 0.04, "rate": 0.01}
LARGEST_GAP = 0.01  # dollars, on a million
ORES_PYTHON = Path(sys.prefix, "ore/bin/python")  # `make ore` puts it there
RUN_ORE = (
    "from ORE import OREApp, Parameters\nsetup = Parameters()\nsetup.fromFile('ore.xml')\nOREApp(setup).run()"
)
NIGHTCUBE = Path(sys.executable).with_name("nightcube")


def race(folder: Path, grid: tuple[int, int, int], rounds: int) -> None:
    axes = {
        name: np.linspace(-reach, reach, points).round(8).tolist() if points > 1 else [0.0]
        for (name, reach), points in zip(REACH.items(), grid, strict=True)
    }
    ore_files.write_scenarios(folder, axes)
    turn = 0

    def call(*words: object) -> None:
        subprocess.run([*map(str, words)], cwd=folder, check=True, capture_output=True)

    def ours() -> None:
        nonlocal turn
        turn += 1  # a new cube each time, so that no deleting is timed
        call(NIGHTCUBE, "run", "job.toml", "--no-prefect", "--workers", 1, "--out", f"ours/{turn}.zarr")

    seconds = best_seconds(
        {
            "ore": lambda: call(ORES_PYTHON, "-c", RUN_ORE),
            "run": ours,
            "export": lambda: call(NIGHTCUBE, "export", f"ours/{turn}.zarr", "--out", f"ours/{turn}.csv"),
        },
        rounds,
    )
    gap = largest_gap(folder / f"ours/{turn}.zarr", folder / "theirs/stress.csv")
    assert gap < LARGEST_GAP, f"the values differ by up to {gap} dollars"
    shutil.rmtree(folder / "ours")

    name = f"{TRADES:,} trades × {math.prod(grid):,}"
    line(f"{name}: ORE", f"{seconds['ore']:.2f} s", f"every value agrees, within {gap:.0e} dollars")
    with_csv = seconds["run"] + seconds["export"]
    for label, own in (("Nightcube, to a cube and a report", seconds["run"]), ("and then to CSV", with_csv)):
        line(f"{name}: {label}", f"{own:.2f} s", f"ORE takes {seconds['ore'] / own:.2f}× as long")


def largest_gap(cube: Path, stress_results: Path) -> float:
    """NaN if ORE left any value out."""
    found = open_cube(cube)
    ours = (found.price * found.quantity).to_numpy().reshape(TRADES, -1)
    table = pd.read_csv(
        stress_results, usecols=["#TradeId", "ScenarioLabel", "Scenario NPV"], dtype={"ScenarioLabel": str}
    )
    table = table[table["ScenarioLabel"] != "BASE"].astype({"ScenarioLabel": int})
    theirs = table.pivot(index="#TradeId", columns="ScenarioLabel", values="Scenario NPV")
    return float(
        abs(ours - theirs.reindex(found.trade.values, columns=range(ours.shape[1])).to_numpy()).max()
    )


def main() -> None:
    if not ORES_PYTHON.exists():
        line("not run", "", "`make ore` installs ORE")
        return
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        ore_files.write_book(folder, TRADES)
        ore_files.write_market(folder)
        race(folder, (1, 1, 1), rounds=7)
        race(folder, GRID, rounds=3)
