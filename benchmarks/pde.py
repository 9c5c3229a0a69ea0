"""The PDE: a ladder of 21 spots beside QuantLib's finite-difference barrier engine, at equal error."""

import time

import numpy as np
import QuantLib as ql

from benchmarks import quantlib
from benchmarks.timing import best_seconds, line
from pricing import Contract, price

SPOTS, MARKET = np.linspace(80, 120, 21), dict(vol=0.2, rate=0.03, dividend=0.01)
CONTRACTS = {
    "up-and-out call": dict(option="call", barrier_type="up_out", barrier=125),
    "down-and-out call": dict(option="call", barrier_type="down_out", barrier=78),
}
MESHES = [(nodes // share, nodes) for nodes in (100, 200, 400, 800, 1600) for share in (4, 1)]  # steps, nodes
DAMPING_STEPS = 2


def quantlibs_ladders(contract: Contract):
    """Seconds and prices on ever finer meshes. It solves once for each spot."""
    pricer = quantlib.Pricer(contract)
    for steps, nodes in sorted(MESHES, key=np.prod):
        pricer.instrument.setPricingEngine(
            ql.FdBlackScholesBarrierEngine(pricer.process, steps, nodes, DAMPING_STEPS)
        )
        start = time.perf_counter()
        prices = np.array([pricer(spot, *MARKET.values()) for spot in SPOTS])
        yield time.perf_counter() - start, prices, f"{steps:,} steps × {nodes:,} nodes"


def main() -> None:
    for name, terms in CONTRACTS.items():
        contract = Contract(product="barrier", strike=100, expiry=1.0, **terms)
        exact = price(contract, spot=SPOTS, **MARKET).price

        def ladder(contract: Contract = contract) -> np.ndarray:
            return price(contract, spot=SPOTS, **MARKET, engine="pde").price

        ours, our_error = best_seconds({"ours": ladder})["ours"], abs(ladder() - exact).max()
        line(f"{name}: Nightcube, nine measures", f"{ours * 1e3:.1f} ms", f"largest error {our_error:.1e}")
        for seconds, prices, mesh in quantlibs_ladders(contract):  # noqa: B007
            error = abs(prices - exact).max()
            if error <= our_error:
                break
        verdict = f"{seconds / ours:,.0f}×" + (" and still short of our error" if error > our_error else "")
        line(f"QuantLib, {mesh}", f"{seconds * 1e3:,.0f} ms", f"largest error {error:.1e}; {verdict}")
