"""The book: every row becomes a trade that can be priced, or a rejection that says why not."""

import datetime
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pricing import contracts, engines, lifecycle, schedule
from pricing.contracts import BLANK, CHOICES, NUMBERS, Fault
from pricing.market import Markets
from pricing.numerics.jit import Floats, Integers
from scenarios.errors import InputError
from scenarios.inputs import vocabulary
from scenarios.inputs.dates import day_number
from scenarios.inputs.headers import Layout, squash
from scenarios.inputs.market import UNDERLYING_HEADERS, Market
from scenarios.inputs.tables import NO_DATE, Problem, Table
from scenarios.status import MATURED, OK, REJECTED
from scenarios.text import brief, counted, some, suggestion

LAYOUT = Layout(
    kind="book",
    required=("trade_id", "underlying", "expiry", "product"),
    columns={
        "trade_id": "id trade trade_ref trade_number trade_no deal_id deal deal_ref deal_number",
        "underlying": UNDERLYING_HEADERS,
        "expiry": "maturity expiry_date maturity_date expiration expiration_date",
        "product": "product_type trade_type instrument instrument_type",
        "option": "option_type call_put put_call cp",
        "strike": "strike_price",
        "barrier_type": "knock_type barrier_kind",
        "barrier": "barrier_level lower_barrier",
        "upper_barrier": "upper_barrier_level barrier_upper",
        "rebate": "rebate_amount",
        "payout": "payout_amount cash_payout",
        "pay_at": "paid_at rebate_at rebate_timing",
        "knocked": "is_knocked barrier_hit triggered touched",
        "running_extreme": "extreme",
        "monitoring": "monitoring_frequency observation_frequency barrier_monitoring",
        "quantity": "qty units",
        "side": "buy_sell long_short bs",
        "book": "portfolio desk",
        "engine": "pricing_engine",
    },
    numbers=(*NUMBERS, "quantity"),
    dates=("expiry",),
    suspects={
        "quantity": "notional nominal amount size position contracts lots volume",
        "knocked": "hit knockedin knockedout breached",
        "monitoring": "frequency observation observations",
        "running_extreme": "runningmax runningmin runningmaximum runningminimum minmax",
    },
)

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
    spot, vol, rate, dividend = (holdings[name][:, None] for name in QUOTES)
    return Markets(spot, spot, vol, rate, dividend, np.zeros_like(spot))


def build_book(
    table: Table, market: Market, as_of: datetime.date, engine: str | None
) -> tuple[Book, pd.DataFrame]:
    """The book, and a table of every problem in it."""
    if not len(table):
        raise InputError(f"{table.name} has no trades")
    today, ids = day_number(as_of), table.text("trade_id")
    table.require("trade_id", "underlying", "expiry")
    table.note(
        Fault(
            ids.duplicated(keep=False).to_numpy(),
            "trade_id",
            "is {value}, a duplicate: each row with it is rejected",
        )
    )
    columns, quantity = _contract_columns(table, today), _quantity(table)
    asked = (
        table.choices("engine", vocabulary.read_engine, vocabulary.ENGINE_NAMES).clip(min=0)
        if not engine
        else None
    )
    matured = (columns["years"] < 0) & ~table.faulty("expiry")
    row_in_market = _find_underlyings(table, market, matured)

    usable = ~table.faulty()
    terms = np.zeros(len(table), contracts.TERMS)
    terms[usable] = contracts.build_terms({name: values[usable] for name, values in columns.items()}, today)
    asked = np.full(len(table), vocabulary.ENGINE_NAMES.index(engine)) if asked is None else asked
    chosen, faults = engines.choose(terms, asked - 1)
    for fault in faults:
        table.note(fault._replace(rows=fault.rows & usable & ~matured))

    quotes, holdings = market.quotes.iloc[row_in_market], np.zeros(len(table), HOLDING)
    for name in (*QUOTES, "fx"):
        holdings[name] = np.where(row_in_market >= 0, quotes[name], np.nan)
    holdings["quantity"], holdings["engine"], holdings["fx_power"] = (
        quantity,
        chosen,
        quotes["fx_power"] * (row_in_market >= 0),
    )
    holdings["status"] = np.where(table.faulty(), REJECTED, np.where(matured, MATURED, OK))

    problems = _problem_table(table, ids)
    trades = pd.DataFrame(
        {
            "trade_id": _unique_ids(ids, table.rows),
            "underlying": table.text("underlying").where(row_in_market < 0, quotes.index.array),
            "book": table.text("book"),
            **_standard_terms(columns),
            "fx_underlying": pd.Series(quotes["fx_underlying"].array, dtype="str").where(
                row_in_market >= 0, ""
            ),
            "message": _messages(problems, len(table)),
        }
    )
    labels = pd.DataFrame(
        {name: column.strings() for name, column in table.labels.items()}, index=trades.index
    )
    book = Book(trades, labels, terms, holdings)
    _warn_of_unmarked_touches(book, table)
    return book, problems


