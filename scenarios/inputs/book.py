"""The book: every row becomes a trade that can be priced, or a rejection that says why not."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import pricing.market.quotes
from pricing.contracts import lifecycle
from pricing.contracts import terms as contracts
from pricing.engines import registry as engines
from pricing.faults import Fault
from pricing.market.quotes import Markets
from pricing.numerics.jit import Flags, Integers
from scenarios.errors import InputError
from scenarios.inputs import vocabulary
from scenarios.inputs.book_columns import contract_columns, quantities, standard_terms
from scenarios.inputs.fixings import apply_fixings
from scenarios.inputs.market import Market
from scenarios.inputs.surface_checks import check_surfaces
from scenarios.status import MATURED, OK, REJECTED
from scenarios.structures import MODELS
from scenarios.tables.dates import day_number
from scenarios.tables.headers import squash
from scenarios.tables.table import RowFault, Table
from scenarios.text import brief, counted, some, suggestion

_TRADES_AT_ONCE = 2**14  # records that stay in cache while their fields are filled
QUOTES = ("spot", "vol", "rate", "dividend")
# What the workers need of a trade besides its terms. fx moves with an underlying's spot to the power fx_power.
HOLDING = np.dtype(
    [
        *((name, "f8") for name in (*QUOTES, "quantity", "fx")),
        ("fx_power", "i1"),
        ("engine", "i1"),
        ("status", "i1"),
    ]
)


@dataclass(frozen=True)
class Book:
    """Row for row. `trades` has the book's columns in their standard spelling, fx_underlying and a message."""

    trades: pd.DataFrame
    labels: pd.DataFrame
    terms: np.ndarray
    holdings: np.ndarray

    def __len__(self) -> int:
        return len(self.terms)

    def take(self, rows: np.ndarray) -> "Book":
        trades, labels = (frame.iloc[rows].reset_index(drop=True) for frame in (self.trades, self.labels))
        return Book(trades, labels, self.terms[rows], self.holdings[rows])


def unshocked(holdings: np.ndarray) -> Markets:
    return pricing.market.quotes.unshocked(*(holdings[name][:, None] for name in QUOTES))


def build_book(
    table: Table, market: Market, fixings: pd.DataFrame | None, engine: str | None, model: str
) -> tuple[Book, pd.DataFrame]:
    """The book, and a table of every problem in it."""
    if not len(table):
        raise InputError(f"{table.name} has no trades")
    today, ids = day_number(table.reading.as_of), table.text("trade_id")
    table.require("trade_id", "underlying", "expiry")
    repeated = ids.duplicated(keep=False).to_numpy()
    table.note(Fault(repeated, "trade_id", "is {value}, a duplicate: each row with it is rejected"))
    columns, holdings = contract_columns(table, today), np.zeros(len(table), HOLDING)
    holdings["quantity"] = quantities(table)
    matured = (columns["years"] < 0) & ~table.faulty("expiry")
    row_in_market = _find_underlyings(table, market, matured)

    def quoted(name: str, absent: float) -> np.ndarray:
        return np.append(market.quotes[name].to_numpy(), absent)[row_in_market]

    underlying = table.text("underlying").where(row_in_market < 0, market.quotes.index[row_in_market].array)
    for name in (*QUOTES, "fx"):
        holdings[name] = quoted(name, np.nan)
    holdings["fx_power"], columns["cev_beta"] = quoted("fx_power", 0), quoted("cev_beta", 1.0)
    columns |= _models(table, market, underlying, model, (row_in_market >= 0) & ~matured)

    usable, terms, holidays = (
        ~table.faulty(),
        np.zeros(len(table), contracts.TERMS),
        market.structures.holiday_keys,
    )
    for first in range(0, len(table), _TRADES_AT_ONCE):
        at = first + np.flatnonzero(usable[first : first + _TRADES_AT_ONCE])
        terms[at] = contracts.build_terms(
            {name: values[at] for name, values in columns.items()}, today, holidays
        )
    running = usable & ~matured
    notes = apply_fixings(table, fixings, terms, columns, underlying, running, holidays)
    if len(market.structures.curves) or len(market.structures.surfaces):
        rows_of = underlying.where(running, "").groupby(underlying.where(running, "")).indices
        market.structures.read_into(holdings, terms, rows_of)
    holdings["engine"] = _engines(table, terms, engine, running)
    holdings["status"] = np.where(table.faulty(), REJECTED, np.where(matured, MATURED, OK))

    problems = _problem_table(table, ids)
    fx_underlying = pd.array([*market.quotes["fx_underlying"], ""], dtype="str").take(row_in_market)
    trades = pd.DataFrame(
        {"trade_id": _unique_ids(ids, table.rows), "underlying": underlying, "book": table.text("book")}
        | standard_terms(columns)
        | {
            "cev_beta": columns["cev_beta"],
            "fx_underlying": fx_underlying,
            "message": _messages(problems, notes),
        },
        copy=False,
    )
    labels = pd.DataFrame(
        {name: column.strings() for name, column in table.labels.items()}, index=trades.index
    )
    if quotes := [name for name in labels if squash(name) in (*QUOTES, "volatility")]:
        table.reading.warn(
            f"{table.name}: {some(quotes)} is kept as a label only; trades are priced on {market.name}"
        )
    book = Book(trades, labels, terms, holdings)
    _warn_of_unmarked_touches(book, table)
    return book, problems


