"""Spots, forwards, futures and balances. They need no model, so every engine gives these same formulas."""

import numpy as np

from pricing import measures
from pricing.contracts.lifecycle import Cells
from pricing.contracts.terms import FORWARD, SPOT
from pricing.engines.adjustments import dividends
from pricing.engines.trades import Trades
from pricing.market.snapshot import Market
from pricing.models.carry import extra_growth
from pricing.numerics.broadcast import compact
from pricing.numerics.jit import Floats


def value(trades: Trades, market: Market, cells: Cells) -> Floats:
    """Price them, over (measure, trade, scenario). Only a forward is discounted, since a future is margined."""
    terms = trades.terms[:, None]
    is_spot = terms["hedge"] == SPOT
    years = np.where(is_spot, 0.0, compact(cells.years))
    running = years > 0
    carry = compact(cells.rate) - compact(cells.dividend)
    growth = terms["asset"] * np.exp(carry * years)
    carry_years = years
    if market.spot_lags:
        shock = cells.shock
        added = (compact(shock.rate) - compact(shock.dividend)) * terms["lag_change"]
        growth = growth * np.exp(extra_growth(trades.terms, market, trades.underlying)[:, None] + added)
        carry_years = years + terms["lag_change"]

    stock = cells.spot
    by_carry = by_time = np.zeros(())
    has_stock_left = np.ones((), bool)
    if terms["cash_dividends"].any():
        escrow = dividends.escrow_of(trades, market, cells)
        has_stock_left = cells.spot > escrow.value
        stock = np.maximum(cells.spot - escrow.value, 0.0)
        by_carry = -escrow.by_carry * growth * has_stock_left
        by_time = -escrow.by_time * growth * has_stock_left
    forward = stock * growth
    by_carry = by_carry + carry_years * forward
    by_time = by_time - carry * running * forward

    discounted = terms["hedge"] == FORWARD
    discount_rate = np.where(discounted & running, compact(cells.rate), 0.0)
    discount = np.exp(-discount_rate * years)
    found = np.zeros((len(measures.MEASURES), *cells.spot.shape))
    price = discount * (forward + terms["cash"])
    found[measures.PRICE] = price
    found[measures.DELTA] = discount * growth * (running | is_spot) * has_stock_left
    found[measures.THETA] = discount * by_time + discount_rate * price
    found[measures.DIVIDEND_RHO] = -discount * by_carry
    found[measures.RHO] = -found[measures.DIVIDEND_RHO] - discounted * years * price
    return found
