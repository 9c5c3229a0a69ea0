"""Backtesting: each day's VaR beside the next day's P&L on the same positions, and the Basel traffic light."""

from collections.abc import Sequence
from dataclasses import replace
from math import comb
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pricing.engines import evaluate
from scenarios.portfolio.spelling import date_lists
from scenarios.risk import cash
from scenarios.risk.aftermath import follow, with_later_knocks
from scenarios.risk.valued import AGREED_TERMS, ValuedBook, differ, last_day, trades_on

WINDOW = 250  # the latest days, by which the zone is judged
# A zone starts where a sound model would have no more exceptions with this chance. For 250 days at 99%, that is
# at 5 and at 10 (Basel Committee, 1996).
_ZONES = {"red": 0.9999, "yellow": 0.95}
_CASH_OF_HOLDINGS = [kind for kind in cash.KINDS if kind != "premiums"]


class Day(NamedTuple):
    """One day's VaR, and what its positions then made. It is plain data, so JSON can hold it."""

    as_of: str
    next_day: str
    weekdays: int  # from the one to the other, holidays aside
    var: dict[str, float | None]  # by confidence
    pnl: float | None  # None if any trade's is not known
    unknown: dict[str, str]  # the first few such trades, with why
    missing: int  # trades that had no value, and so are in neither figure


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
    return table


def is_exception(day: Day, confidence: str) -> bool:
    """A day whose P&L or VaR is not known counts as one."""
    var = day.var.get(confidence)
    return day.pnl is None or var is None or -day.pnl > var


def zone(exceptions: int, days: int, confidence: float) -> str:
    """Green, yellow or red. No exception at all is green, however few the days."""
    odds = 1 - confidence
    chance = sum(
        comb(days, count) * odds**count * confidence ** (days - count) for count in range(exceptions + 1)
    )
    return next((name for name, least in _ZONES.items() if exceptions and chance >= least), "green")


def judged(days: Sequence[Day], confidence: str) -> dict[str, Any]:
    """What `backtest --json` prints."""
    rows: list[dict[str, Any]] = [
        day._asdict() | {"var": day.var.get(confidence), "exception": is_exception(day, confidence)}
        for day in days
    ]
    latest = rows[-WINDOW:]
    in_window = sum(row["exception"] for row in latest)
    return {
        "confidence": float(confidence),
        "observations": len(rows),
        "exceptions": sum(row["exception"] for row in rows),
        "expected_exceptions": len(rows) * (1 - float(confidence)),
        "zone": zone(in_window, len(latest), float(confidence)),
        "zone_observations": len(latest),
        "zone_exceptions": in_window,
        "days": rows,
    }
