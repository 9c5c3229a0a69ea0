"""A split between two days. The old day is put in the new shares, so that it compares with the new."""

from dataclasses import replace

import pandas as pd

from pricing.contracts.contract import FIELDS
from pricing.contracts.fields import Kind
from pricing.measures import MEASURES
from scenarios.pnl.end_of_day import EndOfDay
from scenarios.portfolio.built_curve import FORWARD_QUOTES
from scenarios.portfolio.market_data import MarketData
from scenarios.valuation.money import SPOT_POWER


def in_new_shares(old: EndOfDay, new: EndOfDay) -> EndOfDay:
    """The old day, restated for the splits since. No value changes."""
    known = set(zip(old.market.splits["underlying"], old.market.splits["day"], strict=True))
    splits = new.market.splits
    is_known = [split in known for split in zip(splits["underlying"], splits["day"], strict=True)]
    since = splits[(splits["day"] > old.market.day) & ~pd.Series(is_known, splits.index, dtype=bool)]
    ratios = since.groupby("underlying")["ratio"].prod()
    if (ratios == 1).all():
        return old
    return old._replace(
        trades=_trades(old.trades, ratios),
        market=_market(old.market, ratios),
        fixings=_divided(old.fixings, ["close", "high", "low"], ratios),
    )


def _by_row(underlyings: pd.Series, ratios: pd.Series) -> pd.Series:
    return underlyings.map(ratios).astype(float).fillna(1.0)


def _divided(table: pd.DataFrame, prices: list[str], ratios: pd.Series) -> pd.DataFrame:
    ratio = _by_row(table["underlying"], ratios)
    return table.assign(**{name: table[name] / ratio for name in prices if name in table})


def _trades(trades: pd.DataFrame, ratios: pd.Series) -> pd.DataFrame:
    """Levels are divided, and units multiplied. A touch or a digital counts payouts, so its units stay."""
    ratio = _by_row(trades["underlying"], ratios).mask(trades["product"] == "cash", 1.0)
    units = ratio.mask(trades["product"].isin(FIELDS["payout"].products or ()), 1.0)
    levels = [name for name, field in FIELDS.items() if field.kind is Kind.LEVEL]
    per_unit = [*(name for name, field in FIELDS.items() if field.kind is Kind.CASH), "premium", *MEASURES]
    restated = {
        name: trades[name] * ratio ** SPOT_POWER.get(name, 0) / units for name in per_unit if name in trades
    }
    return _divided(trades, levels, ratios).assign(quantity=trades["quantity"] * units, **restated)


def _market(market: MarketData, ratios: pd.Series) -> MarketData:
    quotes = market.curve_quotes
    forwards = _divided(quotes, ["quote"], ratios)["quote"]
    return replace(
        market,
        quotes=market.quotes.assign(
            spot=market.quotes["spot"] / ratios.reindex(market.quotes.index, fill_value=1.0)
        ),
        curves=_divided(market.curves, ["forward"], ratios),
        surfaces=_divided(market.surfaces, ["strike"], ratios),
        dividends=_divided(market.dividends, ["amount"], ratios),
        curve_quotes=quotes.assign(
            quote=forwards.where(quotes["quoted_as"].isin(FORWARD_QUOTES), quotes["quote"])
        ),
    )
