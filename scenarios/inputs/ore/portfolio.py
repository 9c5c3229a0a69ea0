"""A portfolio file of the Open Source Risk Engine, as the columns of a book."""

import datetime
import io
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any
from xml.etree.ElementTree import Element, ParseError, iterparse

import defusedxml.ElementTree
import numpy as np
import pyarrow as pa
from defusedxml import DefusedXmlException

from scenarios.errors import InputError
from scenarios.inputs.ore.elements import Elements, Unpriceable, read_ore_date
from scenarios.inputs.ore.trade import Row, Trade
from scenarios.inputs.ore.trade_types import READERS, is_other_business, read_trade
from scenarios.tables.raw_table import RawTable, check_row_count
from scenarios.text import brief, counted, some

_ALWAYS_THERE = ("trade_id", "underlying", "expiry", "product", "start")
_LABELS = {"book": "PortfolioIds/PortfolioId", "counterparty": "CounterParty", "netting_set": "NettingSetId"}


def read_portfolio(name: str, data: bytes, as_of: datetime.date, warn: Callable[[str], None]) -> RawTable:
    """Read a portfolio as a table with a row for each trade. One that cannot be priced is a broken row."""
    rows: list[Row] = []
    broken_rows: dict[int, str] = {}
    broken_types: dict[int, str] = {}
    trades_by_assumption: dict[str, list[str]] = defaultdict(list)
    for element in _trades(name, data):
        row = {"trade_id": element.get("id", "")}
        row |= {label: element.findtext(f"Envelope/{path}", "") for label, path in _LABELS.items()}
        rows.append(row)
        check_row_count(name, len(rows))
        type_name = element.findtext("TradeType", "").strip()
        try:
            for assumption in _fill(row, element, type_name, as_of):
                trades_by_assumption[assumption].append(row["trade_id"])
        except Unpriceable as why:
            broken_rows[len(rows)] = str(why).replace("\n", " ")
            broken_types[len(rows)] = type_name
    for assumption, ids in trades_by_assumption.items():
        warn(f"{name}: {assumption} on {counted(len(ids), 'trade')}: {some(ids)}")
    return _as_table(name, rows, broken_rows, broken_types)


def _trades(name: str, data: bytes) -> Iterator[Element]:
    try:
        data = data.lstrip()
        # Entities, the danger in XML, are declared before the first element. Past it, the fast parser is safe.
        next(defusedxml.ElementTree.iterparse(io.BytesIO(data), ("start",)))
        events: Any = iterparse(io.BytesIO(data), ("start", "end"))
        yield from _top_level_trades(events)
    except (ParseError, DefusedXmlException, LookupError, ValueError) as error:
        raise InputError(f"{name} is not readable XML: {error}") from None
    if events.root.tag != "Portfolio":
        raise InputError(
            f"{name} is XML, but not an ORE portfolio: it starts with <{brief(events.root.tag)}>"
        )


def _top_level_trades(events: Iterable[tuple[str, Element]]) -> Iterator[Element]:
    """Yield each Trade directly under the root, with namespaces removed, and then free its memory."""
    depth = 0  # trades may hold other trades
    for event, element in events:
        if event == "start":
            depth += 1
            if "}" in element.tag:
                element.tag = element.tag.rpartition("}")[-1]  # {namespace}Trade
            continue
        depth -= 1
        if depth == 1 and element.tag == "Trade":
            yield element
            element.clear()


def _fill(row: Row, element: Element, type_name: str, today: datetime.date) -> list[str]:
    """Add a trade's terms to its row, and return what there is to warn of."""
    if type_name not in READERS:
        raise Unpriceable(f"has the trade type {brief(type_name) or '(none)'}, which cannot be priced")
    data = element.find(f"{type_name}Data")
    if data is None:
        raise Unpriceable(f"has no {type_name}Data")
    if element.find("TradeActions/*") is not None:
        raise Unpriceable("has TradeActions, which cannot be priced")
    trade = Trade(Elements(data), row, today, is_fx=type_name.startswith("Fx"))
    read_trade(type_name, trade)
    if _has_premium_due(data, today):
        trade.assumptions.append("values leave out the premiums still due")
    return trade.assumptions


def _has_premium_due(data: Element, today: datetime.date) -> bool:
    texts = (element.text or "" for element in (*data.iter("PayDate"), *data.iter("PremiumPayDate")))
    return any((read_ore_date(text.strip()) or today) > today for text in texts)


def _as_table(
    name: str, rows: list[Row], broken_rows: dict[int, str], broken_types: dict[int, str]
) -> RawTable:
    headers = list(dict.fromkeys([*_ALWAYS_THERE, *(header for row in rows for header in row)]))
    return RawTable(
        name,
        headers,
        # A date's text has the year first, so the job's day_first has no say in it.
        columns=[pa.array([str(row.get(header, "")) for row in rows], pa.string()) for header in headers],
        rows=np.arange(1, len(rows) + 1),
        # XML's decimal mark is a point, whatever the job says of its other files.
        stored_as_number={position: np.ones(len(rows), bool) for position in range(len(headers))},
        broken_rows=broken_rows,
        broken_kinds=broken_types,
        out_of_scope=frozenset(filter(is_other_business, broken_types.values())),
    )
