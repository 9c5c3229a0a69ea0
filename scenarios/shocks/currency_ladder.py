"""The currency ladder, in which the totals' currency moves against all the others."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pricing.market.shocks.shock import Shock
from pricing.numerics.jit import Integers
from scenarios.portfolio.book import Book
from scenarios.portfolio.currencies import Currencies
from scenarios.shocks.names import AXES, LADDER
from scenarios.shocks.sets import ShockSet

[_AXIS] = AXES[LADDER]


def ladder_sets(points: Sequence[float], book: Book, currencies: Currencies) -> list[ShockSet]:
    """The ladder, with a scenario for each of these moves. There is no set if it could move no value."""
    if not (points and currencies.can_move(book)):
        return []
    scenarios = [{currencies.totals: point} for point in points]
    spot = np.transpose([currencies.spot_moves(moves) for moves in scenarios])  # over (underlying, scenario)
    fx = np.transpose([currencies.fx_moves(moves) for moves in scenarios])
    # A last row moves nothing. It is for trades that have no market, and for an fx that follows no underlying.
    both = np.pad(np.hstack([spot, fx]), ((0, 1), (0, 0)))
    distinct, row_of_name = np.unique(both, axis=0, return_inverse=True)
    spot, fx = np.hsplit(distinct, 2)

    def rows(names: pd.Series) -> Integers:
        codes, distinct_names = pd.factorize(names)
        return row_of_name[currencies.first.index.get_indexer(distinct_names)][codes]

    own_rows, fx_rows = rows(book.columns["underlying"]), rows(book.columns["fx_underlying"])
    axes = {_AXIS: np.array(points)}
    return [ShockSet(LADDER, axes, Shock(spot=spot), own_rows, fx_rows, with_greeks=False, fixed_fx=fx)]
