"""Terms that come down to simpler trades, whichever engine prices those.

A kiko is its knock-out, less the same option knocked out by both of its barriers. A later payment is a
discount on all but the cash at the hit, which is paid at once.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pricing import measures
from pricing.contracts import lifecycle
from pricing.contracts.lifecycle import Cells
from pricing.contracts.terms import with_both_barriers
from pricing.engines.adjustments import ex_dates
from pricing.engines.engine import Values
from pricing.engines.trades import Trades
from pricing.market.calendar import DAYS_A_YEAR
from pricing.market.snapshot import Market
from pricing.numerics.broadcast import compact
from pricing.numerics.grouping import groups
from pricing.numerics.jit import Floats
from pricing.numerics.records import copy_of

Pricer = Callable[[Trades, Cells], Values]


def value(trades: Trades, market: Market, cells: Cells, simple: Pricer) -> Values:
    """`simple` prices trades as though they had neither term."""
    terms = trades.terms
    paid_later = terms["payment_lag"] > 0
    if not (paid_later | terms["owed_in_asset"]).any():
        return _with_knock_ins(trades, market, cells, simple)

    at_expiry = copy_of(terms)
    at_expiry["hit_cash"][paid_later] = 0.0
    found = _with_knock_ins(replace(trades, terms=at_expiry), market, cells, simple)
    _discount_to_payment(found, trades, market, cells)
    if (rows := np.flatnonzero(paid_later & (terms["hit_cash"] != 0))).size:
        found.add(rows, simple(cash_at_hit(trades.take(rows)), cells.of_trades(rows)))
    return found


def cash_at_hit(trades: Trades) -> Trades:
    """The same trades, paying nothing else."""
    terms = copy_of(trades.terms)
    for name in ("asset", "cash", "untouched_cash", "touched_cash"):
        terms[name] = 0.0
    return replace(trades, terms=terms)


def extra_legs(terms: np.ndarray) -> Floats:
    """By trade: how many more trades than one `value` prices for it."""
    return 1.0 * (terms["in_barrier"] > 0) + (terms["payment_lag"] > 0) * (terms["hit_cash"] != 0)


def _with_knock_ins(trades: Trades, market: Market, cells: Cells, simple: Pricer) -> Values:
    found = simple(trades, cells)
    if not (rows := np.flatnonzero(trades.terms["in_barrier"])).size:
        return found
    never_in = replace(trades.take(rows), terms=with_both_barriers(trades.terms[rows]))
    for name in ("untouched_cash", "touched_cash", "hit_cash"):
        never_in.terms[name] = 0.0
    some = cells.of_trades(rows)
    own = ex_dates.after_drops(never_in, market, some._replace(state=lifecycle.states(never_in.terms, some)))
    found.add(rows, simple(never_in, some._replace(state=np.maximum(some.state, own.state))), times=-1.0)
    prices = found.value[measures.PRICE]
    prices[rows] = np.maximum(prices[rows], 0.0)  # a worthless one's error may have either sign
    return found


def _discount_to_payment(found: Values, trades: Trades, market: Market, cells: Cells) -> None:
    """At the rate of the currency in which the amount is owed. A trade with no later payment stays as it is."""
    terms = trades.terms[:, None]
    in_asset = terms["owed_in_asset"]
    to_expiry = np.where(in_asset, compact(cells.dividend), compact(cells.rate))
    to_payment = to_expiry + _slope_of_curve(trades, market)[:, None]
    years = compact(cells.years)
    elapsed = compact(cells.shock.days) / DAYS_A_YEAR
    wait = np.maximum(terms["years"] + terms["payment_lag"] - elapsed, 0.0)
    wait = np.where(terms["payment_lag"] > 0, wait, years)
    factor = np.exp(to_expiry * years - to_payment * wait)

    # Each of these measures gains the price times so much.
    gains = {
        measures.THETA: to_payment * (wait > 0) - to_expiry * (years > 0),
        measures.RHO: (years - wait) * ~in_asset,
    }
    if in_asset.any():
        gains[measures.DIVIDEND_RHO] = (years - wait) * in_asset
        # Once the amount is fixed, it is so many units of the underlying. The cell's spot is then the fixing.
        is_fixed = in_asset & (terms["years"] == 0)
        spot = cells.unshocked_spot * (1 + cells.shock.spot)
        factor = factor * np.where(is_fixed, spot / cells.spot, 1.0)
        gains[measures.DELTA] = is_fixed / spot

    for values, is_bound in found.parts():
        values *= factor
        for measure, gain in gains.items():
            values[measure] += (abs(gain) if is_bound else gain) * values[measures.PRICE]


def _slope_of_curve(trades: Trades, market: Market) -> Floats:
    """By trade: the zero rate to its payment, less that to its expiry."""
    found = np.zeros(len(trades))
    if not (market.rate_curves or market.dividend_curves or market.shape):
        return found
    terms = trades.terms
    later = np.flatnonzero(terms["payment_lag"])
    for places in groups(trades.underlying[later], terms["owed_in_asset"][later]):
        rows = later[places]
        forward = market.forward(int(trades.underlying[rows[0]]))
        curve = forward.dividends if terms["owed_in_asset"][rows[0]] else forward.rates
        years = terms["years"][rows]
        found[rows] = curve.zero(years + terms["payment_lag"][rows]) - curve.zero(years)
    return found
