"""Closed forms: eight measures a cell, over a mix of contracts on a 21 × 11 × 5 grid, on one core."""

from functools import partial
from itertools import product

import numpy as np
from pricing.engines.context import Context

from benchmarks import peers, quantlib
from benchmarks.timing import best_seconds, line
from pricing import Contract, api
from pricing.engines import registry as engines
from pricing.market.quotes import unshocked
from pricing.measures import DEFAULT_MEASURES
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


def inner_cells() -> list[tuple[float, ...]]:
    """QuantLib refuses a spot beyond the barrier or the extreme, so it gets the middle of the grid."""
    return [cell for cell in product(*(axis.tolist() for axis in AXES)) if 92 <= cell[0] <= 108]


def main() -> None:
    book, (spot, vol, rate), inner, batch = mix(), cells(), inner_cells(), cells(OUR_COPIES)
    today, dividend = (np.broadcast_to(quote, batch[0].shape) for quote in (100.0, DIVIDEND))
    markets = unshocked(today, *batch[1:], dividend)._replace(spot=batch[0])
    context = Context()
    terms = [api.prepare(contract)[0].repeat(OUR_COPIES) for contract in book]

    def ours(trades: np.ndarray) -> np.ndarray:
        return engines.value(trades, markets, engines.CLOSED_FORM, context).value

    def bumping(contract: Contract) -> tuple[np.ndarray, ...]:
        return peers.bumped_measures(partial(peers.numpy_price, contract, DIVIDEND), spot, vol, rate, 1.0)

    pricers = [quantlib.Pricer(contract) for contract in book]

    # A race between wrong answers is no race.
    for contract, trades, pricer in zip(book, terms, pricers, strict=True):
        away = abs(abs(spot - 100) - 10) > 1  # bumps there would move the extreme
        for name, mine, theirs in zip(
            DEFAULT_MEASURES, ours(trades)[:, :COPIES], bumping(contract), strict=False
        ):
            if "lookback" not in contract.product or name not in ("delta", "gamma", "vanna"):
                assert abs(mine - theirs)[away].max() < 1e-4 * abs(mine).max(), (contract, name)
        assert (
            abs(pricer(*(axis[0, 577] for axis in (spot, vol, rate)), DIVIDEND) - ours(trades)[0, 0, 577])
            < 1e-9
        )

    seconds = best_seconds(
        {
            "ours": lambda: [ours(trades).shape for trades in terms],
            "numpy": lambda: [len(bumping(contract)) for contract in book],
            "quantlib": lambda: [pricer(*cell, DIVIDEND) for pricer in pricers for cell in inner],
        }
    )
    counts = {"ours": batch[0].size, "numpy": spot.size, "quantlib": len(inner) / 9}
    cost = {name: seconds[name] / len(book) / counts[name] * 1e9 for name in seconds}
    line("Nightcube, exact derivatives", f"{cost['ours']:,.1f} ns")
    line("NumPy + SciPy, nine prices", f"{cost['numpy']:,.0f} ns", f"{cost['numpy'] / cost['ours']:.1f}×")
    line(
        "QuantLib from Python, nine times one price",
        f"{cost['quantlib']:,.0f} ns",
        f"{cost['quantlib'] / cost['ours']:,.0f}×",
    )
