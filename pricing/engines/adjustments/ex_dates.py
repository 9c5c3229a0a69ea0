"""Scenarios whose days pass an ex-date. The spot is its shocked level less the dividends paid.

A position in the stock itself is not adjusted, since its holder has the cash instead.
"""

import numpy as np

from pricing.contracts import lifecycle, schedule
from pricing.contracts.lifecycle import LIVE, TOUCHING, Cells
from pricing.contracts.terms import is_discrete
from pricing.contracts.timeline import timeline
from pricing.engines.trades import Trades
from pricing.market.calendar import DAYS_A_YEAR, SAME_INSTANT
from pricing.market.curves.forward import LEAST_LEFT
from pricing.market.snapshot import Market
from pricing.numerics.broadcast import compact
from pricing.numerics.jit import Floats


def after_ex_dates(trades: Trades, market: Market, cells: Cells) -> Cells:
    """Take the dividends off the spot in cells that have passed an ex-date, and observe the barriers again."""
    paying = np.flatnonzero(trades.terms["cash_dividends"])
    if not paying.size or not compact(cells.shock.days).any():
        return cells
    cells = cells._replace(spot=cells.spot.copy(), state=cells.state.copy(), extreme=cells.extreme.copy())
    for row in paying.tolist():
        dividends = market.cash_dividends[int(trades.underlying[row])]
        elapsed = np.minimum(cells.shock.days[row] / DAYS_A_YEAR, trades.terms["years"][row])
        dropped = dividends.paid_by(elapsed)
        if not (places := np.flatnonzero(dropped)).size:
            continue
        unshocked = cells.unshocked_spot[row, places]
        shocked = unshocked * (1 + cells.shock.spot[row, places])
        cells.spot[row, places] = np.maximum(shocked - dropped[places], LEAST_LEFT * shocked)

        trade = trades.terms[row]
        today = lifecycle.today(trades.terms[[row] * len(places)], unshocked)
        at_first, at_last = _dividends_paid_when_observed(trades.take([row]), market, elapsed[places])
        state, extreme = today.state, today.extreme
        for observed_spot in (shocked - at_first, np.maximum(shocked - at_last, LEAST_LEFT * shocked)):
            touches = lifecycle.touches(observed_spot, trade["lower"], trade["upper"])
            state[(state == LIVE) & touches] = TOUCHING
            extreme = lifecycle.new_extreme(extreme, observed_spot, trade["extreme_side"])
        cells.state[row, places], cells.extreme[row, places] = state, extreme
    return cells


def _dividends_paid_when_observed(one: Trades, market: Market, elapsed: Floats) -> tuple[Floats, Floats]:
    """The cash paid by the first and by the last observation within each elapsed time, or NaN if there is none."""
    trade, underlying = one.terms[0], int(one.underlying[0])
    years = float(trade["years"])
    dates = schedule.remaining(trade, years, market.calendar(underlying)) if is_discrete(trade) else None
    events = timeline(trade, years, dates, market.cash_dividends[underlying].within(0.0, years))
    times = events.ends[events.observed]
    paid = np.cumsum(events.drops)[events.observed]
    if events.watched[0]:
        times, paid = np.append(0.0, times), np.append(0.0, paid)
    count = np.searchsorted(times, elapsed + SAME_INSTANT)
    paid = np.append(np.nan, paid)
    return paid[np.minimum(count, 1)], paid[count]
