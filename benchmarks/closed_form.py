"""Closed forms: eight measures a cell, over a mix of contracts on a 21 × 11 × 5 grid, on one core."""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np

from benchmarks import peers, quantlib
from benchmarks.timing import Rival, line, nanoseconds_each
from pricing import Contract, MonteCarlo
from pricing.contracts import lifecycle
from pricing.engines import evaluate
from pricing.market.quotes import Quotes
from pricing.market.shocks.shock import Shock
from pricing.measures import DEFAULT_MEASURES
from pricing.single import prepare
from scenarios.valuation.revalue import CELLS_AT_ONCE

DIVIDEND = 0.012
# Trades in a call: where NumPy is at its fastest, and what a run hands our kernel.
COPIES, OUR_COPIES = 16, CELLS_AT_ONCE // 1155
AXES = np.linspace(80, 120, 21), np.linspace(0.15, 0.25, 11), np.linspace(0.02, 0.04, 5)


def mix() -> list[Contract]:
    """Two vanillas, four lookbacks, and the eight barriers with and without a rebate."""
    found = []
    for option, sign in (("call", 1), ("put", -1)):
        common = dict(option=option, expiry=1.0)
        found += [
            Contract(product="vanilla", strike=100, **common),
            Contract(product="floating_lookback", running_extreme=100 - 10 * sign, **common),
            Contract(product="fixed_lookback", strike=100, running_extreme=100 + 10 * sign, **common),
        ]
        for (side, level), kind, rebate in product((("up", 117), ("down", 83)), ("out", "in"), (0, 2)):
            found.append(
                Contract(
                    product="barrier",
                    strike=100,
                    barrier_type=f"{side}_{kind}",
                    barrier=level,
                    rebate=rebate,
                    **common,
                )
            )
    return found


def cells(copies: int = COPIES) -> list[np.ndarray]:
    """Spot, vol and rate, over (copy, cell)."""
    return [np.tile(axis.ravel(), (copies, 1)) for axis in np.meshgrid(*AXES, indexing="ij")]


def our_pricer(contract: Contract) -> Callable[[], np.ndarray]:
    """The same cells as NumPy gets, each with its own vol and rate, in a batch of the size that a run uses."""
    single = prepare(contract, spot=100.0, vol=0.2, rate=0.0)
    trades = single.trade.take(np.zeros(OUR_COPIES, int))
    spot, vol, rate = cells(OUR_COPIES)
    quotes = Quotes(spot=np.array(100.0), vol=vol, rate=rate, dividend=np.array(DIVIDEND))
    shock = Shock(spot=spot / 100 - 1)
    settings = MonteCarlo()
    return lambda: (
        evaluate.value(trades, single.market, lifecycle.advance(trades.terms, quotes, shock), settings).value
    )


def numpy_measures(
    contract: Contract, spot: np.ndarray, vol: np.ndarray, rate: np.ndarray
) -> tuple[np.ndarray, ...]:
    return peers.bumped_measures(partial(peers.numpy_price, contract, DIVIDEND), spot, vol, rate, 1.0)


def peers_on_the_mix() -> dict[str, Rival]:
    """Each prices every contract of the mix. A cell is eight measures, which take them nine prices."""
    book, grid = mix(), cells()
    pricers = [quantlib.Pricer(contract) for contract in book]
    # QuantLib refuses a spot beyond the barrier or the extreme, so it gets the middle of the grid.
    spots = [spot for spot in AXES[0].tolist() if 92 <= spot <= 108]
    markets = list(product(AXES[1].tolist(), AXES[2].tolist()))
    return {
        "numpy": Rival(
            lambda: [len(numpy_measures(contract, *grid)) for contract in book], len(book) * grid[0].size
        ),
        "quantlib": Rival(
            lambda: [
                pricer.ladder(spots, vol, rate, DIVIDEND) for pricer in pricers for vol, rate in markets
            ],
            len(book) * len(spots) * len(markets) / 9,
        ),
    }


def check_agreement(contract: Contract, ours: np.ndarray) -> None:
    """A race between wrong answers is no race."""
    spot, vol, rate = cells()
    away = abs(abs(spot - 100) - 10) > 1  # bumps there would move the extreme
    theirs = numpy_measures(contract, spot, vol, rate)
    for name, mine, bumped in zip(DEFAULT_MEASURES, ours[:, :COPIES], theirs, strict=False):
        if "lookback" not in contract.product or name not in ("delta", "gamma", "vanna"):
            assert abs(mine - bumped)[away].max() < 1e-4 * abs(mine).max(), (contract, name)
    middle = spot.shape[1] // 2
    by_quantlib = quantlib.Pricer(contract)(spot[0, middle], vol[0, middle], rate[0, middle], DIVIDEND)
    assert abs(by_quantlib - ours[0, 0, middle]) < 1e-9


def main() -> None:
    pricers = [our_pricer(contract) for contract in mix()]
    for contract, pricer in zip(mix(), pricers, strict=True):
        check_agreement(contract, pricer())
    ours = Rival(lambda: [pricer().shape for pricer in pricers], len(pricers) * cells(OUR_COPIES)[0].size)
    cost = nanoseconds_each({"ours": ours} | peers_on_the_mix())
    line("Nightcube, exact derivatives", f"{cost['ours']:,.1f} ns")
    for name, label in (
        ("numpy", "NumPy + SciPy, nine prices"),
        ("quantlib", "QuantLib from Python, nine prices"),
    ):
        line(label, f"{cost[name]:,.0f} ns", f"{cost[name] / cost['ours']:,.1f}×")