def _models(
    table: Table, market: Market, underlying: pd.Series, default: str, running: Flags
) -> dict[str, np.ndarray]:
    model = table.choices("model", vocabulary.read_model, MODELS)
    model = np.where(model < 0, MODELS.index(default), model)
    local = running & (model == MODELS.index("local_vol"))
    codes = market.structures.codes(underlying, local)
    table.note(
        Fault(local & (codes["surface"] == 0), "model", "is local_vol, but the underlying has no vol surface")
    )
    if unsound := check_surfaces(market, underlying[running].unique(), table.reading):
        fault = Fault(
            local & underlying.isin(unsound).to_numpy(),
            "underlying",
            "is {value}, and local_vol is refused, as ",
        )
        table.note(fault, lambda value: unsound[market.quotes.index[market.find(pd.Series([value]))[0]]])
    return codes | {"model": model}


def _engines(table: Table, terms: np.ndarray, for_all: str | None, running: Flags) -> Integers:
    if for_all:
        asked = np.full(len(table), vocabulary.ENGINE_NAMES.index(for_all))
    else:
        asked = table.choices("engine", vocabulary.read_engine, vocabulary.ENGINE_NAMES).clip(min=0)
    chosen, faults = engines.choose(terms, asked - 1)
    for fault in faults:
        table.note(fault._replace(rows=fault.rows & running))
    return chosen


def _find_underlyings(table: Table, market: Market, matured: np.ndarray) -> Integers:
    """Each trade's row in the market, or −1. A matured trade needs none."""
    found = market.find(table.text("underlying"))
    unknown = f"is {{value}}, which is not in {market.name.replace('{', '{{').replace('}', '}}')}"
    table.note(
        Fault((found < 0) & ~matured, "underlying", unknown),
        lambda value: suggestion(value, market.quotes.index[:5000]),
    )
    problem = market.quotes["problem"]
    unusable = (found >= 0) & (problem != "").to_numpy()[found]
    table.note(
        Fault(unusable & ~matured, "underlying", "is {value}, whose market data is unusable: "),
        lambda value: problem.iloc[market.find(pd.Series([value]))[0]],
    )
    if "price_currency" in table:
        own, stated = market.quotes["currency"].to_numpy()[found], table.text("price_currency").to_numpy()
        differs = (found >= 0) & (own != "") & (stated != "") & (own != stated)
        table.note(
            Fault(
                differs & ~matured,
                "price_currency",
                "is {value}, but the market prices the underlying in another",
            )
        )
    return np.where(unusable, -1, found)


def _unique_ids(ids: pd.Series, rows: Integers) -> pd.Series:
    """Rejected rows keep their place in the cube, so those with no id of their own get one."""
    while (clash := (ids.duplicated() | (ids == "")).to_numpy()).any():
        ids = ids.where(~clash, (ids + " (row " + rows.astype(str) + ")").str.strip())
    return ids


def _problem_table(table: Table, ids: pd.Series) -> pd.DataFrame:
    found = pd.DataFrame(sorted(table.problems), columns=list(RowFault._fields)).astype({"at": int})
    found = found.assign(file=table.name, row=table.rows[found["at"]], trade=ids.iloc[found["at"]].array)
    places = [
        f"{table.name} row {row}" + (f" (trade {brief(trade)})" if trade else "")
        for row, trade in zip(found["row"], found["trade"], strict=True)
    ]
    return found.assign(place=places)


def _messages(problems: pd.DataFrame, notes: np.ndarray) -> pd.Series:
    messages = notes.copy()
    messages[problems["at"]] = ""
    for i, place, column, cause in zip(
        *(problems[name] for name in ("at", "place", "column", "cause")), strict=True
    ):
        messages[i] += f". Also, {column} {cause}" if messages[i] else f"{place}: {column} {cause}"
    return pd.Series(messages, dtype="str")


def _warn_of_unmarked_touches(book: Book, table: Table) -> None:
    state = lifecycle.advance(book.terms, unshocked(book.holdings)).state[:, 0]
    touching = np.flatnonzero((state == lifecycle.TOUCHING) & (book.holdings["status"] == OK))
    if touching.size:
        book.trades.loc[touching, "message"] = (
            "the spot is at or beyond the barrier, but knocked is not set: it touches now"
        )
        table.reading.warn(
            f"{counted(touching.size, 'trade')} at or beyond a barrier but not marked knocked, so touched now in every "
            f"scenario: {some(book.trades['trade_id'].iloc[touching])}"
        )
