"""Scenarios whose days pass an ex-date. The spot stays at its shocked level but for that drop.

The stock itself is left as it is, since its holder has the cash instead.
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


def after_drops(trades: Trades, market: Market, cells: Cells) -> Cells:
    """Work out the spot, the state and the extreme of those cells afresh, from their unshocked spots."""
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
        least, most = _fallen_when_seen(trades.take([row]), market, elapsed[places])
        state, extreme = today.state, today.extreme
        for seen in (shocked - least, np.maximum(shocked - most, LEAST_LEFT * shocked)):
            state[(state == LIVE) & lifecycle.touches(seen, trade["lower"], trade["upper"])] = TOUCHING
            extreme = lifecycle.new_extreme(extreme, seen, trade["extreme_side"])
        cells.state[row, places], cells.extreme[row, places] = state, extreme
    return cells


def _fallen_when_seen(one: Trades, market: Market, elapsed: Floats) -> tuple[Floats, Floats]:
    """How far the spot had dropped at the first and at the last observation within each time. NaN with none."""
    trade, underlying = one.terms[0], int(one.underlying[0])
    years = float(trade["years"])
    dates = schedule.remaining(trade, years, market.calendar(underlying)) if is_discrete(trade) else None
    events = timeline(trade, years, dates, market.cash_dividends[underlying].within(0.0, years))
    times = events.ends[events.observed]
    fallen = np.cumsum(events.drops)[events.observed]
    if events.watched[0]:
        times, fallen = np.append(0.0, times), np.append(0.0, fallen)
    count = np.searchsorted(times, elapsed + SAME_INSTANT)
    fallen = np.append(np.nan, fallen)
    return fallen[np.minimum(count, 1)], fallen[count]
