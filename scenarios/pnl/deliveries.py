"""Trades that left the book by delivering their underlying, and the new deals that some of them became."""

import numpy as np
import pandas as pd

from pricing.contracts.exercise import exercise_price, is_exercised
from pricing.contracts.settlement import EXERCISABLE
from pricing.market.calendar import as_dates
from pricing.market.fx.value_dates import LONGEST_SPOT_LAG
from pricing.numerics.jit import Flags, Floats
from scenarios.pnl.departed_trades import UpToDate, terms_at_expiry
from scenarios.pnl.end_of_day import EndOfDay, payment_date
from scenarios.portfolio.booked_exercises import booked_share

DEALS = ["spot", "forward"]  # what an exercise may be booked as


def is_delivered(ended: UpToDate, new: EndOfDay) -> Flags:
    """Whether each trade has exchanged two amounts by the new day or, as an exercised option, is bound to.

    A spot has if it is physical or has a value date, once that has come. Any other spot may have been sold.
    """
    trades = ended.trades
    is_physical = (trades["settlement"] == "physical").to_numpy()
    may_settle = (trades["product"] == "spot") & (is_physical | (trades["payment"] != ""))
    is_settled_spot = (may_settle & (trades["payment"] <= new.date)).to_numpy()
    return is_settled_spot | (is_physical & _may_have_delivered(ended, new))


def booked_shares(ended: UpToDate, new_trades: pd.DataFrame, new: EndOfDay) -> Floats:
    """The share of each trade's exercise that some new trades have taken over, as deals at its strike.

    An option that was counted in its deal takes that deal over in turn, if the book drops the deal and keeps it.
    """
    trades = ended.trades
    is_cash = (trades["settlement"] == "cash") | trades["non_deliverable"]
    rows = np.flatnonzero((_may_have_delivered(ended, new) | is_delivered(ended, new)) & ~is_cash.to_numpy())
    delivers_soon = payment_date(new_trades) <= str(as_dates(new.market.day + LONGEST_SPOT_LAG))
    is_exercised_option = (new_trades["settlement"] == "physical") & (new_trades["expiry"] <= new.date)
    is_deal = new_trades["product"].isin(DEALS) & ~new_trades["non_deliverable"]
    deals = new_trades[(is_deal | (is_exercised_option & (new_trades["value"] != 0))) & delivers_soon]
    shares = np.zeros(len(trades))
    if rows.size and len(deals):
        terms = terms_at_expiry(ended)[rows]
        exercised = trades.iloc[rows].assign(
            strike=exercise_price(terms, terms["expiry_fixing"]),
            units=trades["quantity"].iloc[rows] * terms["direction"],
        )
        sides = np.where(deals["option"] == "put", -1.0, 1.0)
        # Stock may be booked with its price as a premium.
        dealt = deals.assign(strike=deals["strike"].fillna(deals["premium"]), units=deals["quantity"] * sides)
        shares[rows] = booked_share(exercised, dealt)
    return shares


def _may_have_delivered(ended: UpToDate, new: EndOfDay) -> Flags:
    """The forwards that have fallen due, and the options that were exercised or whose fixing is not known."""
    trades, terms = ended.trades, terms_at_expiry(ended)
    is_due_forward = (trades["product"] == "forward") & (payment_date(trades) <= new.date)
    is_expired_option = trades["product"].isin(EXERCISABLE) & (trades["expiry"] <= new.date)
    may_be_exercised = is_exercised(terms, terms["expiry_fixing"]) | (ended.missing_reason != "")
    return is_due_forward.to_numpy() | (is_expired_option.to_numpy() & may_be_exercised)
