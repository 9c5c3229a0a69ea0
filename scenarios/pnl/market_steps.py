"""The markets on the way from one day to the next. Each has the changes of those before it, and one more.

A vol by delta or by moneyness takes a new strike at every step, so only a quote that moved is a change of vol.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing.engines.trades import Trades
from pricing.market.curves.forward import LEAST_LEFT
from pricing.market.dynamics import STICKY_MONEYNESS
from pricing.market.snapshot import Market
from scenarios.pnl.end_of_day import EndOfDay, trades_on
from scenarios.portfolio.floating_strikes import floats, restruck, with_same_quotes
from scenarios.portfolio.market_data import MarketData
from scenarios.portfolio.rolling import rolled_to
from scenarios.portfolio.spelling import date_lists


class Markets(NamedTuple):
    underlyings: pd.Index
    old: Market
    after_time: Market
    after_spot: Market
    after_vol: Market
    after_rate: Market

    @classmethod
    def between(cls, old: EndOfDay, new: EndOfDay) -> "Markets":
        underlyings = pd.Index(old.trades["underlying"].unique())
        listed = date_lists(old.trades) | date_lists(new.trades)

        def snapshot(market: MarketData) -> Market:
            return replace(market.snapshot(underlyings), date_lists=listed)

        rolled = rolled_to(old.market, new.market)
        surfaces = _Surfaces.between(rolled, new.market, underlyings, old.smile)

        def fitted_to(rows: pd.DataFrame, market: Market) -> Market:
            return replace(market, surfaces=snapshot(replace(rolled, surfaces=rows)).surfaces)

        latest = snapshot(new.market)
        after_time = snapshot(replace(rolled, surfaces=surfaces.after_time)).with_holidays_of(latest)
        after_time = _ex_dividend(after_time, old.market, underlyings)
        after_spot = fitted_to(
            surfaces.after_spot, replace(after_time, smile=old.smile).with_spots_of(latest)
        )
        after_vol = fitted_to(surfaces.after_vol, after_spot.with_vols_of(latest))
        after_rate = after_vol.with_vols_of(latest).with_rates_of(latest)
        return cls(underlyings, snapshot(old.market), after_time, after_spot, after_vol, after_rate)

    def trades(self, table: pd.DataFrame, market: Market) -> Trades:
        return trades_on(table, market, self.underlyings)


class _Surfaces(NamedTuple):
    """The rows of the surfaces after each step. After the last, they are the new day's own."""

    after_time: pd.DataFrame
    after_spot: pd.DataFrame
    after_vol: pd.DataFrame

    @classmethod
    def between(cls, rolled: MarketData, new: MarketData, underlyings: pd.Index, smile: str) -> "_Surfaces":
        old_rows, new_rows = (
            day.surfaces[day.surfaces["underlying"].isin(underlyings)] for day in (rolled, new)
        )
        old_spots = rolled.quotes["spot"]
        new_spots = new.quotes["spot"].reindex(old_spots.index).fillna(old_spots)
        at_new_spots = replace(rolled, quotes=rolled.quotes.assign(spot=new_spots))
        after_vol = restruck(new_rows, new, at_new_spots)

        # Where no quote moved, the new day's rows serve throughout. Restriking brokers' butterflies is not exact.
        unmoved = with_same_quotes(old_rows, new_rows)
        old_rows = old_rows[~old_rows["underlying"].isin(unmoved)]
        is_unmoved = new_rows["underlying"].isin(unmoved)
        after_time = [old_rows, restruck(new_rows[is_unmoved], new, rolled)]

        ridden = restruck(old_rows, rolled, at_new_spots)
        if smile == STICKY_MONEYNESS:
            factors = ridden["underlying"].map(new_spots / old_spots).astype(float).mask(floats(ridden), 1.0)
            ridden = ridden.assign(strike=ridden["strike"] * factors)
        return cls(_joined(after_time), _joined([ridden, after_vol[is_unmoved]]), after_vol)


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """An empty table's columns have no type, which would spread to the others."""
    return pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)


def _ex_dividend(market: Market, old: MarketData, underlyings: pd.Index) -> Market:
    """Take from each spot the cash dividends since the old day. That fall was known, so it belongs to time."""
    rows = old.dividends[(old.dividends["day"] > old.day) & (old.dividends["day"] <= market.day)]
    if rows.empty:
        return market
    dropped = rows.groupby("underlying")["amount"].sum().reindex(underlyings, fill_value=0.0)
    flat = market.flat.copy()
    spots = flat["spot"][: len(underlyings)]
    spots[:] = np.maximum(spots - dropped.to_numpy(), LEAST_LEFT * spots)
    return replace(market, flat=flat)
