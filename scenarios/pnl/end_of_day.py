"""One day's trades, values and market as its cube recorded them, and how those trades are priced again."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing.contracts.contract import FIELDS
from pricing.contracts.exercise import exercise
from pricing.contracts.terms import build_terms
from pricing.engines import registry
from pricing.engines.settings import MonteCarlo
from pricing.engines.trades import Trades
from pricing.market.calendar import as_dates
from pricing.market.snapshot import Market
from pricing.models.registry import MODEL_NAMES, choose_models
from pricing.numerics.jit import Flags
from scenarios.portfolio.market_data import JOB_TABLES, MarketData
from scenarios.portfolio.spelling import coded

# The market changes these terms, so a change in one of them is no amendment.
OBSERVED_TERMS = ["knocked", "knocked_in", "running_extreme", "expiry_fixing"]
AGREED_TERMS = [name for name in FIELDS if name not in OBSERVED_TERMS]


class EndOfDay(NamedTuple):
    """The book at the end of one day."""

    # By trade id: the terms in their standard spelling, start, the premium's columns, underlying, book, quantity,
    # fx, model, engine, status, value, and the Greeks per unit.
    trades: pd.DataFrame
    market: MarketData
    fixings: pd.DataFrame  # the recent ones: underlying, day, close, high and low
    monte_carlo: MonteCarlo
    smile: str  # how the smile moves with the spot

    @property
    def date(self) -> str:
        """Its day as ISO text, as the trades' dates are."""
        return str(as_dates(self.market.day))

    def with_trades(self, trades: pd.DataFrame) -> "EndOfDay":
        """The same day and market, with other trades."""
        return self._replace(trades=trades)

    def narrowed(self, ids: pd.Index, underlyings: pd.Index) -> "EndOfDay":
        """Those of these trades that it has, with the curves, surfaces and fixings of only these underlyings."""
        places = self.trades.index.get_indexer(ids)
        tables = {
            kind: table[table["underlying"].isin([*underlyings, ""])]
            for kind, table in self.market.tables()
            if kind in JOB_TABLES
        }
        return self._replace(
            trades=self.trades.iloc[places[places >= 0]],
            market=replace(self.market, **tables),
            fixings=self.fixings[self.fixings["underlying"].isin(underlyings)],
        )


def terms_on(table: pd.DataFrame, market: Market, underlyings: pd.Index) -> np.ndarray:
    """The TERMS records of a table's trades on a market of these underlyings. An exercised option is a forward."""
    underlying = underlyings.get_indexer(table["underlying"])
    contracts = coded(table, market.day)
    terms = build_terms(contracts, market, underlying)
    exercise(terms, contracts, market, underlying, among=np.ones(len(table), bool))
    return terms


def trades_on(table: pd.DataFrame, market: Market, underlyings: pd.Index) -> Trades:
    """Make a table's trades ready to price on a market of these underlyings.

    Each keeps the model and the engine that the table names, if they can still price it.
    """
    underlying = underlyings.get_indexer(table["underlying"])
    terms = terms_on(table, market, underlyings)
    named_model = pd.Index(MODEL_NAMES).get_indexer(table["model"])
    model, _ = choose_models(named_model, terms, market, underlying)
    named_engine = pd.Index(registry.ENGINE_NAMES).get_indexer(table["engine"])
    return Trades(terms, underlying, model, registry.choose_where_able(terms, model, named_engine))


def differ(before: pd.DataFrame, after: pd.DataFrame, columns: list[str]) -> Flags:
    """Whether each trade differs in any of these columns. Two blanks are the same."""
    both_blank = before[columns].isna() & after[columns].isna()
    return ((before[columns] != after[columns]) & ~both_blank).any(axis=1).to_numpy()


def payment_date(table: pd.DataFrame) -> pd.Series:
    """The date on which each trade pays what falls due at its expiry. It is empty if the trade never expires."""
    return table["payment"].where(table["payment"] > table["expiry"], table["expiry"])
