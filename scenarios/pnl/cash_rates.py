"""The rates at which cash is converted into the totals' currency."""

import numpy as np
import pandas as pd

from pricing.market.fx.currencies import major_code, standard_code, unit_size
from pricing.numerics.jit import Flags, Floats
from scenarios.pnl.end_of_day import ValuedBook
from scenarios.portfolio.fx_market import named_pair
from scenarios.portfolio.market_data import MarketData


def spot_and_fx(
    table: pd.DataFrame, on_old_day: Flags, old: ValuedBook, new: ValuedBook
) -> tuple[Floats, Floats]:
    """By trade: its underlying's spot and fx. If the new market has dropped that, its currency may still be there."""
    then = old.market.quotes.reindex(table["underlying"])
    now = new.market.quotes.reindex(table["underlying"])
    by_currency = then["currency"].map(
        {code: rate_of(code, new.market) for code in then["currency"].dropna().unique()}
    )
    needs_none = (then["fx"] == 1) & (then["fx_power"] == 0)
    fx = now["fx"].fillna(by_currency.astype(float).mask(needs_none, 1.0))
    return np.where(on_old_day, then["spot"], now["spot"]), np.where(on_old_day, then["fx"], fx)


def rate_of(currency: str, market: MarketData) -> float:
    """One unit of it in the totals' currency, from any underlying that is priced in it or is it; else NaN."""
    totals = standard_code(market.currency)
    by_major = {major_code(totals): 1 / unit_size(totals)}
    for name, row in zip(market.quotes.index, market.quotes.itertuples(), strict=True):
        pair = named_pair(name)
        priced_in = row.currency or (pair.domestic if pair else "")
        by_major.setdefault(major_code(priced_in), row.fx / unit_size(priced_in))
        if pair and priced_in == pair.domestic:
            by_major.setdefault(pair.foreign, row.spot * row.fx)
    return by_major.get(major_code(currency), np.nan) * unit_size(currency) if currency else np.nan
