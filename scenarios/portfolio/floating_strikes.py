"""Vols that are quoted by delta or by moneyness. Their strikes float with the day, the spot and the curves."""

import math
from typing import Any

import pandas as pd

from pricing.market.fx.deltas import AtmType, DeltaType, ExpiryMarket
from pricing.market.smile.delta_labels import read_label
from pricing.market.smile.delta_quotes import Label, QuoteKind, strike_of
from scenarios.portfolio.market_data import OF_THE_FORWARD, STRANGLE_LEG, MarketData

_SAME_EXPIRY = 9  # digits of its years


def floats(surfaces: pd.DataFrame) -> pd.Series:
    """Flag the rows whose strike was not quoted as a price."""
    texts = _quoted_as(surfaces)
    return texts.isin([text for text in texts.unique() if _label(text) or "%" in text])


def restruck(surfaces: pd.DataFrame, source: MarketData, target: MarketData) -> pd.DataFrame:
    """Give the rows of one market's surfaces the strikes that the same quotes have in another.

    If the two are of different days, the rows have the target's `years`, and the source's as `old_years`.
    """
    rows = surfaces[floats(surfaces)]
    if rows.empty:
        return surfaces
    rows = rows.assign(old_years=rows.get("old_years", rows["years"]))
    before = source.expiry_markets(rows.assign(years=rows["old_years"]))
    after = target.expiry_markets(rows)
    moved = {
        row.Index: _strike(row, before[row.underlying, row.old_years], after[row.underlying, row.years])
        for row in rows.itertuples()
    }
    return surfaces.assign(
        strike=pd.Series(moved, dtype=float).reindex(surfaces.index).fillna(surfaces["strike"])
    )


def with_same_quotes(surfaces: pd.DataFrame, others: pd.DataFrame) -> list[str]:
    """The underlyings whose strikes all float, and that have the same quotes in two tables of one day."""
    own, other = _quotes(surfaces), _quotes(others)
    with_fixed_strikes = {name for rows in (surfaces, others) for name in rows["underlying"][~floats(rows)]}
    return [name for name in own.keys() - with_fixed_strikes if own[name] == other.get(name)]


def _quotes(surfaces: pd.DataFrame) -> dict[str, set[tuple[Any, ...]]]:
    """By underlying, what was quoted. The vols of brokers' butterflies were solved for, and so are left out."""
    rows = surfaces[floats(surfaces)]
    texts = rows.reindex(columns=["quoted_as", "delta_type", "atm_type", "butterfly"], fill_value="")
    spreads = rows.reindex(columns=["risk_reversal", "strangle"])
    quotes = texts.join(spreads.fillna(0.0)).assign(
        years=rows["years"].astype(float).round(_SAME_EXPIRY),
        vol=rows["vol"].where(spreads["strangle"].isna(), 0.0),
    )
    is_leg = texts["quoted_as"].str.endswith(STRANGLE_LEG)
    by_underlying = quotes[~is_leg].groupby(rows["underlying"])
    return {name: set(own.itertuples(index=False, name=None)) for name, own in by_underlying}


def _quoted_as(surfaces: pd.DataFrame) -> pd.Series:
    return surfaces.get("quoted_as", pd.Series("", surfaces.index))


def _label(quoted_as: str) -> Label | None:
    return read_label(quoted_as.partition(" ")[0])


def _strike(row: Any, before: ExpiryMarket, after: ExpiryMarket) -> float:
    """NaN if no strike has the row's delta any more."""
    if before == after:
        return row.strike
    label = _label(row.quoted_as)
    if label is None:
        is_of_forward = OF_THE_FORWARD in row.quoted_as
        return row.strike * (after.forward / before.forward if is_of_forward else after.spot / before.spot)
    if label.kind == QuoteKind.BUTTERFLY:
        # A strangle's leg was struck at another vol than its own, so it stays as many deviations from the forward.
        log_moneyness = math.log(row.strike / before.forward)
        return after.forward * math.exp(log_moneyness * math.sqrt(after.years / before.years))
    # A row records only the conventions that its strike depends on.
    atm_type = AtmType(getattr(row, "atm_type", "") or AtmType.FORWARD)
    delta_type = DeltaType(getattr(row, "delta_type", "") or DeltaType.FORWARD)
    return strike_of(label, row.vol, after, atm_type, delta_type)
