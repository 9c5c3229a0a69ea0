"""Local vol: a grid of 21 × 11 × 5 beside QuantLib's finite differences on the same surface, at equal error."""

import math
from collections.abc import Callable
from functools import partial
from itertools import islice

import numpy as np
import QuantLib as ql

from benchmarks import pde, quantlib, runs, skews, smile
from benchmarks.timing import best_seconds, line
from pricing import Contract, MonteCarlo
from pricing.engines import evaluate
from pricing.engines.pde.accuracy.tolerances import TOLERANCES
from pricing.market.shocks.shock import Shock
from pricing.market.smile.fitted import FittedSurface
from pricing.single import prepare

CONTRACTS = {
    "up-and-out call": dict(option="call", barrier_type="up_out", barrier=125),
    "down-and-out call": dict(option="call", barrier_type="down_out", barrier=78),
}
SPOT_SHOCKS = np.array([-0.08, -0.04, 0.0, 0.04])  # of the cells that QuantLib prices
PRICES_A_CELL = 9  # under sticky strike each has a local vol of its own, so none is read from another's solve
# QuantLib's quickest way to the error is searched for among these.
NODES = [round(25 * 2 ** (k / 2)) for k in range(13)]
NODES_A_STEP = (8, 4, 2, 1)
LEVELS = skews.SPOT * np.exp(0.05 * np.sinh(np.linspace(-4.2, 4.2, 801)))  # at which local vol is tabulated
JUMPS = [float(years) for years in skews.DAYS / 365 if years < 1]
MOST_WORK = 3e5  # nodes × steps
_AN_INSTANT = 1e-7


def process(surface: FittedSurface, spot: float) -> ql.GeneralizedBlackScholesProcess:
    """With our fit's local vol in a table, which is QuantLib's fastest form. Making the table is not timed."""
    times = np.union1d(
        np.linspace(_AN_INSTANT, 1 - _AN_INSTANT, 200), np.add.outer(JUMPS, [-_AN_INSTANT, _AN_INSTANT])
    )
    carry = skews.RATE - skews.DIVIDEND
    levels = LEVELS[:, None]
    vol, skew, curvature = surface.shape(times, levels)
    half = _AN_INSTANT / 2
    sooner, later = (surface.vol(times + step, levels) ** 2 * (times + step) for step in (-half, half))
    growth = (later - sooner) / _AN_INSTANT + 2 * carry * times * vol * skew
    y = np.log(levels / spot) - carry * times
    g = (1 - y * skew / vol) ** 2 + times * vol * curvature - (times * vol * skew) ** 2 / 4
    local_vols = np.sqrt(growth / np.maximum(g, 0.02))

    ql.Settings.instance().evaluationDate = today = quantlib.TODAY
    count = ql.Actual365Fixed()
    table = ql.FixedLocalVolSurface(
        today, times.tolist(), LEVELS.tolist(), ql.Matrix(local_vols.tolist()), count
    )
    table.enableExtrapolation()
    curves = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, rate, count))
        for rate in (skews.DIVIDEND, skews.RATE)
    )
    unused = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, count))
    return ql.GeneralizedBlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, unused, ql.LocalVolTermStructureHandle(table)
    )


def one_solve(contract: Contract, processes: list, nodes: int, steps: int) -> np.ndarray:
    return np.array(
        [pde.solution(contract, own, nodes, steps, JUMPS)(math.log(own.x0())) for own in processes]
    )


def extrapolated(contract: Contract, processes: list, nodes: int, steps: int) -> np.ndarray:
    """Richardson's rule on two solves."""
    coarse = one_solve(contract, processes, nodes, steps)
    fine = one_solve(contract, processes, 2 * nodes - 1, 2 * steps)
    return fine + (fine - coarse) / 3


def main() -> None:
    surface = skews.SKEWS["INDEX"].surface()
    axes = (
        np.linspace(-reach, reach, points) for reach, points in zip((0.2, 0.05, 0.01), runs.GRID, strict=True)
    )
    spot, vol, rate = (axis.round(9).reshape(1, -1) for axis in np.meshgrid(*axes, indexing="ij"))
    for name, terms in CONTRACTS.items():
        contract = Contract(product="barrier", strike=100, expiry=1.0, **terms)
        single = prepare(
            contract,
            spot=skews.SPOT,
            vol=surface,
            rate=skews.RATE,
            dividend=skews.DIVIDEND,
            model="local_vol",
        )
        price_in = partial(evaluate.measures, single.trade, single.market, settings=MonteCarlo())
        ours = partial(price_in, Shock(spot=spot, vol=vol, rate=rate))
        with smile.converged():
            exact = price_in(Shock(spot=SPOT_SHOCKS[None]))[0, 0]
        prices = ours()[0, 0]
        peak = prices.max()
        error = abs(prices[(np.isin(spot, SPOT_SHOCKS) & (vol == 0) & (rate == 0))[0]] - exact).max() / peak
        a_cell = best_seconds({"ours": ours})["ours"] / smile.CELLS
        line(f"{name}: Nightcube, a cell", f"{a_cell * 1e6:.0f} µs", f"error {error:.0e}")

        processes = [process(single.market.surface(0), skews.SPOT * (1 + shock)) for shock in SPOT_SHOCKS]
        for method in (one_solve, extrapolated):
            race(
                partial(method, contract, processes),
                lambda found, exact=exact, peak=peak: abs(found - exact).max() / peak,
                a_cell,
            )


def race(solve: partial, error_of: Callable[[np.ndarray], float], our_cell: float) -> None:
    """QuantLib need only be within our tolerance."""
    errors = {}
    for ratio in NODES_A_STEP:
        ladder = (
            partial(solve, nodes, math.ceil(nodes / ratio)) for nodes in NODES if nodes**2 / ratio < MOST_WORK
        )
        tried = ((run, error_of(run())) for run in ladder)
        errors.update(islice(((run, error) for run, error in tried if error <= TOLERANCES.price), 1))
    if not errors:
        line(f"QuantLib, {solve.func.__name__.replace('_', ' ')}", "", "short of the tolerance")
        return
    seconds = best_seconds({run: run for run in errors}, rounds=3)
    best = min(seconds, key=seconds.__getitem__)
    *_, nodes, steps = best.args
    a_price = seconds[best] / len(SPOT_SHOCKS)
    line(
        f"QuantLib, {solve.func.__name__.replace('_', ' ')}, {nodes:,} nodes × {steps:,} steps: a price",
        f"{a_price * 1e3:,.1f} ms",
        f"error {errors[best]:.0e}; {PRICES_A_CELL * a_price / our_cell:,.0f}× for a cell",
    )
