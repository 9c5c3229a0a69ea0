"""What a cube keeps of the fitted vol surfaces. A surface on which nothing is priced is never fitted."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pricing.market.smile.fitted import FittedSurface
from pricing.numerics.jit import Floats, Integers
from scenarios.valuation.plan import Plan

_POINTS_A_SMILE = 41
_MARGIN = 0.15  # beyond the quoted strikes on each side, as a share of their range
_RANGE_OF_A_LONE_QUOTE = 0.05  # in the log of the strike


def _fitted(plan: Plan) -> Iterator[tuple[str, FittedSurface, Integers]]:
    """Yield each traded underlying's name and surface, with the rows of its quotes."""
    data, book = plan.inputs.market_data, plan.book
    traded = set(np.unique(book.trades.underlying[book.priceable]).tolist())
    for name, rows in data.surfaces.groupby("underlying").indices.items():
        if name in data.quotes.index and (number := data.quotes.index.get_loc(name)) in traded:
            yield name, book.holdings.market.surface(number), rows


def at_quotes(plan: Plan) -> Floats:
    """The fitted vol at each quote's expiry and strike, or NaN if its surface was not fitted."""
    quotes = plan.inputs.market_data.surfaces
    years = quotes["years"].to_numpy(float)
    strikes = quotes["strike"].to_numpy(float)
    vols = np.full(len(years), np.nan)
    for _, surface, rows in _fitted(plan):
        vols[rows] = surface.vol(years[rows], strikes[rows])
    return vols


def smiles(plan: Plan) -> pd.DataFrame:
    """Each quoted expiry's fit, at strikes that are close enough together to draw it."""
    found = []
    for name, surface, rows in _fitted(plan):
        quotes = plan.inputs.market_data.surfaces.iloc[rows]
        log_strikes = np.log(quotes["strike"].astype(float)).groupby(quotes["years"])
        lowest, highest = log_strikes.min(), log_strikes.max()
        margin = _MARGIN * (highest - lowest).replace(0.0, _RANGE_OF_A_LONE_QUOTE)
        by_expiry = np.linspace(lowest - margin, highest + margin, _POINTS_A_SMILE).T
        strikes = np.exp(by_expiry.ravel())
        years = lowest.index.to_numpy(float).repeat(_POINTS_A_SMILE)
        vols = surface.vol(years, strikes)
        found.append(pd.DataFrame({"underlying": name, "years": years, "strike": strikes, "vol": vols}))
    return pd.concat(found) if found else pd.DataFrame()
