"""The market as tables, which is how files and cubes hold it, and the snapshot that pricing takes of them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from pricing.market.calendar import DAYS_A_YEAR, Calendar, joint
from pricing.market.curves.cash_dividends import CashDividends
from pricing.market.curves.curve import Curve
from pricing.market.fx.currencies import major_code, standard_code
from pricing.market.fx.deltas import ExpiryMarket, expiry_market
from pricing.market.fx.pairs import Pair, as_pair, two_codes
from pricing.market.fx.value_dates import PairCalendar, SpotLag
from pricing.market.smile.surface import Surface
from pricing.market.snapshot import FLAT_QUOTES, Market

# The optional tables, which are sorted by these columns. A curve's `quote` is rate or dividend, and a
# currency's curve is repeated for each underlying that uses it. A holiday with no underlying is everyone's.
TABLES = {
    "curves": ["underlying", "quote", "years", "zero", "tenor"],
    "surfaces": ["underlying", "years", "strike", "vol", "tenor"],
    "holidays": ["underlying", "day"],
    "dividends": ["underlying", "day", "amount"],
    # What `curves` was built from. A row is a currency's or an underlying's, and `quoted_as` names its column.
    "curve_quotes": [
        "currency", "underlying", "years", "tenor", "quoted_as", "quote", "index", "compounding", "day_count",
        "point_size",
    ],
    "currency_holidays": ["currency", "day"],
    # From the fixings: new shares for one old. A ratio of 1 says that a large move was no split.
    "splits": ["underlying", "day", "ratio"],
}  # fmt: skip
# Those that a job names, and that are by underlying.
JOB_TABLES = ("curves", "surfaces", "holidays", "dividends")
# Further columns, which record how the rows were quoted. Each is there only if some row fills it, and pricing
# reads none of them.
QUOTE_RECORDS = {
    "curves": ["forward"],
    "surfaces": ["quoted_as", "delta_type", "atm_type", "butterfly", "risk_reversal", "strangle"],
}
# Further columns of the quotes, each with its blank. These too are there only if some row fills them.
OPTIONAL_QUOTES = {
    "borrow": np.nan,
    "underlying_type": "",
    "asset_class": "",
    "spot_lag": np.nan,  # the days to a pair's spot date
    "cash_rate": np.nan,  # such a pair's rate for delivery today
}
FUTURE, COMMODITY = "future", "commodity"
OF_THE_FORWARD = " of the forward"  # in the `quoted_as` of a strike that is a share of it
STRANGLE_LEG = " strangle's leg"  # in that of a pillar which a broker's butterfly added
DATED = ""  # the tenor of a quote that was given by date
# A snapshot's last row has no quotes. It is the underlying of the trades that have no usable market.
UNQUOTED = -1
_UNQUOTED_ROW = {"cev_beta": 1, "fx_power": 0, "grid_fx_power": 0}  # its other quotes are NaN
LEG_SEPARATOR = ", "
FIXING_COLUMNS = ["underlying", "day", "close", "high", "low"]


def empty_table(kind: str) -> pd.DataFrame:
    return pd.DataFrame(columns=TABLES[kind])


def is_filled(column: pd.Series) -> bool:
    return bool((column.notna() & (column != "")).any())


def in_order(kind: str, rows: pd.DataFrame) -> pd.DataFrame:
    """Put a table as MarketData holds it: sorted, with its own columns and the records that any row fills."""
    records = [name for name in QUOTE_RECORDS.get(kind, ()) if is_filled(rows[name])]
    return rows[[*TABLES[kind], *records]].sort_values(TABLES[kind], ignore_index=True)


@dataclass(frozen=True)
class MarketData:
    """One day's market: a row of flat quotes for each underlying, and the optional tables."""

    day: int
    currency: str  # of the totals
    # By underlying: the FLAT_QUOTES, its currency, and the fx_underlying that moves its fx.
    # If any pair is derived, `legs` lists the underlyings that each one follows. It may have OPTIONAL_QUOTES.
    quotes: pd.DataFrame
    curves: pd.DataFrame = field(default_factory=partial(empty_table, "curves"))
    surfaces: pd.DataFrame = field(default_factory=partial(empty_table, "surfaces"))
    holidays: pd.DataFrame = field(default_factory=partial(empty_table, "holidays"))
    dividends: pd.DataFrame = field(default_factory=partial(empty_table, "dividends"))
    curve_quotes: pd.DataFrame = field(default_factory=partial(empty_table, "curve_quotes"))
    currency_holidays: pd.DataFrame = field(default_factory=partial(empty_table, "currency_holidays"))
    splits: pd.DataFrame = field(default_factory=partial(empty_table, "splits"))

    def tables(self) -> Iterator[tuple[str, pd.DataFrame]]:
        """Yield the kind and the rows of each optional table that has any."""
        return ((kind, getattr(self, kind)) for kind in TABLES if len(getattr(self, kind)))

    def without(self, names: Iterable[str]) -> "MarketData":
        """The same market with neither the quotes nor the curves of these underlyings."""
        quotes = self.quotes.drop(list(names), errors="ignore")
        curves = self.curves[self.curves["underlying"].isin(quotes.index)]
        return replace(self, quotes=quotes, curves=curves.reset_index(drop=True))

    def lacks_foreign_rate(self) -> pd.Series:
        """Flag the pairs for which neither the market nor a curve gives a foreign rate."""
        has_curve = self.quotes.index.isin(self.curves["underlying"][self.curves["quote"] == "dividend"])
        return self.quotes["dividend"].isna() & ~has_curve

    def snapshot(self, names: pd.Index | None = None) -> Market:
        """Build pricing's Market of these underlyings, or of all, numbered in that order."""
        quotes = self.quotes if names is None else self.quotes.loc[names]
        if "grid_fx_power" not in quotes:  # only an fx that takes two pairs has one of its own
            quotes = quotes.assign(grid_fx_power=quotes["fx_power"])
        flat = np.zeros(len(quotes) + 1, FLAT_QUOTES)
        for name in FLAT_QUOTES.names or ():
            flat[name] = np.append(quotes[name], _UNQUOTED_ROW.get(name, np.nan))
        lacks_foreign_rate = self.lacks_foreign_rate()[quotes.index].to_numpy()
        # Trades whose value depends on such a rate are rejected. The others multiply it by 0, which a NaN would spoil.
        flat["dividend"][:UNQUOTED][lacks_foreign_rate] = 0.0
        flat["dividend"][:UNQUOTED] += self.optional("borrow")[quotes.index].fillna(0.0).to_numpy()
        futures = np.flatnonzero(self.optional("underlying_type")[quotes.index] == FUTURE).tolist()
        flat["dividend"][futures] = flat["rate"][futures]

        def curves(quote: str) -> dict[int, Curve]:
            rows_of = _rows_by_underlying(self.curves[self.curves["quote"] == quote], quotes.index)
            return {number: Curve(rows["years"], rows["zero"]) for number, rows in rows_of}

        calendars, common_calendar = self.calendars(quotes.index)
        rate_curves = curves("rate")
        lags = self.spot_lags()
        return Market(
            self.day,
            flat,
            rate_curves=rate_curves,
            dividend_curves=curves("dividend")
            | {number: rate_curves[number] for number in futures if number in rate_curves},
            surfaces={
                number: Surface(rows["years"], rows["strike"], rows["vol"])
                for number, rows in _rows_by_underlying(self.surfaces, quotes.index)
            },
            calendars=calendars,
            common_calendar=common_calendar,
            cash_dividends=dividends_to_come(self.dividends, self.day, quotes.index),
            spot_lags={quotes.index.get_loc(name): lag for name, lag in lags.items() if name in quotes.index},
            futures=frozenset(futures),
        )

    def snapshot_without_surfaces(self, names: pd.Index) -> Market:
        return replace(self, surfaces=empty_table("surfaces")).snapshot(names)

    def expiry_markets(self, rows: pd.DataFrame) -> dict[tuple[str, float], ExpiryMarket]:
        """What an option reads of the curves, for each `underlying` and `years` among these rows."""
        names = pd.Index(rows["underlying"].unique())
        snapshot = self.snapshot_without_surfaces(names)
        forwards = {name: snapshot.forward(number) for number, name in enumerate(names)}
        lags = self.spot_lags()
        return {
            (name, years): expiry_market(years, forwards[name], lags.get(name), self.day)
            for name, years in set(zip(rows["underlying"], rows["years"], strict=True))
        }

    def calendars(self, names: pd.Index) -> tuple[dict[int, Calendar], Calendar]:
        """Return the calendars of the underlyings that have their own, by position, and that of all the others."""
        common_holidays = set(self.holidays["day"][self.holidays["underlying"] == ""])
        own = {
            number: Calendar(tuple(sorted(common_holidays.union(rows["day"].tolist()))))
            for number, rows in _rows_by_underlying(self.holidays, names)
        }
        return own, Calendar(tuple(sorted(common_holidays)))

    def optional(self, name: str) -> pd.Series:
        """One of the OPTIONAL_QUOTES, by underlying."""
        if name in self.quotes:
            return self.quotes[name]
        return pd.Series(OPTIONAL_QUOTES[name], self.quotes.index)

    def major_currencies(self) -> pd.Series:
        """By underlying: the currency whose curve it reads. One that names none is in that of the totals."""
        return self.quotes["currency"].replace("", standard_code(self.currency)).map(major_code)

    def added_holidays(self, currency: str) -> Calendar:
        """The job's holidays on which a currency does not settle: its own, and everyone's."""
        own = self.currency_holidays["day"][self.currency_holidays["currency"] == currency]
        common = self.holidays["day"][self.holidays["underlying"] == ""]
        return Calendar(tuple(sorted({*own, *common})))

    @cached_property
    def pair_calendars(self) -> dict[str, PairCalendar]:
        """The calendar of each pair of known currencies, and of any other that has a spot date."""
        with_lag = set(self.optional("spot_lag").dropna().index)
        found = {}
        for name, currency in self.quotes["currency"].items():
            pair = two_codes(name) if name in with_lag else as_pair(name)
            if pair and currency in ("", pair.domestic):
                found[name] = PairCalendar(pair, self._holidays_of_pair(name, pair))
        return found

    def _holidays_of_pair(self, name: str, pair: Pair) -> dict[str, Calendar]:
        """The job's holidays by currency. One that names the pair itself shuts both of its currencies."""
        if self.holidays.empty and self.currency_holidays.empty:
            return {}
        found = {currency: self.added_holidays(currency) for currency in (*pair, "USD")}
        listed = self.holidays["day"][self.holidays["underlying"] == name]
        own = set(listed) - set(found[pair.domestic].holidays)
        return found | {currency: joint(found[currency], Calendar(tuple(own))) for currency in pair}

    def spot_lags(self) -> dict[str, SpotLag]:
        """By pair, for those that have one."""
        days = self.optional("spot_lag").dropna()
        return {name: SpotLag(self.pair_calendars[name], self.day + int(lag)) for name, lag in days.items()}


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
