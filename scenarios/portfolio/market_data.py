"""The market as tables, which is how files and cubes hold it, and the snapshot that pricing takes of them."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from pricing.market.calendar import DAYS_A_YEAR, Calendar
from pricing.market.curves.cash_dividends import CashDividends
from pricing.market.curves.curve import Curve
from pricing.market.smile.surface import Surface
from pricing.market.snapshot import FLAT_QUOTES, Market
from scenarios.portfolio import tenors

# The optional tables, which are sorted by these columns. A curve's `quote` is rate or dividend, and a
# currency's curve is repeated for each underlying that uses it. A holiday with no underlying is everyone's.
TABLES = {
    "curves": ["underlying", "quote", "years", "zero", "tenor"],
    "surfaces": ["underlying", "years", "strike", "vol", "tenor"],
    "holidays": ["underlying", "day"],
    "dividends": ["underlying", "day", "amount"],
}
# Further columns, which record how the rows were quoted. Each is there only if some row fills it, and pricing
# reads none of them.
QUOTE_RECORDS = {
    "curves": ["forward"],
    "surfaces": ["quoted_as", "delta_type", "atm_type", "butterfly"],
    "holidays": [],
    "dividends": [],
}
# The columns that say which curve or surface a row belongs to.
_OWNERS = {"curves": ["underlying", "quote"], "surfaces": ["underlying"]}
# A snapshot's last row has no quotes. It is the underlying of the trades that have no usable market.
UNQUOTED = -1
_UNQUOTED_ROW = {"cev_beta": 1, "fx_power": 0}  # its other quotes are NaN
LEG_SEPARATOR = ", "
FIXING_COLUMNS = ["underlying", "day", "close", "high", "low"]


def empty_table(kind: str) -> pd.DataFrame:
    return pd.DataFrame(columns=TABLES[kind])


def in_order(kind: str, rows: pd.DataFrame) -> pd.DataFrame:
    """Put a table as MarketData holds it: sorted, with its own columns and the records that any row fills."""
    records = [name for name in QUOTE_RECORDS[kind] if (rows[name].notna() & (rows[name] != "")).any()]
    return rows[[*TABLES[kind], *records]].sort_values(TABLES[kind], ignore_index=True)


@dataclass(frozen=True)
class MarketData:
    """One day's market: a row of flat quotes for each underlying, and the optional tables."""

    day: int
    currency: str  # of the totals
    # By underlying: the FLAT_QUOTES, its currency, and the fx_underlying that moves its fx.
    # If any pair is derived, `legs` lists the underlyings that each one follows.
    quotes: pd.DataFrame
    curves: pd.DataFrame = field(default_factory=partial(empty_table, "curves"))
    surfaces: pd.DataFrame = field(default_factory=partial(empty_table, "surfaces"))
    holidays: pd.DataFrame = field(default_factory=partial(empty_table, "holidays"))
    dividends: pd.DataFrame = field(default_factory=partial(empty_table, "dividends"))

    def tables(self) -> Iterator[tuple[str, pd.DataFrame]]:
        """Yield the kind and the rows of each optional table that has any."""
        return ((kind, getattr(self, kind)) for kind in TABLES if len(getattr(self, kind)))

    def lacks_foreign_rate(self) -> pd.Series:
        """Flag the pairs for which neither the market nor a curve gives a foreign rate."""
        has_curve = self.quotes.index.isin(self.curves["underlying"][self.curves["quote"] == "dividend"])
        return self.quotes["dividend"].isna() & ~has_curve

    def snapshot(self, names: pd.Index | None = None) -> Market:
        """Build pricing's Market of these underlyings, or of all, numbered in that order."""
        quotes = self.quotes if names is None else self.quotes.loc[names]
        flat = np.zeros(len(quotes) + 1, FLAT_QUOTES)
        for name in FLAT_QUOTES.names or ():
            flat[name] = np.append(quotes[name], _UNQUOTED_ROW.get(name, np.nan))
        lacks_foreign_rate = self.lacks_foreign_rate()[quotes.index].to_numpy()
        # Trades whose value depends on such a rate are rejected. The others multiply it by 0, which a NaN would spoil.
        flat["dividend"][:UNQUOTED][lacks_foreign_rate] = 0.0

        def curves(quote: str) -> dict[int, Curve]:
            rows_of = _rows_by_underlying(self.curves[self.curves["quote"] == quote], quotes.index)
            return {number: Curve(rows["years"], rows["zero"]) for number, rows in rows_of}

        calendars, common_calendar = self.calendars(quotes.index)
        return Market(
            self.day,
            flat,
            rate_curves=curves("rate"),
            dividend_curves=curves("dividend"),
            surfaces={
                number: Surface(rows["years"], rows["strike"], rows["vol"])
                for number, rows in _rows_by_underlying(self.surfaces, quotes.index)
            },
            calendars=calendars,
            common_calendar=common_calendar,
            cash_dividends=dividends_to_come(self.dividends, self.day, quotes.index),
        )

    def calendars(self, names: pd.Index) -> tuple[dict[int, Calendar], Calendar]:
        """Return the calendars of the underlyings that have their own, by position, and that of all the others."""
        common_holidays = set(self.holidays["day"][self.holidays["underlying"] == ""])
        own = {
            number: Calendar(tuple(sorted(common_holidays.union(rows["day"].tolist()))))
            for number, rows in _rows_by_underlying(self.holidays, names)
        }
        return own, Calendar(tuple(sorted(common_holidays)))

    def rolled_to(self, later: "MarketData") -> "MarketData":
        """Return this market as it would stand on the later one's day, had no quote moved."""
        moved = {}
        for kind, owner in _OWNERS.items():
            quotes = getattr(self, kind)
            if "tenor" not in quotes:
                tenor = tenors.inferred(quotes, getattr(later, kind), owner, self.day, later.day)
                quotes = quotes.assign(tenor=tenor)
            moved[kind] = tenors.rolled(quotes, owner, self.day, later.day)
        return replace(self, day=later.day, **moved)


def dividends_to_come(dividends: pd.DataFrame, day: int, names: pd.Index) -> dict[int, CashDividends]:
    """Return the cash dividends after a day, by position among these underlyings. That day's is paid already."""
    return {
        number: CashDividends((rows["day"] - day) / DAYS_A_YEAR, rows["amount"])
        for number, rows in _rows_by_underlying(dividends[dividends["day"] > day], names)
    }


def _rows_by_underlying(table: pd.DataFrame, names: pd.Index) -> Iterator[tuple[int, dict[str, np.ndarray]]]:
    """Yield, for each of these underlyings that has rows in a table, its position and the columns of its rows."""
    columns = {name: table[name].to_numpy() for name in table}
    for name, rows in table.groupby("underlying").indices.items():
        if name in names:
            yield names.get_loc(name), {column: values[rows] for column, values in columns.items()}
