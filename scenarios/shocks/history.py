"""Historical simulation: each past day's moves, applied to today's market."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing.market.calendar import as_dates
from pricing.market.shocks.shock import Shock
from pricing.numerics.jit import Floats, Integers
from scenarios.portfolio.book import Book
from scenarios.shocks.names import AXES, HISTORY
from scenarios.shocks.sets import ShockSet

QUOTES = ("spot", "vol", "rate", "dividend")


class Levels(NamedTuple):
    """Past quotes, each over (day, underlying). An underlying with no history of a quote has NaN for it."""

    days: Integers
    underlyings: pd.Index
    spot: Floats
    vol: Floats
    rate: Floats
    dividend: Floats  # a pair's foreign rate

    @property
    def spot_moves(self) -> Floats:
        return self.spot[1:] / self.spot[:-1] - 1


def history_set(levels: Levels, book: Book) -> ShockSet:
    """Make a scenario of each day but the first. Spots move by their returns, and vols and rates by their changes."""
    unmoved = len(levels.underlyings)  # a last row, for trades that are not priced and for fixed fx

    def by_row(moves: Floats) -> Floats:
        return np.vstack([np.nan_to_num(moves.T), np.zeros(len(moves))])

    def rows(column: str) -> Integers:
        found = levels.underlyings.get_indexer(book.columns[column])
        return np.where(found < 0, unmoved, found)

    table = Shock(
        spot=by_row(levels.spot_moves),
        vol=by_row(np.diff(levels.vol, axis=0)),
        rate=by_row(np.diff(levels.rate, axis=0)),
    )
    if not np.isnan(levels.dividend).all():
        table = table._replace(dividend=by_row(np.diff(levels.dividend, axis=0)))
    [axis] = AXES[HISTORY]
    axes = {axis: as_dates(levels.days[1:])}
    return ShockSet(HISTORY, axes, table, rows("underlying"), rows("fx_underlying"), with_greeks=False)
