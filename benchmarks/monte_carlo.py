"""Monte Carlo: one-year contracts monitored daily (260 observations), on one core."""

import datetime
import subprocess
import sys
import time

import numpy as np
import QuantLib as ql

from benchmarks import peers, quantlib
from benchmarks.timing import best_seconds, line
from pricing import Contract, MonteCarlo, Valuation, api, price
from pricing.engines.monte_carlo.bridge_table.touch_table import forget_tables
from pricing.engines.monte_carlo.random.paths import Sampling
from pricing.engines.monte_carlo.settings import REPLICATES
from pricing.engines.monte_carlo.stepped import stepping

AS_OF, STEPS, SCALAR_PATHS = datetime.date(2026, 12, 18), 260, 100_000
DAILY = dict(expiry=datetime.date(2027, 12, 18), monitoring="daily")
CALL = dict(product="barrier", option="call", strike=100, barrier_type="up_out", barrier=125)
CUBES = {
    "up-and-out call": Contract(**CALL, **DAILY),
    "up-and-out call, rebate at the hit": Contract(**CALL, **DAILY, rebate=2),
    "floating lookback put": Contract(
        product="floating_lookback", option="put", running_extreme=105, **DAILY
    ),
    "fixed lookback put": Contract(
        product="fixed_lookback", option="put", strike=95, running_extreme=98, **DAILY
    ),
}
GRID = dict(
    spot=np.linspace(80, 120, 21)[:, None, None],
    vol=np.linspace(0.15, 0.25, 11)[:, None],
    rate=np.linspace(0.02, 0.04, 5),
)
STEPPED = api.prepare(Contract(**CALL, expiry=1.0, monitoring=STEPS))[0][0]
MIDDLE, CELL = (10, 5, 2), (100.0, 0.2, 0.03, 0.01)


def cube(contract: Contract, *, shared: bool = False, **settings: object) -> Valuation:
    if not shared:
        forget_tables()
    return price(
        contract, **GRID, dividend=0.01, as_of=AS_OF, monte_carlo=MonteCarlo(**{"device": "cpu", **settings})
    )


def scalar_cell() -> float:
    return peers.scalar_up_and_out_call(
        np.random.default_rng(1), SCALAR_PATHS, STEPS, CELL[0], 100.0, 125.0, *CELL[1:], 1.0
    )


def stepped_cell(paths: int = 102_400, on_gpu: bool = False) -> float:
    spot, vol, rate, dividend = CELL
    origin = stepping.origins_at([spot], [spot])
    schedule = stepping.constant_steps(np.full(STEPS, 1 / STEPS), vol, rate, dividend)
    return stepping.mean_payoffs(STEPPED, origin, schedule, Sampling(1, paths // REPLICATES, on_gpu)).mean()


def path_step() -> None:
    assert abs(stepped_cell() - scalar_cell()) < 0.06  # four standard errors
    seconds = best_seconds({"ours": stepped_cell, "scalar": scalar_cell})
    ours, scalar = seconds["ours"] / 102_400 / STEPS * 1e9, seconds["scalar"] / SCALAR_PATHS / STEPS * 1e9
    line("one path step, random numbers included: Nightcube", f"{ours:.2f} ns")
    line("one path step: scalar Numba", f"{scalar:.2f} ns", f"{scalar / ours:.1f}×")


def whole_cubes() -> None:
    rivals = {"scalar": scalar_cell}
    for name, contract in CUBES.items():
        rivals[name] = lambda contract=contract: cube(contract)
        rivals[name + " again"] = lambda contract=contract: cube(contract, shared=True)
    seconds = best_seconds(rivals, rounds=5)
    line("scalar Numba: 100,000 paths, one cell, price only", f"{seconds['scalar'] * 1e3:.0f} ms")
    for name in CUBES:
        again = f"a further trade on its schedule {seconds[name + ' again'] * 1e3:.0f} ms"
        line(
            f"1,155 cells: {name}",
            f"{seconds[name] * 1e3:.0f} ms",
            f"{seconds[name] / seconds['scalar']:.2f} of that; {again}",
        )


def quantlib_to_our_error(samples: int = 20_000) -> None:
    """Its error falls as one over the root of its paths, so a short run gives the time to ours."""
    barrier = quantlib.Pricer(Contract(**CALL, expiry=1.0))
    barrier.instrument.setPricingEngine(
        ql.MCBarrierEngine(
            barrier.process, "pseudorandom", timeSteps=STEPS, requiredSamples=samples, isBiased=True, seed=1
        )
    )
    start = time.perf_counter()
    barrier(*CELL)
    seconds, error = time.perf_counter() - start, barrier.instrument.errorEstimate()
    ours = cube(CUBES["up-and-out call"]).stderr.price[MIDDLE]
    note = f"scaled from {samples:,} paths in {seconds:.1f} s, error {error:.3f}"
    line(
        f"QuantLib to our price error ({ours:.4f}) in one cell",
        f"{seconds * (error / ours) ** 2:,.0f} s",
        note,
    )


def memory() -> None:
    program = (
        "import sys; from benchmarks.monte_carlo import CUBES, cube;"
        "cube(CUBES['up-and-out call'], paths=int(sys.argv[1]));"
        "from benchmarks.runs import peak_mb; print(peak_mb())"
    )
    for paths in (2**16, 2**22):
        peak = subprocess.run(
            [sys.executable, "-c", program, str(paths)], capture_output=True, text=True, check=True
        )
        line(f"peak memory of the process, {paths:,} paths", f"{float(peak.stdout):.0f} MB")


def main() -> None:
    path_step()
    whole_cubes()
    quantlib_to_our_error()
    if sys.platform == "linux":
        memory()
