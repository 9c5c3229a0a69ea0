"""The fixings: a table, or ORE's file."""

import numpy as np
import pandas as pd

from pricing.faults import Fault
from pricing.market.calendar import day_number
from pricing.market.fixings import Fixings
from pricing.market.limits import quote_faults
from scenarios.inputs import fixing_sources
from scenarios.inputs.fixing_series import find_series
from scenarios.inputs.market import MarketFile
from scenarios.inputs.ore.fixings_file import read_fixings_file
from scenarios.inputs.ore.trade import DECIMALS, MINOR_UNITS
from scenarios.tables.headers import UNDERLYING_HEADERS, Layout
from scenarios.tables.reading import Reading
from scenarios.tables.sources import Source
from scenarios.tables.table import Table, read_table
from scenarios.text import counted

LAYOUT = Layout(
    kind="fixings",
    required=("date", "underlying", "close"),
    columns={
        "date": "day fixing_date",
        "underlying": UNDERLYING_HEADERS,
        "close": "fixing spot",
        "high": "",
        "low": "",
    },
    numbers=("close", "high", "low"),
    dates=("date",),
    read_headerless=read_fixings_file,
)
_ONE_FIXING = ["underlying", "source", "days"]


def read_fixings(source: Source, market: MarketFile, book: Table, reading: Reading) -> dict[str, Fixings]:
    """The rows up to as_of, for those of the market's underlyings that have any.

    The book's trades choose among ORE's sources, and one that the fixings cannot serve is rejected in `book`.
    """
    table = read_table(source, LAYOUT, reading)
    quotes = market.data.quotes
    currencies = quotes["currency"].reindex(market.problems.index, fill_value="")
    fixings = _by_day(_in_the_markets_terms(_read_rows(table, currencies)))
    if fixings["is_index"].any():
        trades = fixing_sources.trades_with_a_past(book, currencies)
        fixing_sources.refuse_other_units(fixings, quotes["spot"], trades, book)
        fixings = fixing_sources.keep_one_source(fixings, trades, book, table.name)
    return {
        underlying: Fixings._make(series[name].to_numpy() for name in Fixings._fields)
        for underlying, series in fixings.groupby("underlying")
    }


def _read_rows(table: Table, currencies: pd.Series) -> pd.DataFrame:
    """Each row that is of use, with its Series. One that serves two underlyings is there twice."""
    table.require(*LAYOUT.required)
    levels = {name: table.numbers(name) for name in LAYOUT.numbers}
    for fault in quote_faults(levels):
        table.note(fault._replace(rows=fault.rows & ~table.blank(fault.column)))
    table.note(Fault(levels["high"] < levels["close"], "high", "is {value}, below the close"))
    table.note(Fault(levels["low"] > levels["close"], "low", "is {value}, above the close"))

    places = np.arange(len(table))
    names = table.text("underlying")
    days = table.dates("date")
    is_past = days <= day_number(table.reading.as_of)
    rows = pd.DataFrame(levels).assign(days=days, name=names, at=places)[is_past]
    rows = rows.merge(find_series(names, currencies), on="name")

    same_fixing = [*_ONE_FIXING, "is_alias", "inverted", "quote"]
    repeated = rows.duplicated(same_fixing)
    cause = "is {value}, which this underlying has already"
    table.note(Fault(np.isin(places, rows["at"][repeated & ~rows["is_index"]]), "date", cause))
    table.refuse_if_faulty(np.isin(places, rows["at"]) | (table.blank("underlying") & is_past))
    # ORE's files often repeat a fixing, and ORE keeps the first.
    differing = rows["at"][repeated & ~rows.duplicated([*same_fixing, "close"])].unique()
    if len(differing):
        table.reading.warn(
            f"{table.place(differing[0])} gives an index a second value for one day; the first is used "
            f"({counted(len(differing), 'such row')})"
        )
    return rows[~repeated]


def _in_the_markets_terms(rows: pd.DataFrame) -> pd.DataFrame:
    """Give each row a low and a high, in the unit and the direction of its underlying's spot."""
    prices = rows[["close", "low", "high"]]
    prices = prices.mask(rows["to_minor_units"], (prices * MINOR_UNITS).round(DECIMALS), axis="index")
    low = prices["low"].fillna(prices["close"])
    high = prices["high"].fillna(prices["close"])
    close = prices["close"].where(rows["quote"] == "close")  # ORE has lows and highs as indices of their own
    inverted = rows["inverted"]
    return rows.assign(
        close=close.mask(inverted, 1 / close),
        low=low.mask(inverted, 1 / high),
        high=high.mask(inverted, 1 / low),
    )


def _by_day(rows: pd.DataFrame) -> pd.DataFrame:
    """One row for each underlying, source and day. A pair's inverse fills only the days that it lacks itself."""
    preferred = rows.sort_values(["is_alias", "inverted"]).drop_duplicates([*_ONE_FIXING, "quote"])
    combined = {"close": "first", "low": "min", "high": "max", "is_index": "any"}
    return preferred.groupby(_ONE_FIXING).agg(combined).reset_index()
