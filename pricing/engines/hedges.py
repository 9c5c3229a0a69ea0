"""Spots, forwards and futures. They need no model, so every engine gives these same formulas.

With cash dividends D at times t, and the carry b = r − q to each date, the forward price is

    F = (S − Σ D e^(−bt)) e^(bT)
"""

from typing import NamedTuple

import numpy as np

from pricing import measures
from pricing.contracts.lifecycle import Cells
from pricing.contracts.terms import FORWARD, SPOT
from pricing.engines.trades import Trades
from pricing.market.calendar import DAYS_A_YEAR, SAME_INSTANT
from pricing.market.snapshot import Market
from pricing.numerics.broadcast import compact
from pricing.numerics.grouping import groups
from pricing.numerics.jit import Floats


class _Owed(NamedTuple):
    """Σ D e^(−bt) over (trade, scenario), with its derivatives."""

    value: Floats
    by_carry: Floats
    by_time: Floats


def value(trades: Trades, market: Market, cells: Cells) -> Floats:
    """Over (measure, trade, scenario)."""
    terms = trades.terms[:, None]
    is_spot = terms["hedge"] == SPOT
    years = np.where(is_spot, 0.0, compact(cells.years))
    running = years > 0
    carry = compact(cells.rate) - compact(cells.dividend)
    growth = np.exp(carry * years)

    stock = cells.spot
    by_carry = by_time = np.zeros(())
    has_stock_left = np.ones((), bool)
    if terms["cash_dividends"].any():
        owed = _dividends_owed(trades, market, cells)
        has_stock_left = cells.spot > owed.value
        stock = np.maximum(cells.spot - owed.value, 0.0)
        by_carry = -owed.by_carry * growth * has_stock_left
        by_time = -owed.by_time * growth * has_stock_left
    forward = stock * growth
    by_carry = by_carry + years * forward
    by_time = by_time - carry * running * forward

    discounted = terms["hedge"] == FORWARD
    discount_rate = np.where(discounted & running, compact(cells.rate), 0.0)
    discount = np.exp(-discount_rate * years)
    found = np.zeros((len(measures.MEASURES), *cells.spot.shape))
    found[measures.PRICE] = price = discount * (forward - terms["strike"])
    found[measures.DELTA] = discount * growth * (running | is_spot) * has_stock_left
    found[measures.THETA] = discount * by_time + discount_rate * price
    found[measures.DIVIDEND_RHO] = -discount * by_carry
    found[measures.RHO] = -found[measures.DIVIDEND_RHO] - discounted * years * price
    return found


def _dividends_owed(trades: Trades, market: Market, cells: Cells) -> _Owed:
    owed = _Owed._make(np.zeros((len(_Owed._fields), *cells.spot.shape)))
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
            is_owed = (wait > SAME_INSTANT) & (time <= expiry + SAME_INSTANT)
            worth = is_owed * amount * np.exp(-carry * wait)
            owed.value[rows] += worth
            owed.by_carry[rows] -= wait * worth
            owed.by_time[rows] += carry * worth
    return owed
