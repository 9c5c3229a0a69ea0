"""The currencies that each underlying carries, and what a move of one against the others does to its quotes.

A pair's spot is the worth of its first currency over that of its second. An `fx` is the worth of the currency that
it converts over that of the totals. That is so even of an `fx` that the market gives as a number.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import pandas as pd

from pricing.market.fx.currencies import major_code, standard_code
from pricing.market.fx.pairs import Pair, is_traded
from scenarios.portfolio.book import Book
from scenarios.portfolio.fx_market import FxMarket

UNNAMED = "?"  # of prices that have an fx, where the market does not say what they are in
NO_PAIR = "-"
_NOT_CURRENCIES = ("equity", "commodity")


def currency_code(text: str) -> str:
    """The currency that a text names. Pence are pounds here."""
    return major_code(standard_code(text))


def priced_underlyings(book: Book) -> pd.Index:
    return pd.Index(book.columns["underlying"][book.priceable].unique())


@dataclass(frozen=True)
class Currencies:
    """Both series are by underlying. A metal is a currency."""

    totals: str  # empty text if neither the job nor the market names it
    first: pd.Series  # what a pair is a unit of, or NO_PAIR
    priced_in: pd.Series  # a pair's second currency; it may be UNNAMED

    @classmethod
    def of(cls, quotes: pd.DataFrame, totals: str, other_names: Iterable[str] = ()) -> "Currencies":
        """From a MarketData's `quotes` and `currency`. Any `other_names` are judged by their names alone."""
        totals = currency_code(totals)
        converting = quotes["fx_underlying"][quotes["fx_power"] != 0]
        names = pd.Index([*quotes.index, *converting, *other_names], dtype="str").unique()
        stated = quotes["currency"].reindex(names, fill_value="")
        pairs = _pairs(quotes, stated)

        first = pd.Series(NO_PAIR, names, dtype="str")
        is_converted = ((quotes["fx"] != 1) | (quotes["fx_power"] != 0)).reindex(names, fill_value=False)
        priced_in = stated.map(currency_code).astype("str")
        priced_in[stated == ""] = totals
        priced_in[(stated == "") & is_converted] = UNNAMED
        for name, pair in pairs.items():
            first[name], priced_in[name] = map(currency_code, pair)

        # An fx says more of both rows: the currency of the one, and that the other is a pair whatever its name.
        tells_more = (priced_in[converting.index] == UNNAMED) | (converting.map(first) == NO_PAIR)
        for name, rate in converting[tells_more].items():
            is_inverse = quotes.at[name, "fx_power"] < 0
            if priced_in[name] == UNNAMED and first[rate] != NO_PAIR:
                priced_in[name] = priced_in[rate] if is_inverse else first[rate]
            if first[rate] == NO_PAIR:
                own = priced_in[name]
                first[rate], priced_in[rate] = (totals, own) if is_inverse else (own, totals)
        return cls(totals, first, priced_in)

    @property
    def is_pair(self) -> pd.Series:
        return self.first != NO_PAIR

    @property
    def has_risk(self) -> pd.Series:
        """By underlying: whether a move of some currency changes the value of a trade on it."""
        return self.is_pair | (self.priced_in != self.totals)

    @property
    def names(self) -> list[str]:
        """Every currency of the market that has a name, that of the totals too."""
        return sorted({*self.first, *self.priced_in, self.totals} - {"", UNNAMED, NO_PAIR})

    def can_move(self, book: Book) -> bool:
        """Whether a book has any currency risk."""
        return bool(self.has_risk[priced_underlyings(book)].any())

    def carries(self, currency: str) -> pd.Series:
        """By underlying: whether this is one of its currencies."""
        return (self.first == currency) | (self.priced_in == currency)

    def spot_moves(self, moves: Mapping[str, float]) -> pd.Series:
        """The relative move of each spot, if these currencies move by so much and all others are held."""
        factors = _worth(self.first, moves) / _worth(self.priced_in, moves)
        return (factors - 1).where(self.is_pair, 0.0)

    def fx_moves(self, moves: Mapping[str, float]) -> pd.Series:
        """The relative move of each underlying's fx, for the same `moves`."""
        return _worth(self.priced_in, moves) / (1 + moves.get(self.totals, 0.0)) - 1


def _worth(currencies: pd.Series, moves: Mapping[str, float]) -> pd.Series:
    return 1 + currencies.map(moves).astype(float).fillna(0.0)


def _pairs(quotes: pd.DataFrame, stated: pd.Series) -> dict[str, Pair]:
    """A name such as WTIUSD is none if its asset class says so, but XAGUSD is one in any class."""
    classes = quotes.get("asset_class", pd.Series(dtype="str"))
    return {
        name: pair
        for name, pair in FxMarket(stated, stated, legs={}).pairs.items()
        if is_traded(pair.foreign) or classes.get(name) not in _NOT_CURRENCIES
    }
