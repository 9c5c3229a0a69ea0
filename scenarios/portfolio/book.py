"""The book in memory, as columns that all have one entry for each row of its file."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pricing.engines.trades import Trades
from pricing.market.snapshot import Market
from pricing.numerics.jit import Flags, Floats
from scenarios.portfolio.fx_market import FxMarket
from scenarios.status import OK


@dataclass(frozen=True)
class Holdings:
    """The trades, the quantity of each, and the market that they are priced on."""

    trades: Trades
    quantity: Floats
    market: Market

    def __len__(self) -> int:
        return len(self.trades)

    def take(self, rows: Any) -> "Holdings":
        return Holdings(self.trades.take(rows), self.quantity[rows], self.market)

    def for_worker(self, rows: Any) -> "Holdings":
        """Take these rows, with only the part of the market that they use."""
        trades, market = self.trades.take(rows).with_own_market(self.market)
        return Holdings(trades, self.quantity[rows], market)

    def quoted(self, name: str) -> np.ndarray:
        """Return one of the FLAT_QUOTES of each trade's underlying."""
        return self.market.flat[name][self.trades.underlying]

    @property
    def weight(self) -> Floats:
        """What each trade's price is multiplied by to give its value in the totals' currency."""
        return self.quantity * self.quoted("fx")


@dataclass(frozen=True)
class Book:
    """Every row of the book's file, whether or not it can be priced."""

    # The terms in their standard spelling, with trade_id, underlying, book, fx_underlying and a message.
    # If any trade was restated from an inverse pair, `booked_as` has that pair's name.
    columns: pd.DataFrame
    labels: pd.DataFrame  # the file's other columns, which select and group trades but price nothing
    holdings: Holdings
    status: np.ndarray  # positions in STATUSES
    fx_market: FxMarket

    def __len__(self) -> int:
        return len(self.status)

    @property
    def trades(self) -> Trades:
        return self.holdings.trades

    @property
    def priceable(self) -> Flags:
        return self.status == OK

    def take(self, rows: np.ndarray) -> "Book":
        return Book(
            columns=self.columns.iloc[rows].reset_index(drop=True),
            labels=self.labels.iloc[rows].reset_index(drop=True),
            holdings=self.holdings.take(rows),
            status=self.status[rows],
            fx_market=self.fx_market,
        )

    def moving_underlyings(self) -> list[str]:
        """List the underlyings whose spot moves a value: the direct ones, and the legs of any that is derived."""
        return sorted(self.fx_market.with_legs(self.direct_underlyings()))

    def direct_underlyings(self) -> list[str]:
        """List the underlyings that priced trades are on, or are converted by."""
        priced = self.columns.loc[self.priceable, ["underlying", "fx_underlying"]]
        return sorted({*priced["underlying"].unique(), *priced["fx_underlying"].unique()} - {""})
