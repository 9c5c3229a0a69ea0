"""The interest that holdings pay and earn between two days: balances, spots with a strike, and delivered trades."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pricing.contracts.terms import SPOT
from pricing.faults import NO_DATE
from pricing.market.calendar import DAYS_A_YEAR
from pricing.numerics.grouping import groups
from pricing.numerics.jit import Floats, Integers
from scenarios.pnl.cash_conversion import spot_and_fx
from scenarios.pnl.end_of_day import EndOfDay, payment_date, terms_on
from scenarios.portfolio.market_data import MarketData
from scenarios.portfolio.spelling import date_lists, day_numbers


def holdings(trades: pd.DataFrame, new: EndOfDay) -> pd.DataFrame:
    """Those of these trades that are holdings by the new day.

    Each gains the `units` of its underlying and the `cash` in that one's currency, and the day `held_since`, which
    is NO_DATE if the book does not say.
    """
    if trades.empty:
        return trades.assign(units=0.0, cash=0.0, held_since=NO_DATE)
    underlyings = pd.Index(trades["underlying"].unique()).intersection(new.market.quotes.index)
    market = replace(new.market.snapshot_without_surfaces(underlyings), date_lists=date_lists(trades))
    terms = terms_on(trades, market, underlyings)
    dated = payment_date(trades)
    held = trades.assign(
        units=trades["quantity"] * terms["asset"],
        cash=trades["quantity"] * terms["cash"],
        held_since=day_numbers(dated.where(dated != "", trades["start"])),
    )
    return held[terms["hedge"] == SPOT]


def funding(held: pd.DataFrame, old: EndOfDay, new: EndOfDay) -> pd.Series:
    """What both legs of some `holdings` have earned at the old day's rates, in the totals' currency.

    It is NaN if a rate is missing. A spot with no strike has no second leg, and is not funded.
    """
    held = held[(held["product"] != "spot") | (held["strike"] > 0)]
    if held.empty:
        return pd.Series(0.0, held.index)
    first_day, last_day = _period(held, old, new)
    interest = np.full((2, len(held)), np.nan)
    for day in (new, old):  # the new market serves only where the old one lacks the underlying
        is_quoted = held["underlying"].isin(day.market.quotes.index).to_numpy()
        years = (np.array([first_day, last_day])[:, is_quoted] - old.market.day) / DAYS_A_YEAR
        interest[:, is_quoted] = _interest(held["underlying"][is_quoted], day.market, *years)
    on_units, on_cash = interest
    spot, fx = spot_and_fx(held, np.zeros(len(held), bool), old, new)
    earned = (held["units"] * on_units * spot).where(held["units"] != 0, 0.0) + held["cash"] * on_cash
    return (earned * fx).where(last_day > first_day, 0.0)


def _period(held: pd.DataFrame, old: EndOfDay, new: EndOfDay) -> tuple[Integers, Integers]:
    """From when to when each holding earns. A spot with no value date is rolled from one spot date to the next."""
    since = held["held_since"].to_numpy()
    is_known = held.index.isin(old.trades.index) | (since != NO_DATE)
    first_day = np.where(is_known, np.maximum(since, old.market.day), new.market.day)
    last_day = np.full(len(held), new.market.day)
    is_rolled = ((held["product"] == "spot") & (held["payment"] == "")).to_numpy()
    old_lags, new_lags = old.market.spot_lags(), new.market.spot_lags()
    for name in old_lags.keys() & new_lags.keys() & set(held["underlying"][is_rolled]):
        rows = is_rolled & (first_day < new.market.day) & (held["underlying"] == name).to_numpy()
        later_spot_dates = new_lags[name].calendar.spot_date(first_day[rows])
        first_day[rows] = np.where(
            first_day[rows] > old.market.day, later_spot_dates, old_lags[name].spot_date
        )
        last_day[rows] = new_lags[name].spot_date
    return first_day, last_day


def _interest(underlyings: pd.Series, market: MarketData, start: Floats, end: Floats) -> Floats:
    """What 1 earns between two times, in each underlying and in its currency. It is over (those two, holding)."""
    numbers, names = pd.factorize(underlyings)
    snapshot = market.snapshot_without_surfaces(names)
    found = np.empty((2, len(numbers)))
    for rows in groups(numbers):
        forward = snapshot.forward(int(numbers[rows[0]]))
        for leg, curve in zip(found, (forward.dividends, forward.rates), strict=True):
            leg[rows] = np.expm1(curve.area(end[rows]) - curve.area(start[rows]))
    found[0, market.lacks_foreign_rate()[underlyings].to_numpy()] = np.nan
    return found
