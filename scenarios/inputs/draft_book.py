"""A book whose terms have been read, while its rows are still being checked."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pricing.contracts.columns import Columns
from pricing.market.snapshot import Market
from pricing.numerics.jit import Flags, Floats, Integers
from scenarios.tables.table import Table

# The start of the cause for which a trade is rejected, where the fault is in its underlying's market data.
UNUSABLE_MARKET = "is {value}, whose market data is unusable: "


@dataclass(frozen=True)
class DraftBook:
    """Each array has an element for every row of the table. A check rejects a row by noting a fault there."""

    table: Table
    ids: pd.Series
    contracts: Columns  # restated in the market's units, and on its direction of each pair
    terms: np.ndarray  # the same contracts as TERMS records
    units: Floats  # held; negative for a short
    watched_from: Integers  # the first day on which a barrier or an extreme was observed, or NO_DATE
    running: Flags  # not matured, and not rejected when the draft was made
    underlyings: Integers  # as numbers in `market`
    market: Market
    quotes: pd.DataFrame  # as `rough_quotes` gives them, in the order of those numbers

    def without_rejected(self) -> "DraftBook":
        """The same rows, of which those that have been rejected since are no longer `running`."""
        return replace(self, running=self.running & ~self.table.faulty())

    def quoted(self, name: str, rows: Integers | int | slice = slice(None)) -> np.ndarray:
        """One of the `quotes` of these rows' underlyings. It means nothing for a row that is not running."""
        return self.quotes[name].to_numpy()[self.underlyings[rows]]

    @cached_property
    def spot(self) -> Floats:
        return self.quoted("spot")
