"""Which of a cube's totals lack a figure of a trade that has a value, and whose it is."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pricing.numerics.jit import Flags, Integers
from scenarios.cube import layout
from scenarios.cube.failures import read_failures
from scenarios.cube.reader import Cube
from scenarios.errors import InputError
from scenarios.risk import amounts
from scenarios.risk.limit_usage import Figure


class Incomplete:
    """A trade is given by its number in the cube. Few trades lack anything, so their own rows are quick to read."""

    def __init__(self, cube: Cube, by_total: Mapping[str, list[int]]) -> None:
        self._cube = cube
        self._by_total = by_total

    @classmethod
    def of(cls, cube: Cube) -> "Incomplete":
        """For a complete cube. Its receipts are not read if its summary says that nothing is missing."""
        expected = cube.attrs["summary"].get("incomplete_totals", {})
        found = read_failures(cube).incomplete if expected else {}
        if {name: len(trades) for name, trades in found.items()} != expected:
            raise InputError(
                f"{cube.location} has lost the receipts that say which figures are missing; its run repairs it"
            )
        return cls(cube, found)

    def trades(self, *figures: Figure) -> Integers:
        """Those that lack any of these figures, in any cell."""
        listed = [trade for own in figures for trade in self._by_total.get(layout.total_name(*own), ())]
        return np.unique(np.array(listed, np.int64))

    def cells(self, figure: Figure) -> Flags:
        """Over (one of its `trades`, scenario or tenor): whether it is missing there."""
        trades = self.trades(figure)
        if not trades.size:
            return np.zeros((0, *self._cube.array(layout.total(*figure)).shape[1:]), bool)
        return np.isnan(amounts.by_trade(self._cube, figure, trades))

    def owners(self, *figures: Figure) -> pd.DataFrame:
        """The book and the underlying of each of these figures' `trades`."""
        trades = self.trades(*figures)
        return pd.DataFrame(
            {name: self._cube.read(name, trades) for name in (layout.BOOK, layout.UNDERLYING)}
        )

    def count_by(self, label: str, *figures: Figure) -> dict[str, int]:
        """How many trades of each book, or of each underlying, lack any of these figures."""
        return self.owners(*figures)[label].value_counts().to_dict()
