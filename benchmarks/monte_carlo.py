"""Monte Carlo: one-year contracts monitored daily (260 observations), on one core."""

import datetime
import subprocess
import sys
from functools import partial

import numpy as np
import QuantLib as ql

from benchmarks import peers, quantlib
from benchmarks.timing import Rival, best_seconds, line, nanoseconds_each
from pricing import Contract, MonteCarlo, Valuation, price
from pricing.engines.monte_carlo.bridge_table.processor import CPU
from pricing.engines.monte_carlo.random.paths import Sampling
from pricing.engines.monte_carlo.settings import REPLICATES
from pricing.engines.monte_carlo.stepped import stepping
from pricing.single import prepare

AS_OF = datetime.date(2026, 12, 18)
STEPS = 260
PATHS = 65_536  # our default, and what every rival gets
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

# The race: the peers can only space their observations evenly.
RACED = Contract(**CALL, expiry=1.0, monitoring=STEPS)
MARKET = dict(vol=0.2, rate=0.03, dividend=0.01)
SPOTS = (90.0, 95.0, 100.0, 105.0, 110.0)
RACED_TERMS = prepare(RACED, spot=100.0, **MARKET).trade.terms[0]
SCALAR = {real.__name__: peers.scalar_up_and_out_call(real) for real in (np.float32, np.float64)}


def cube(contract: Contract, *, shared: bool = False, **settings: object) -> Valuation:
    if not shared:
        CPU.forget_tables()
    return price(
        contract, **GRID, dividend=0.01, as_of=AS_OF, monte_carlo=MonteCarlo(**{"device": "cpu", **settings})
    )


def our_cell(spot: float) -> float:
    """Nothing is kept from the cell before."""
    CPU.forget_tables()
    settings = MonteCarlo(paths=PATHS, seed=round(spot), device="cpu")
    return float(price(RACED, spot=spot, **MARKET, monte_carlo=settings).price)


def scalar_cell(precision: str, spot: float = 100.0) -> float:
    generator = np.random.default_rng(round(spot))
    return SCALAR[precision](
        generator, PATHS, STEPS, spot, RACED.strike, RACED.barrier, **MARKET, years=RACED.expiry
    )


def quantlib_cell(spot: float) -> float:
    """Sobol points and a Brownian bridge, as we use. `isBiased` observes the barrier at the steps alone."""
    pricer = quantlib.Pricer(Contract(**CALL, expiry=1.0))
    engine = ql.MCBarrierEngine(
        pricer.process,
        "lowdiscrepancy",
        timeSteps=STEPS,
        brownianBridge=True,
        requiredSamples=PATHS - 1,  # its sequence leaves out the origin
        isBiased=True,
        seed=round(spot),
    )
    pricer.instrument.setPricingEngine(engine)
    return pricer(spot, **MARKET)


def stepped_cell(paths: int = PATHS, on_gpu: bool = False) -> float:
    origin = stepping.origins_at([100.0], [100.0])
    steps = stepping.constant_steps(np.full(STEPS, 1 / STEPS), **MARKET)
    return stepping.mean_payoffs(RACED_TERMS, origin, steps, Sampling(1, paths // REPLICATES, on_gpu)).mean()


def path_step() -> None:
    """Our paths are in float32. The peer runs in both precisions, and the faster is the one to quote."""
    runs = {"ours": stepped_cell} | {precision: partial(scalar_cell, precision) for precision in SCALAR}
    exact = price(RACED, spot=100.0, **MARKET, engine="pde").price
    assert all(abs(run() - exact) < 0.07 for run in runs.values())  # four standard errors of plain paths
    cost = nanoseconds_each({name: Rival(run, PATHS * STEPS) for name, run in runs.items()})
    line("a path step with its random numbers: Nightcube, float32", f"{cost['ours']:.2f} ns")
    for precision in SCALAR:
        line(
            f"scalar Numba, {precision}",
            f"{cost[precision]:.2f} ns",
            f"{cost[precision] / cost['ours']:.1f}×",
        )


def one_cell() -> None:
    """Equal paths, a cell at a time. The error is the root mean square over the spots, against the PDE."""
    ours = f"one cell, {PATHS:,} paths: Nightcube, nine measures"
    cells = {ours: our_cell}
    cells |= {
        f"scalar Numba, {precision}, the price": partial(scalar_cell, precision) for precision in SCALAR
    }
    cells["QuantLib, Sobol and bridge, the price"] = quantlib_cell
    exact = price(RACED, spot=SPOTS, **MARKET, engine="pde").price
    seconds = best_seconds({name: partial(cell, 100.0) for name, cell in cells.items()}, rounds=3)
    for name, cell in cells.items():
        error = np.sqrt(np.mean((np.array([cell(spot) for spot in SPOTS]) - exact) ** 2))
        line(
            name, f"{seconds[name] * 1e3:,.0f} ms", f"{seconds[name] / seconds[ours]:.1f}×, error {error:.4f}"
        )


def whole_cubes() -> None:
    """No peer shares its paths among cells, so these stand alone."""
    runs = {
        (name, shared): partial(cube, contract, shared=shared)
        for name, contract in CUBES.items()
        for shared in (False, True)
    }
    seconds = best_seconds(runs, rounds=5)
    for name in CUBES:
        again = f"a further trade on its schedule {seconds[name, True] * 1e3:.0f} ms"
        line(f"1,155 cells: {name}", f"{seconds[name, False] * 1e3:.0f} ms", again)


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
    one_cell()
    whole_cubes()
    if sys.platform == "linux":
        memory()
