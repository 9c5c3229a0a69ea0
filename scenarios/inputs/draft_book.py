"""A book's rows, as the checks on them see them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pricing.contracts.columns import Columns
from pricing.numerics.jit import Flags, Floats, Integers
from scenarios.tables.table import Table


@dataclass(frozen=True)
class Positions:
    """Row for row, in the market's terms."""

    table: Table
    contracts: Columns
    ids: pd.Series
    units: Floats  # signed
    running: Flags  # neither rejected so far nor matured
    underlyings: Integers
    quotes: pd.DataFrame  # rough ones, by an underlying's number

    def quoted(self, name: str, rows: Integers | int | slice = slice(None)) -> np.ndarray:
        """One of the `quotes` for these rows. It means nothing for those that are not running."""
        return self.quotes[name].to_numpy()[self.underlyings[rows]]

    @cached_property
    def spot(self) -> Floats:
        return self.quoted("spot")
