"""Escrowed cash dividends: those before expiry are taken out of the spot, for formulas on the forward.

With dividends D at times t, and the carry b = r − q to each date, the forward price is

    F = (S − Σ D e^(−bt)) e^(bT)
"""

from typing import NamedTuple

import numpy as np

from pricing import measures
from pricing.contracts.lifecycle import Cells
from pricing.engines.trades import Trades
from pricing.market.calendar import DAYS_A_YEAR, SAME_INSTANT
from pricing.market.curves.forward import LEAST_LEFT
from pricing.market.snapshot import Market
from pricing.numerics.broadcast import compact
from pricing.numerics.grouping import groups
from pricing.numerics.jit import Floats


class Escrow(NamedTuple):
    """The dividends' value Σ D e^(−bt) over (trade, scenario), with its derivatives."""

    value: Floats
    by_carry: Floats
    by_time: Floats


def black(terms: np.ndarray, cells: Cells, escrow: Escrow) -> Floats:
    """Price by the closed forms, at the spot less the escrow. The result is over (measure, trade, scenario)."""
    from pricing.engines.closed_form import pricer as closed_form

    if not escrow.value.any():
        return closed_form.value(terms, cells)
    left = np.maximum(cells.spot - escrow.value, LEAST_LEFT * cells.spot)
    values = closed_form.value(terms, cells._replace(spot=left))
    values[measures.DELTA] *= cells.spot > escrow.value
    delta = values[measures.DELTA]
    values[measures.RHO] -= delta * escrow.by_carry
    values[measures.DIVIDEND_RHO] += delta * escrow.by_carry
    values[measures.THETA] -= delta * escrow.by_time
    return values


def escrow_of(trades: Trades, market: Market, cells: Cells) -> Escrow:
    """Value the cash dividends that fall between each cell's date and its trade's expiry."""
    escrow = Escrow._make(np.zeros((len(Escrow._fields), *cells.spot.shape)))
    paying = np.flatnonzero(trades.terms["cash_dividends"])
    for rows in (paying[places] for places in groups(trades.underlying[paying])):
        forward = market.forward(int(trades.underlying[rows[0]]))
        some = cells.of_trades(rows)
        expiry = trades.terms["years"][rows, None]
        # What the cell adds to the curves, whether by a shock or as a caller's flat rate.
        added_carry = compact(some.rate) - compact(some.dividend) - forward.carry(expiry)
        for time, amount in zip(*forward.cash_dividends.within(0.0, expiry.max()), strict=True):
            wait = time - compact(some.shock.days) / DAYS_A_YEAR
            carry = forward.carry(time) + added_carry
            is_due = (wait > SAME_INSTANT) & (time <= expiry + SAME_INSTANT)
            worth = is_due * amount * np.exp(-carry * wait)
            escrow.value[rows] += worth
            escrow.by_carry[rows] -= wait * worth
            escrow.by_time[rows] += carry * worth
    return escrow
