"""One day's book as its cube recorded it, and pricing its trades again."""

from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from pricing.contracts.contract import FIELDS
from pricing.contracts.terms import build_terms
from pricing.engines import registry
from pricing.engines.settings import MonteCarlo
from pricing.engines.trades import Trades
from pricing.market.calendar import as_dates
from pricing.market.snapshot import Market
from pricing.models.registry import MODEL_NAMES, choose_models
from pricing.numerics.jit import Flags
from scenarios.portfolio.market_data import MarketData
from scenarios.portfolio.spelling import coded

# The market changes these, and not an amendment.
OBSERVED_TERMS = ["knocked", "knocked_in", "running_extreme", "expiry_fixing"]
AGREED_TERMS = [name for name in FIELDS if name not in OBSERVED_TERMS]


class ValuedBook(NamedTuple):
    # By id: the terms as `spelled`, start, the premium's columns, underlying, book, quantity, fx, model, engine,
    # status, value and Greeks.
    trades: pd.DataFrame
    market: MarketData
    fixings: pd.DataFrame  # the recent ones: underlying, day, close, high and low
    monte_carlo: MonteCarlo
    smile: str

    @property
    def date(self) -> str:
        """Its day, spelled as the trades' dates are."""
        return str(as_dates(self.market.day))

    def narrowed(self, ids: pd.Index, underlyings: pd.Index) -> "ValuedBook":
        """Those of these trades that it has, with the curves, surfaces and fixings of only these underlyings."""
        places = self.trades.index.get_indexer(ids)
        tables = {
            kind: table[table["underlying"].isin([*underlyings, ""])] for kind, table in self.market.tables()
        }
        return self._replace(
            trades=self.trades.iloc[places[places >= 0]],
            market=replace(self.market, **tables),
            fixings=self.fixings[self.fixings["underlying"].isin(underlyings)],
        )


def trades_on(table: pd.DataFrame, market: Market, underlyings: pd.Index) -> Trades:
    """A table's trades on a market of these underlyings, with the model and engine that it names where they fit."""
    underlying = underlyings.get_indexer(table["underlying"])
    terms = build_terms(coded(table, market.day), market, underlying)
    asked = pd.Index(MODEL_NAMES).get_indexer(table["model"])
    model, _ = choose_models(asked, terms, market, underlying)
    named_engine = pd.Index(registry.ENGINE_NAMES).get_indexer(table["engine"])
    return Trades(terms, underlying, model, registry.choose_where_able(terms, model, named_engine))


def differ(before: pd.DataFrame, after: pd.DataFrame, columns: list[str]) -> Flags:
    """By trade: whether any of these columns does."""
    both_blank = before[columns].isna() & after[columns].isna()
    return ((before[columns] != after[columns]) & ~both_blank).any(axis=1).to_numpy()


def last_day(table: pd.DataFrame) -> pd.Series:
    """By trade: the date on which what falls due at expiry is paid. Empty for one that never expires."""
    return table["payment"].where(table["payment"] > table["expiry"], table["expiry"])
