"""Hypothetical P&L, which a backtest uses: what one day's positions made by the next, had nothing been traded."""

import numpy as np
import pandas as pd

from scenarios.pnl import cash
from scenarios.pnl.departed_trades import bring_up_to_date, valued_on_new_day, with_later_knocks
from scenarios.pnl.end_of_day import AGREED_TERMS, EndOfDay, differ, payment_date

_CASH_OF_HOLDINGS = [kind for kind in cash.KINDS if kind != "premiums"]


def hypothetical_pnl(old: EndOfDay, new: EndOfDay) -> pd.DataFrame:
    """The `pnl` of each trade that the old book valued. Where it is NaN, `missing_reason` says why."""
    before = old.trades[old.trades["status"] == "ok"]
    after = new.trades.reindex(before.index)

    # The new cube has already valued the trades whose terms are unchanged, though perhaps in another quantity.
    has_same_terms = ~differ(before, after, [*AGREED_TERMS, "underlying"])
    is_unchanged = after["status"].isin(["ok", "matured"]) & has_same_terms & (after["quantity"] != 0)
    unchanged = new.trades.loc[before.index[is_unchanged]]
    old_quantity = before.loc[unchanged.index, "quantity"]
    scaled_value = unchanged["value"] * (old_quantity / unchanged["quantity"])
    unchanged = unchanged.assign(quantity=old_quantity, value=scaled_value)

    others = before[~is_unchanged]
    paid_on = payment_date(others)
    repriced = _on_the_new_day(others[(others["expiry"] == "") | (paid_on >= new.date)], old, new)

    frozen_book = pd.concat([unchanged, repriced.drop(columns="missing_reason")])
    flows = cash.cash(old.with_trades(before), new.with_trades(frozen_book))
    pnl = frozen_book["value"].reindex(before.index, fill_value=0.0) - before["value"]
    pnl += flows[_CASH_OF_HOLDINGS].sum(axis=1, skipna=False)

    why_no_value = repriced["missing_reason"].reindex(before.index, fill_value="")
    first_reason = why_no_value.where(why_no_value != "", flows["missing_reason"])
    return pd.DataFrame({"pnl": pnl, "missing_reason": first_reason.where(pnl.isna(), "")})


def _on_the_new_day(trades: pd.DataFrame, old: EndOfDay, new: EndOfDay) -> pd.DataFrame:
    """Value, on the new day's market, trades that the new book has changed or dropped."""
    if trades.empty:
        return trades.assign(missing_reason="")
    current = bring_up_to_date(
        with_later_knocks(trades, new), old, new, is_in_new_book=np.zeros(len(trades), bool)
    )
    # On the day of expiry the new spot is the fixing, unless the book gave one.
    is_fixed = (trades["expiry"] < new.date) | trades["expiry_fixing"].notna()
    trades = current.trades.assign(expiry_fixing=current.trades["expiry_fixing"].where(is_fixed))
    return valued_on_new_day(trades, current.missing_reason, new)
