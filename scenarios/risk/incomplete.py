"""The incomplete trades of a cube: those that have a value, but lack some figure that a total needs."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pricing.numerics.jit import Flags, Integers
from scenarios.cube import layout
from scenarios.cube.failures import read_failures
from scenarios.cube.reader import Cube
from scenarios.errors import InputError
from scenarios.risk import amounts
from scenarios.risk.figure import Figure


class Incomplete:
    """Trades are given by their numbers in the cube. Few are incomplete, so their rows are quick to read."""

    def __init__(self, cube: Cube, by_total: Mapping[str, list[int]]) -> None:
        """`by_total` lists the trades whose figure a total lacks, by the total's name."""
        self.cube = cube
        self._by_total = by_total

    @classmethod
    def of(cls, cube: Cube) -> "Incomplete":
        """Read them from a complete cube's receipts, unless its summary says that there are none."""
        expected = cube.attrs["summary"].get("incomplete_totals", {})
        found = read_failures(cube).incomplete if expected else {}
        if {name: len(trades) for name, trades in found.items()} != expected:
            raise InputError(
                f"{cube.location} has lost the receipts that say which figures are missing; its run repairs it"
            )
        return cls(cube, found)

    def trades(self, *figures: Figure) -> Integers:
        """The trades that lack any of these figures, in any scenario."""
        names = [layout.total_name(*figure) for figure in figures]
        listed = [trade for name in names for trade in self._by_total.get(name, ())]
        return np.unique(np.array(listed, np.int64))

    def is_missing(self, figure: Figure) -> Flags:
        """Whether a figure is missing, over (one of its `trades`, scenario or tenor)."""
        trades = self.trades(figure)
        if not trades.size:
            return np.zeros((0, *self.cube.array(layout.total(*figure)).shape[1:]), bool)
        return np.isnan(amounts.by_trade(self.cube, figure, trades))

    def positions(self, *figures: Figure) -> pd.DataFrame:
        """The book and the underlying of each trade that lacks any of these figures."""
        trades = self.trades(*figures)
        return pd.DataFrame({name: self.cube.read(name, trades) for name in (layout.BOOK, layout.UNDERLYING)})

    def count_by(self, label: str, *figures: Figure) -> dict[str, int]:
        """How many trades of each book, or of each underlying, lack any of these figures."""
        return self.positions(*figures)[label].value_counts().to_dict()