def _contract_columns(table: Table, today: int) -> dict[str, np.ndarray]:
    columns: dict[str, np.ndarray] = {}
    for name, known in CHOICES.items():
        needed = contracts.uses(columns, name) if columns else None
        columns[name] = table.choices(name, vocabulary.READERS[name], known, needed)
    for name in NUMBERS:
        columns[name] = table.numbers(name, needed=contracts.uses(columns, name))
    has_barrier = contracts.uses(columns, "barrier")
    columns["knocked"] = (
        table.choices("knocked", vocabulary.read_yes_or_no, vocabulary.YES_OR_NO, has_barrier) == 1
    )
    watched = has_barrier | contracts.uses(columns, "running_extreme")
    monitoring = table.choices(
        "monitoring", vocabulary.read_monitoring, schedule.MONITORING_RULE.split(", "), watched
    )
    columns["monitoring"] = np.where(
        monitoring == BLANK, schedule.CONTINUOUS, monitoring - vocabulary.MONITORING_OFFSET
    )
    columns["expiry"] = table.dates("expiry")
    columns["years"] = np.where(
        columns["expiry"] == NO_DATE, np.nan, (columns["expiry"].astype(float) - today) / schedule.DAYS_A_YEAR
    )
    for fault in contracts.faults(columns):
        follows_from = ("product", "barrier_type") if fault.column == "upper_barrier" else ("product",)
        table.note(fault._replace(rows=fault.rows & ~table.faulty(*follows_from)))
    return columns


def _quantity(table: Table) -> Floats:
    for header, column in list(table.labels.items()):  # Direction or Position, say, if it holds Buy and Sell
        words = {squash(text) for text in column.texts[:20].to_pylist()} - {""}
        says_side = words and words <= {"buy", "sell", "long", "short", "bought", "sold"}
        if says_side and "side" not in table and header not in table.reading.headers:
            table.columns["side"] = table.labels.pop(header)
    quantity = table.numbers("quantity") if "quantity" in table else np.ones(len(table))
    table.require(*filter(table.__contains__, ("quantity", "side")))
    table.note(
        Fault(
            abs(quantity) > contracts.LARGEST_LEVEL, "quantity", "is {value}, which is too large to be meant"
        )
    )
    side = table.choices("side", vocabulary.read_side, vocabulary.SIDES)
    table.note(Fault((side == 0) & (quantity < 0), "quantity", "is {value}, a short, but the side is buy"))
    return np.where(side == 1, -abs(quantity), quantity)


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
    return np.where(unusable, -1, found)


def _standard_terms(columns: dict[str, np.ndarray]) -> dict[str, object]:
    """The terms as they would be written in a clean file."""

    def named(codes: np.ndarray, names: list[str]) -> pd.Series:
        return pd.Series(pd.array(names, dtype="str").take(codes))

    found: dict[str, object] = {name: named(columns[name], [*known, ""]) for name, known in CHOICES.items()}
    found |= {name: columns[name] for name in NUMBERS}
    days, day_of = np.unique(columns["expiry"], return_inverse=True)
    rules, rule_of = np.unique(columns["monitoring"], return_inverse=True)
    rule_names = {code: name for name, code in schedule.MONITORING_NAMES.items()}
    return found | {
        "knocked": columns["knocked"],
        "expiry": named(day_of, ["" if day == NO_DATE else str(day.astype("M8[D]")) for day in days]),
        "monitoring": named(rule_of, [rule_names.get(rule, str(rule)) for rule in rules]),
    }


def _unique_ids(ids: pd.Series, rows: Integers) -> pd.Series:
    """Rejected rows keep their place in the cube, so those with no id of their own get one."""
    while (clash := (ids.duplicated() | (ids == "")).to_numpy()).any():
        ids = ids.where(~clash, (ids + " (row " + rows.astype(str) + ")").str.strip())
    return ids


def _problem_table(table: Table, ids: pd.Series) -> pd.DataFrame:
    found = pd.DataFrame(sorted(table.problems), columns=list(Problem._fields)).astype({"at": int})
    found = found.assign(file=table.name, row=table.rows[found["at"]], trade=ids.iloc[found["at"]].array)
    places = [
        f"{table.name} row {row}" + (f" (trade {brief(trade)})" if trade else "")
        for row, trade in zip(found["row"], found["trade"], strict=True)
    ]
    return found.assign(place=places)


def _messages(problems: pd.DataFrame, count: int) -> pd.Series:
    messages = np.full(count, "", object)
    for i, place, column, cause in zip(
        *(problems[name] for name in ("at", "place", "column", "cause")), strict=True
    ):
        messages[i] += f". Also, {column} {cause}" if messages[i] else f"{place}: {column} {cause}"
    return pd.Series(messages, dtype="str")


def _warn_of_unmarked_touches(book: Book, table: Table) -> None:
    priced = np.flatnonzero(book.holdings["status"] == OK)
    state = lifecycle.advance(book.terms[priced], unshocked(book.holdings[priced])).state[:, 0]
    touching = priced[state == lifecycle.TOUCHING]
    if touching.size:
        book.trades.loc[touching, "message"] = (
            "the spot is at or beyond the barrier, but knocked is not set: it touches now"
        )
        table.reading.warn(
            f"{counted(touching.size, 'trade')} at or beyond a barrier but not marked knocked, so touched now in every "
            f"scenario: {some(book.trades['trade_id'].iloc[touching])}"
        )
