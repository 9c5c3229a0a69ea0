"""What a cube keeps of the fitted surfaces. One on which nothing is priced is never fitted."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pricing.market.smile.fitted import FittedSurface
from pricing.numerics.jit import Floats, Integers
from scenarios.valuation.plan import Plan

_POINTS_A_SMILE = 41
_BEYOND_THE_QUOTES = 0.15  # of their range, either side
_NARROWEST = 0.05  # range in the log of the strike, for a lone quote


def _fitted(plan: Plan) -> Iterator[tuple[str, FittedSurface, Integers]]:
    """Each underlying's name and surface, with its rows among the quotes."""
    data, book = plan.inputs.market_data, plan.book
    traded = set(np.unique(book.trades.underlying[book.priceable]).tolist())
    for name, rows in data.surfaces.groupby("underlying").indices.items():
        if name in data.quotes.index and (number := data.quotes.index.get_loc(name)) in traded:
            yield name, book.holdings.market.surface(number), rows


def at_quotes(plan: Plan) -> Floats:
    """By quote: the vol that the surface has there, or NaN."""
    years, strikes = (plan.inputs.market_data.surfaces[name].to_numpy(float) for name in ("years", "strike"))
    vols = np.full(len(years), np.nan)
    for _, surface, rows in _fitted(plan):
        vols[rows] = surface.vol(years[rows], strikes[rows])
    return vols


def smiles(plan: Plan) -> pd.DataFrame:
    """Each quoted expiry's fit, at strikes that are close enough together to draw it."""
    found = []
    for name, surface, rows in _fitted(plan):
        quotes = plan.inputs.market_data.surfaces.iloc[rows]
        ends = np.log(quotes["strike"].astype(float)).groupby(quotes["years"]).agg(["min", "max"])
        beyond = _BEYOND_THE_QUOTES * (ends["max"] - ends["min"]).replace(0.0, _NARROWEST)
        strikes = np.exp(np.linspace(ends["min"] - beyond, ends["max"] + beyond, _POINTS_A_SMILE).T.ravel())
        years = ends.index.to_numpy(float).repeat(_POINTS_A_SMILE)
        found.append(
            pd.DataFrame(
                {"underlying": name, "years": years, "strike": strikes, "vol": surface.vol(years, strikes)}
            )
        )
    return pd.concat(found) if found else pd.DataFrame()
