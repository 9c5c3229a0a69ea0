"""What one day's positions made by the next, had they been kept as they were: the P&L of a backtest."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pricing.engines import evaluate
from scenarios.pnl import cash
from scenarios.pnl.departed_trades import follow, with_later_knocks
from scenarios.pnl.end_of_day import AGREED_TERMS, ValuedBook, differ, last_day, trades_on
from scenarios.portfolio.spelling import date_lists

_CASH_OF_HOLDINGS = [kind for kind in cash.KINDS if kind != "premiums"]


def held_pnl(old: ValuedBook, new: ValuedBook) -> pd.DataFrame:
    """By trade that the old book valued: its `pnl` had it been kept as it was, or NaN and a `doubt`."""
    before = old.trades[old.trades["status"] == "ok"]
    after = new.trades.reindex(before.index)
    is_same = after["status"].isin(["ok", "matured"]) & ~differ(before, after, [*AGREED_TERMS, "underlying"])
    is_same &= after["quantity"] != 0
    kept = new.trades.loc[before.index[is_same]]
    quantity = before.loc[kept.index, "quantity"]
    kept = kept.assign(quantity=quantity, value=kept["value"] * (quantity / kept["quantity"]))

    others = before[~is_same]
    paid_on = last_day(others)
    is_running = (paid_on == "") | (paid_on >= new.date)
    revalued = _on_the_new_day(others[is_running], old, new)
    held = pd.concat([kept, revalued.drop(columns="doubt")])
    paid = cash.cash(old._replace(trades=before), new._replace(trades=held))
    pnl = held["value"].reindex(before.index, fill_value=0.0) - before["value"]
    pnl += paid[_CASH_OF_HOLDINGS].sum(axis=1, skipna=False)
    doubt = revalued["doubt"].reindex(before.index, fill_value="")
    return pd.DataFrame({"pnl": pnl, "doubt": doubt.where(doubt != "", paid["doubt"]).where(pnl.isna(), "")})


def _on_the_new_day(table: pd.DataFrame, old: ValuedBook, new: ValuedBook) -> pd.DataFrame:
    """Trades that the new book has changed or dropped, as it would have valued them."""
    if table.empty:
        return table.assign(doubt="")
    followed = follow(with_later_knocks(table, new), old, new, book_is_kept_up=np.zeros(len(table), bool))
    awaits_payment = table["expiry"] < new.date
    table = followed.table.assign(expiry_fixing=followed.table["expiry_fixing"].where(awaits_payment))
    quotes = new.market.quotes.reindex(table["underlying"])
    has_vol = quotes["vol"].notna() | quotes.index.isin(new.market.surfaces["underlying"])
    is_quoted = (quotes["spot"].notna() & (has_vol | (followed.terms["hedge"] != 0))).to_numpy()
    doubt = np.where(is_quoted, followed.doubt, "the new market does not quote its underlying")
    table = table.assign(fx=quotes["fx"].to_numpy(), value=np.nan, doubt=doubt)

    priced = table[doubt == ""]
    if len(priced):
        names = pd.Index(priced["underlying"].unique())
        market = replace(new.market.snapshot(names), date_lists=date_lists(priced))
        trades = trades_on(priced, market, names)
        prices = evaluate.prices(trades, market, new.monte_carlo)
        table.loc[priced.index, "value"] = prices * priced["quantity"] * priced["fx"]
        table.loc[priced.index[np.isnan(prices)], "doubt"] = "its price on the new market could not be found"
    return table
