"""Monte Carlo on a GPU beside one CPU core."""

from functools import partial

from benchmarks.monte_carlo import CUBES, cube, stepped_cell
from benchmarks.timing import best_seconds, line
from pricing.engines.monte_carlo.device import why_no_gpu


def main() -> None:
    if why_no_gpu():
        line("not run", "", str(why_no_gpu()))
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
